package engine

import (
	"math"
	"slices"
	"time"

	"github.com/bestbasis/bestbasis/pipeline/internal/control"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine/kv"
)

// timer names a kind of wait. The numbers are stored.
type timer uint64

const (
	timerBegan    timer = iota + 1 // Tells new rounds and audit entries the time.
	timerWindow                    // Settles exposures.
	timerMissing                   // Gives up on units.
	timerClosed                    // Forgets the ids of closed rounds.
	timerRecent                    // Forgets a generation of recent ids.
	timerReminder                  // Publishes open requests again.
	timerParts                     // Drops unfinished commands.
	timerRipe                      // Lets a split be replaced.
	timerSeal                      // Ends the rounds of replaced splits.
)

// The timers of sources.
const (
	timerHeld   timer = iota + 30 // Goes on with alarms that sources have let go.
	timerStrays                   // Ages the conversions that name no experiment.
)

// Never is the time of the next alarm when there is none.
const Never = math.MaxInt64

// clock is a partition's time, which only ticks move.
//
// A record's own timestamp is its producer's to choose, so a wait starts at the first tick that knows of the record.
// That tick stores one alarm for all the waits of a kind in an experiment, and a later tick rings it.
type clock struct {
	*clockHead
	// Under alarms stand when one is due, its experiment's creation, its timer and its upto. The value is the experiment's name.
	alarms    kv.Key
	nextAlarm int64
}

type clockHead struct {
	// Seq counts the records applied, and so numbers the one in hand. Unlike an offset it never starts again.
	Seq uint64 `cbor:"1,keyasint"`
	// Clock, in milliseconds, stands still while the service is down.
	Clock int64  `cbor:"2,keyasint"`
	Ticks uint64 `cbor:"3,keyasint"`
	// Unstamped lists the timers that wait for a tick to tell them when they started.
	Unstamped []*startedTimer `cbor:"4,keyasint,omitempty"`
	// Today is the last tick's time of day, by which dates that lie in the future are told.
	Today int64 `cbor:"6,keyasint,omitempty"`
}

// startedTimer covers the waits that began with the records from First to Last.
type startedTimer struct {
	Name     string `cbor:"1,keyasint"`
	Creation uint64 `cbor:"2,keyasint"`
	Timer    timer  `cbor:"3,keyasint"`
	Wait     int64  `cbor:"4,keyasint"`
	First    uint64 `cbor:"5,keyasint"`
	Last     uint64 `cbor:"6,keyasint"`
}

// alarm ends the waits that began before the record upto.
type alarm struct {
	name     []byte
	creation uint64
	timer    timer
	upto     uint64
	// now is the tick's time of day, for display and to compare with the watermarks of sources.
	now int64
}

func loadClock(space *kv.Space, head *clockHead) *clock {
	c := &clock{clockHead: head, alarms: space.Claim('t')}
	c.findNextAlarm()
	return c
}

// start begins a wait for the record in hand. A timer's wait is the same every time.
func (c *clock) start(name string, creation uint64, t timer, wait time.Duration) {
	i, found := slices.BinarySearchFunc(c.Unstamped, [2]uint64{creation, uint64(t)}, func(s *startedTimer, want [2]uint64) int {
		return slices.Compare([]uint64{s.Creation, uint64(s.Timer)}, want[:])
	})
	if !found {
		started := &startedTimer{Name: name, Creation: creation, Timer: t, Wait: wait.Milliseconds(), First: c.Seq}
		c.Unstamped = slices.Insert(c.Unstamped, i, started)
	}
	c.Unstamped[i].Last = c.Seq
}

// tick moves the clock, and rings the alarms that are due. One for which ring reports false rings again at the next tick.
func (c *clock) tick(tick *control.Command, ring func(alarm) bool) {
	// A tick measures from the one before it. So one that is repeated, or comes from a former owner, cannot count time twice.
	if tick.Ticks != c.Ticks || tick.Upto >= c.Seq {
		return
	}
	c.Ticks++
	c.Clock, c.Today = max(c.Clock, tick.Clock), tick.Time
	c.Unstamped = slices.DeleteFunc(c.Unstamped, func(s *startedTimer) bool {
		if s.First <= tick.Upto {
			due := c.Clock + s.Wait
			c.alarms.At(uint64(due), s.Creation, uint64(s.Timer), tick.Upto+1).Set([]byte(s.Name))
			c.nextAlarm = min(c.nextAlarm, due)
			s.First = tick.Upto + 1
		}
		return s.Last <= tick.Upto
	})
	if c.nextAlarm > c.Clock {
		return
	}
	for suffix, name := range c.alarms.All(uint64(c.nextAlarm)) {
		n := kv.Numbers(suffix)
		if int64(n[0]) > c.Clock || !ring(alarm{name: name, creation: n[1], timer: timer(n[2]), upto: n[3], now: tick.Time}) {
			break
		}
		c.alarms.With(suffix...).Delete()
	}
	c.findNextAlarm()
}

// findNextAlarm looks on from the last one, past what has been deleted.
func (c *clock) findNextAlarm() {
	for suffix := range c.alarms.All(uint64(c.nextAlarm)) {
		c.nextAlarm = int64(kv.Numbers(suffix)[0])
		return
	}
	c.nextAlarm = Never
}

// horizon is the latest time, in microseconds, that a sound clock can have given an event by now.
func (c *clock) horizon() int64 {
	const slack = 10 * time.Minute
	if c.Today == 0 {
		return math.MaxInt64
	}
	return 1000*c.Today + slack.Microseconds()
}
