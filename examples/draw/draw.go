package main

import (
	"crypto/sha256"
	"encoding/binary"
	"math"
	"time"
)

type pool struct {
	Group, Split string
	Weights      map[string]float64
}

// pin is the arm to show and the split to report. Its arm is empty if the pool wants none.
type pin struct {
	split, arm string
	until      time.Time
}

func uniform(salt, unit, arm string) float64 {
	var framed []byte
	for _, field := range []string{salt, unit, arm} {
		framed = append(binary.BigEndian.AppendUint32(framed, uint32(len(field))), field...)
	}
	digest := sha256.Sum256(framed)
	return (float64(binary.BigEndian.Uint64(digest[:])>>12) + 0.5) / (1 << 52)
}

// draw is the weighted rendezvous hash that README.md specifies.
func draw(salt, unit string, weights map[string]float64) (drawn string) {
	least := math.Inf(1)
	for arm, weight := range weights {
		if score := -math.Log(uniform(salt, unit, arm)) / weight; score < least {
			drawn, least = arm, score
		}
	}
	return drawn
}

// choose takes the pin of the unit's last visit, and returns the one for this visit.
func choose(salt string, p pool, unit string, last pin, now time.Time, window time.Duration) pin {
	if last.arm != "" && !now.After(last.until) {
		return last
	}
	return pin{p.Split, draw(salt, unit, p.Weights), now.Add(window)}
}
