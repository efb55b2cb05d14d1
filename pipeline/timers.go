package pipeline

import (
	"math"
	"slices"
	"time"

	"github.com/bestbasis/bestbasis/pipeline/internal/control"
)

// timer names a kind of wait. The numbers are stored.
//
// A record's own timestamp is its producer's to choose, so a wait starts at the first tick that knows of the record.
// That tick stores one alarm for all the waits of a kind in an experiment, and a later tick rings it.
type timer uint64

const (
	timerBegan    timer = iota + 1 // Tells new rounds the time.
	timerWindow                    // Settles exposures.
	timerMissing                   // Gives up on units.
	timerClosed                    // Forgets the ids of closed rounds.
	timerRetired                   // Forgets a generation of retired ids.
	timerReminder                  // Publishes open requests again.
	timerParts                     // Drops unfinished commands.
)

const never = math.MaxInt64

// startedTimer covers the waits that began with the records from First to Last.
type startedTimer struct {
	Name     string `cbor:"1,keyasint"`
	Creation uint64 `cbor:"2,keyasint"`
	Timer    timer  `cbor:"3,keyasint"`
	Wait     int64  `cbor:"4,keyasint"`
	First    uint64 `cbor:"5,keyasint"`
	Last     uint64 `cbor:"6,keyasint"`
}

// startTimer begins a wait for the record in hand. A timer's wait is the same every time.
func (m *machine) startTimer(name string, creation uint64, t timer, wait time.Duration) {
	i, found := slices.BinarySearchFunc(m.head.Unstamped, [2]uint64{creation, uint64(t)}, func(s *startedTimer, want [2]uint64) int {
		return slices.Compare([]uint64{s.Creation, uint64(s.Timer)}, want[:])
	})
	if !found {
		started := &startedTimer{Name: name, Creation: creation, Timer: t, Wait: wait.Milliseconds(), First: m.head.Seq}
		m.head.Unstamped = slices.Insert(m.head.Unstamped, i, started)
	}
	m.head.Unstamped[i].Last = m.head.Seq
}

func (e *experiment) startTimer(t timer, wait time.Duration) {
	e.m.startTimer(e.name, e.listing.Creation, t, wait)
}

func (m *machine) tick(c *control.Command) {
	// A tick measures from the one before it. So one that is repeated, or comes from a former owner, cannot count time twice.
	if c.Ticks != m.head.Ticks || c.Upto >= m.head.Seq {
		return
	}
	m.head.Ticks++
	m.head.Clock = max(m.head.Clock, c.Clock)
	m.head.Unstamped = slices.DeleteFunc(m.head.Unstamped, func(s *startedTimer) bool {
		if s.First <= c.Upto {
			due := m.head.Clock + s.Wait
			m.batch.Set(key(nil, keyAlarm, uint64(due), s.Creation, uint64(s.Timer), c.Upto+1), []byte(s.Name))
			m.nextAlarm = min(m.nextAlarm, due)
			s.First = c.Upto + 1
		}
		return s.Last <= c.Upto
	})
	if m.nextAlarm > m.head.Clock {
		return
	}
	prefix := []byte{keyAlarm}
	m.batch.Scan(prefix, key(nil, keyAlarm, uint64(m.nextAlarm)), func(k, name []byte) bool {
		n := keyNumbers(k, prefix)
		if int64(n[0]) > m.head.Clock || !m.ring(name, n[1], timer(n[2]), n[3], c.Time) {
			return false
		}
		m.batch.Delete(k)
		return true
	})
	m.findNextAlarm(m.nextAlarm)
}

func (m *machine) findNextAlarm(from int64) {
	m.nextAlarm = never
	prefix := []byte{keyAlarm}
	m.batch.Scan(prefix, key(nil, keyAlarm, uint64(from)), func(k, _ []byte) bool {
		m.nextAlarm = int64(keyNumbers(k, prefix)[0])
		return false
	})
}

// ring ends the waits that began before record upto. It reports false if it leaves some for the next tick.
func (m *machine) ring(name []byte, creation uint64, t timer, upto uint64, now int64) bool {
	if t == timerParts {
		m.dropParts(upto)
		return true
	}
	if l := m.listings[string(name)]; l == nil || l.Creation != creation {
		return true
	}
	e := m.experiment(name)
	if e == nil {
		return false
	}
	e.touch()
	switch t {
	case timerBegan:
		e.dateRounds(upto, now)
	case timerWindow:
		return e.settleExposures(upto)
	case timerMissing:
		e.expireUnits(upto)
	case timerClosed:
		e.forgetClosed(upto)
	case timerRetired:
		e.forgetRetired()
	case timerReminder:
		e.remind()
	}
	return true
}
