package pipeline

import (
	"errors"
	"fmt"
	"time"

	"github.com/bestbasis/bestbasis/pipeline/internal/control"
	"github.com/bestbasis/bestbasis/pipeline/internal/observation"
	"github.com/bestbasis/bestbasis/pipeline/internal/transport"
	"github.com/bestbasis/bestbasis/state"
)

// idleLife is how long an experiment that nobody uses stays in memory.
const idleLife = 10 * time.Minute

// machine is one partition's experiments. Its state is a function of the records applied,
// however they were cut into batches. After an error it must be thrown away.
type machine struct {
	number int
	homes  int
	key    control.Key
	store  *state.Partition

	head     partitionHead
	listings map[string]*listing
	loaded   map[string]*experiment
	// nextAlarm is when the first stored alarm is due.
	nextAlarm int64
	parser    observation.Parser

	// The rest belongs to the batch in hand.
	batch    *state.Batch
	touched  []*experiment
	reviews  []*experiment
	forwards map[int]control.Bundle
	outcome  applied
}

// partitionHead is what a partition stores besides its experiments.
type partitionHead struct {
	// Seq counts the records applied. Unlike an offset it never starts again.
	Seq uint64 `cbor:"1,keyasint"`
	// Clock, in milliseconds, is set by ticks, and stands still while the service is down.
	Clock int64  `cbor:"2,keyasint"`
	Ticks uint64 `cbor:"3,keyasint"`
	// Unstamped lists the timers that wait for a tick to tell them when they started.
	Unstamped []*startedTimer `cbor:"4,keyasint,omitempty"`
	// Forwarded holds the place of the last message taken from each other partition.
	Forwarded map[int]control.Place `cbor:"5,keyasint,omitempty"`
}

// applied is what a batch did.
type applied struct {
	answers map[control.ID]answer
	// verdicts counts observations.
	verdicts        [verdictCount]int64
	records, rounds int64
	// ended lists the experiments that came to an end.
	ended []*Summary
}

func openMachine(number int, layout transport.Layout, store *state.Partition) (*machine, error) {
	m := &machine{
		number: number, homes: layout.Homes, key: layout.Key, store: store,
		listings: map[string]*listing{}, loaded: map[string]*experiment{}, forwards: map[int]control.Bundle{},
	}
	return m, m.within(func() {
		m.get([]byte{keyHead}, &m.head)
		if m.head.Forwarded == nil {
			m.head.Forwarded = map[int]control.Place{}
		}
		m.batch.Scan([]byte{keyListing}, nil, func(key, value []byte) bool {
			l := new(listing)
			m.listings[string(key[1:])] = l
			return m.decode(value, l)
		})
		m.findNextAlarm(0)
	})
}

// within runs work with a batch, which is dropped unless work commits it.
func (m *machine) within(work func()) (err error) {
	m.batch = m.store.Begin()
	defer func() {
		// A bug that one record triggers must stop its partition loudly, and not every partition at each restart.
		if cause := recover(); cause != nil {
			m.batch.Fail(internalError(cause))
		}
		err = m.batch.Err()
		m.batch.Close()
		m.batch = nil
	}()
	work()
	return nil
}

// apply makes a batch's effects durable.
func (m *machine) apply(records transport.Batch) (applied, error) {
	m.outcome = applied{answers: map[control.ID]answer{}}
	position := m.store.Position()
	if records.Next() <= position.Next {
		return m.outcome, nil
	}
	err := m.within(func() {
		for offset, value := range records.Records() {
			if offset < position.Next {
				continue
			}
			m.head.Seq++
			m.outcome.records++
			m.applyRecord(control.Place{position.Epoch, offset}, value)
			for _, e := range m.reviews {
				e.publishResult()
			}
			m.reviews = m.reviews[:0]
			if m.batch.Err() != nil {
				return
			}
		}
		m.sendForwards()
		for _, e := range m.touched {
			e.save()
		}
		m.touched = nil
		m.put([]byte{keyHead}, &m.head)
		m.batch.Fail(m.batch.Commit(records.Next()))
	})
	return m.outcome, err
}

func (m *machine) applyRecord(place control.Place, value []byte) {
	if !control.Is(value) {
		m.applyProduced(place, value)
		return
	}
	command, err := m.key.Open(m.number, value)
	switch {
	case errors.Is(err, control.ErrForged):
		m.outcome.verdicts[rejected]++
		m.publishRejection(m.number, place, nil, value, err)
	case err != nil:
		m.batch.Fail(fmt.Errorf("offset %d: %w", place[1], err))
	default:
		m.applyCommand(command)
	}
}

// experiment loads the named experiment, or returns nil.
func (m *machine) experiment(name []byte) *experiment {
	e := m.loaded[string(name)]
	if e == nil {
		l := m.listings[string(name)]
		if l == nil {
			return nil
		}
		if e = m.load(string(name), l); e == nil {
			return nil
		}
		m.loaded[e.name] = e
	}
	e.idleSince = time.Time{}
	return e
}

// unloadIdle frees memory, between batches. It changes no state.
func (m *machine) unloadIdle(now time.Time) {
	for name, e := range m.loaded {
		if idleFor(&e.idleSince, now) > idleLife {
			delete(m.loaded, name)
		} else if idleFor(&e.closedIdleSince, now) > closedLife {
			e.clearClosed()
			e.closedIdleSince = now
		}
	}
}

// idleFor starts the count if a use has reset it, which spares each use a look at the clock.
func idleFor(since *time.Time, now time.Time) time.Duration {
	if since.IsZero() {
		*since = now
	}
	return now.Sub(*since)
}

func (m *machine) publish(topic, name string, value []byte) {
	m.batch.Send(state.Message{Topic: topic, Key: name, Partition: -1, Value: value})
}
