package pipeline

import (
	"cmp"
	"slices"
	"time"
)

const (
	// maxClicks bounds the distinct conversions remembered for one id. The earliest are kept.
	maxClicks = 16
	// maxSettled bounds the work of one tick, and so the size of its batch.
	maxSettled = 200_000
)

// join holds the exposures whose window is open. Their order and their places are in the stored queue.
type join struct {
	// exposures gives each one's event time.
	exposures map[idHash]int64
	clicks    map[idHash][]click
	unsaved   []byte
}

// click is a conversion.
type click struct {
	Time   int64   `cbor:"1,keyasint"`
	Reward float64 `cbor:"2,keyasint"`
}

// conversionCounts tells whether an arm loses its conversions to a grace that is too short.
type conversionCounts struct {
	Counted int64 `cbor:"1,keyasint,omitempty"`
	Late    int64 `cbor:"2,keyasint,omitempty"`
}

func (e *experiment) countConversion(arm int, add conversionCounts) {
	c := e.head.Conversions[arm]
	e.head.Conversions[arm] = conversionCounts{c.Counted + add.Counted, c.Late + add.Late}
}

// withClick keeps clicks sorted, so that the one that counts does not depend on the order of arrival.
func withClick(clicks []click, c click) (merged []click, isNew bool) {
	i, found := slices.BinarySearchFunc(clicks, c, func(a, b click) int {
		return cmp.Or(cmp.Compare(a.Time, b.Time), cmp.Compare(a.Reward, b.Reward))
	})
	if found {
		return clicks, false
	}
	clicks = slices.Insert(clicks, i, c)
	return clicks[:min(len(clicks), maxClicks)], true
}

// attributed is the earliest click within the window after an exposure.
func (e *experiment) attributed(exposed int64, clicks ...click) (click, bool) {
	window := time.Duration(e.spec.Attribution.Window).Microseconds()
	for _, c := range clicks {
		if c.Time >= exposed && c.Time-exposed <= window {
			return c, true
		}
	}
	return click{}, false
}

func (e *experiment) settleWait() time.Duration {
	if a := e.spec.Attribution; a != nil {
		return time.Duration(a.Window + a.Grace)
	}
	return 0
}

func (e *experiment) exposeRequest(id idHash, q *request, when int64) verdict {
	if q.seen.has(id) {
		return duplicate
	}
	return e.expose(id, when, q.ref.reissue, func() *draw {
		if q.room() > 0 {
			e.take(q, 1)
			return q.draw
		}
		if q.wasFull() {
			e.head.Messages.SurplusExposures++
		}
		return nil
	})
}

// expose gives a new exposure the place that take finds, before anything is known of its outcome.
func (e *experiment) expose(id idHash, when int64, reissue int, take func() *draw) verdict {
	if _, waiting := e.join.exposures[id]; waiting {
		return duplicate
	}
	past := e.retired(id)
	if past.Exposed {
		return duplicate
	}
	if len(past.Clicks) > 0 {
		e.head.Messages.UnmatchedConversions--
	}
	d := take()
	if d == nil {
		e.retire(id, retiredID{Exposed: true, Unused: true, Converted: len(past.Clicks) > 0})
		return late
	}
	e.join.exposures[id] = when
	if len(past.Clicks) > 0 {
		e.keepClicks(id, past.Clicks)
	}
	e.queueExposure(queuedExposure{id: id, time: when, seq: e.m.head.Seq, lane: d.round.Lane, round: d.round.Number, arm: d.Arm, reissue: reissue})
	e.startTimer(timerWindow, e.settleWait())
	return accepted
}

func (e *experiment) clicksKey(id idHash) []byte { return append(e.key(subClicks), id[:]...) }

func (e *experiment) keepClicks(id idHash, clicks []click) {
	e.join.clicks[id] = clicks
	e.m.put(e.clicksKey(id), clicks)
}

func (e *experiment) takeConversion(id idHash, c click) verdict {
	v := e.joinConversion(id, c)
	if v == accepted && !e.running() {
		return late
	}
	return v
}

func (e *experiment) joinConversion(id idHash, c click) verdict {
	counts := &e.head.Messages
	if exposed, waiting := e.join.exposures[id]; waiting {
		_, had := e.attributed(exposed, e.join.clicks[id]...)
		_, within := e.attributed(exposed, c)
		clicks, isNew := withClick(e.join.clicks[id], c)
		if within && !had && len(clicks) == maxClicks {
			clicks, isNew = []click{c}, true
		}
		if isNew {
			e.keepClicks(id, clicks)
		}
		switch {
		case had || !isNew:
			return duplicate
		case within:
			return accepted
		}
		return late
	}

	past := e.retired(id)
	switch {
	case past.Converted:
		return duplicate
	case past.Exposed:
		past.Converted = true
		e.retire(id, past)
		if !past.Unused {
			counts.LateConversions++
			e.countConversion(past.Arm, conversionCounts{Late: 1})
		}
		return late
	}
	// The exposure may still come.
	first := len(past.Clicks) == 0
	if clicks, isNew := withClick(past.Clicks, c); isNew {
		e.retire(id, retiredID{Clicks: clicks})
	}
	if !first {
		return duplicate
	}
	counts.UnmatchedConversions++
	return accepted
}

// settleExposures gives their rewards to the exposures that came before record upto, and reports whether it got through them.
func (e *experiment) settleExposures(upto uint64) bool {
	left := maxSettled
	e.dequeueExposures(func(x queuedExposure) bool {
		if x.seq >= upto || left == 0 {
			return false
		}
		left--
		e.settleExposure(x)
		return true
	})
	return left > 0
}

func (e *experiment) settleExposure(x queuedExposure) {
	clicks := e.join.clicks[x.id]
	delete(e.join.exposures, x.id)
	if len(clicks) > 0 {
		delete(e.join.clicks, x.id)
		e.m.batch.Delete(e.clicksKey(x.id))
	}
	d := e.openDraw(x.lane, x.round, x.arm)
	e.retire(x.id, retiredID{Exposed: true, Unused: d == nil, Converted: len(clicks) > 0, Arm: x.arm})
	if d == nil {
		return
	}
	c, within := e.attributed(x.time, clicks...)
	if within {
		e.head.Messages.Conversions++
		e.countConversion(x.arm, conversionCounts{Counted: 1})
	} else if len(clicks) > 0 {
		e.head.Messages.OutsideConversions++
	}
	e.settle(d, x.reissue, 1, e.scale.One(c.Reward))
}
