package source

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/bestbasis/bestbasis/pipeline/internal/control"
	"github.com/bestbasis/bestbasis/pipeline/internal/observation"
)

// Record is one of a topic's. A null key or value is nil.
type Record struct {
	Key, Value []byte
	Headers    []Header
	Timestamp  time.Time
}

// Header is one of a record's.
type Header struct {
	Key   string
	Value []byte
}

// header gives the last of that name, as Kafka's own clients do.
func (r *Record) header(name string) []byte {
	for _, h := range slices.Backward(r.Headers) {
		if h.Key == name {
			return h.Value
		}
	}
	return nil
}

// Event is what a record becomes. It lasts until the mapper's next call.
type Event struct {
	// Passed says why the record is no event of the source's, and Fault why it is a bad one.
	Passed string
	Fault  error
	// Experiment is control.Nameless if the event names none, or is too bad to tell.
	Experiment []byte
	Message    observation.Packed
	// Time is in milliseconds. An event that is passed over has one only if it passed the filter.
	Time int64
}

// Mapper turns one record after another into events.
type Mapper struct {
	source    *Source
	documents [2]document
	values    values
	parser    observation.Parser
	event     Event
	// refusals says why each condition passes a record over.
	refusals []string
}

// NewMapper is for one goroutine.
func (s *Source) NewMapper() *Mapper {
	m := &Mapper{source: s}
	for i, name := range []string{"key", "value"} {
		m.documents[i] = document{name: name, registry: s.registry, paths: s.paths[i], found: make([]node, len(s.paths[i])), decoders: map[schemaID]decoder{}}
	}
	for _, c := range s.conditions {
		m.refusals = append(m.refusals, "the filter on "+c.Field)
	}
	return m
}

var nameless, timeField = []byte(control.Nameless), observation.FieldNamed("time")

// Map fails only if it cannot tell yet, as when the registry is down. The same record must then be tried again.
func (m *Mapper) Map(ctx context.Context, r *Record) (*Event, error) {
	m.event = Event{Experiment: nameless, Message: m.event.Message[:0]}
	m.values.text = m.values.text[:0]
	m.documents[inKey].decoded, m.documents[inValue].decoded = false, false
	err := m.fill(ctx, r)
	if err == nil {
		return &m.event, nil
	}
	if _, undecided := errors.AsType[unavailable](err); undecided {
		return nil, err
	}
	m.event.Fault = err
	return &m.event, nil
}

func (m *Mapper) fill(ctx context.Context, r *Record) error {
	s, e := m.source, &m.event
	if r.Value == nil {
		e.Passed = "a tombstone"
		return nil
	}
	for i := range s.conditions {
		c := &s.conditions[i]
		v, err := m.find(ctx, r, c.choice)
		if err != nil {
			return err
		}
		if !c.holds(v) {
			e.Passed = m.refusals[i]
			return nil
		}
	}
	e.Message = append(e.Message, s.opening...)
	var stamp []byte
	for i := range s.fields {
		f := &s.fields[i]
		v, err := m.find(ctx, r, f.choice)
		switch {
		case err != nil:
			return err
		case v.shape == compound:
			return fmt.Errorf("%s: %s is no single value; lead the path further in", f.name, f.written)
		case v.shape == absent && i == 0:
			e.Passed = "it names no experiment"
			return m.date(ctx, r)
		case v.shape == absent && f.required:
			return fmt.Errorf("%s: the event has no %s", f.name, f.written)
		case v.shape == absent:
			continue
		case i == 0:
			e.Experiment = v.bytes
		case f.number == timeField:
			stamp = v.bytes
		}
		if f.shape == number {
			v = m.values.asNumber(v)
		}
		if f.shape == number && v.shape == number {
			e.Message = e.Message.Number(f.number, v.bytes)
		} else {
			e.Message = e.Message.Text(f.number, v.bytes)
		}
	}
	timed := e.setTime(stamp, r)
	// Exposures are most of the traffic, and a short one can have no other fault.
	if s.Kind == observation.Exposure && timed && len(e.Message) <= observation.MaxID {
		return nil
	}
	_, err := m.parser.Unpack(e.Message)
	return err
}

// date is for an event that is passed over, and still shows how far its producer has come.
func (m *Mapper) date(ctx context.Context, r *Record) (err error) {
	var stamp value
	if i := slices.IndexFunc(m.source.fields, func(f field) bool { return f.number == timeField }); i >= 0 {
		stamp, err = m.find(ctx, r, m.source.fields[i].choice)
	}
	if _, undecided := errors.AsType[unavailable](err); undecided {
		return err
	}
	// Where events have a time, the record's own says nothing of their producer.
	if !m.event.setTime(stamp.bytes, r) && m.source.Kind != observation.Reward {
		m.event.Time = 0
	}
	return nil
}

// setTime takes the record's if the stamp is no time.
func (e *Event) setTime(stamp []byte, r *Record) (timed bool) {
	micros, timed := observation.ParseTime(stamp)
	if e.Time = micros / 1000; !timed {
		e.Time = r.Timestamp.UnixMilli()
	}
	return timed
}

func (c *condition) holds(v value) bool {
	among := func(words []string) bool {
		return slices.ContainsFunc(words, func(word string) bool { return word == string(v.bytes) })
	}
	switch {
	case c.Is != nil:
		return among(c.Is)
	case c.IsNot != nil:
		return !among(c.IsNot)
	}
	return v.shape != absent
}

func (m *Mapper) find(ctx context.Context, r *Record, c choice) (v value, _ error) {
	for _, p := range c {
		switch p.root {
		case constant:
			v = m.values.of(p.name)
		case inHeader:
			v = m.values.ofBytes(r.header(p.name))
		case timestamp:
			if ms := r.Timestamp.UnixMilli(); ms > 0 {
				v = m.values.keep(number, strconv.AppendInt(m.values.text, ms, 10))
			}
		default:
			d, data := &m.documents[p.root], r.Value
			if p.root == inKey {
				data = r.Key
			}
			if !d.decoded {
				if err := d.decode(ctx, r, data); err != nil {
					return v, err
				}
			}
			v = m.values.at(d.found[p.slot])
		}
		if v.shape != absent {
			break
		}
	}
	return v, nil
}
