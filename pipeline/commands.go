package pipeline

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"slices"
	"time"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/pipeline/internal/control"
)

// partsLife is how long the parts of a command wait for the rest.
const partsLife = time.Hour

func (m *machine) applyCommand(c *control.Command) {
	switch c.Kind {
	case control.Forward:
		m.takeForwarded(c)
	case control.Tick:
		m.tick(c)
	case control.Part:
		m.takePart(c)
	case control.Observe:
		m.answer(c, answer{Receipt: m.takePosted(c.Messages)})
	case control.Assign:
		m.answer(c, m.about(c.Name, func(e *experiment) answer { return e.assign(c.Unit, c.Group) }))
	case control.Create, control.Stop, control.Change, control.Delete:
		// These are not safe to repeat, and a retry or anyone who reads the log may write them again.
		done := append([]byte{keyCommand}, c.ID[:]...)
		if m.batch.Get(done) == nil {
			m.batch.Set(done, nil)
			m.answer(c, m.administer(c))
		}
	default:
		m.batch.Fail(fmt.Errorf("a control record is of kind %d, which this build does not know; use a newer bestbasis", c.Kind))
	}
}

// answer keeps the first answer to a command that the log holds twice.
func (m *machine) answer(c *control.Command, a answer) {
	if _, repeat := m.outcome.answers[c.ID]; !repeat {
		m.outcome.answers[c.ID] = a
	}
}

// about passes the named experiment to work, if there is one.
func (m *machine) about(name string, work func(*experiment) answer) answer {
	e := m.experiment([]byte(name))
	if e == nil {
		return refuse(ErrNotFound, "there is no experiment %.120q", name)
	}
	return work(e)
}

func (m *machine) administer(c *control.Command) answer {
	if c.Kind == control.Create {
		return m.create(c)
	}
	return m.about(c.Name, func(e *experiment) answer {
		e.touch()
		switch c.Kind {
		case control.Stop:
			e.stop()
		case control.Delete:
			e.remove()
		default:
			return e.change(c.Budget, c.Epsilon)
		}
		return answer{}
	})
}

func (m *machine) create(c *control.Command) answer {
	s := new(api.Spec)
	if err := json.Unmarshal(c.Spec, s); err != nil {
		m.batch.Fail(fmt.Errorf("the spec of %q cannot be read: %w", c.Name, err))
		return answer{}
	}
	if existing := m.experiment([]byte(s.Name)); existing != nil {
		if s.Seed == nil {
			s.Seed = existing.spec.Seed
		}
		if !bytes.Equal(m.json(s), m.json(existing.spec)) {
			return refuse(ErrConflict, "the experiment %q exists with another spec; choose another name, or delete it first", s.Name)
		}
		return answer{}
	}
	if s.Seed == nil {
		s.Seed = &c.Seed
	}
	l := &listing{Creation: binary.BigEndian.Uint64(c.ID[:])}
	e, err := m.newExperiment(s, l, nil)
	if err != nil {
		return refuse(ErrInvalid, "%v", err)
	}
	m.listings[s.Name], m.loaded[s.Name] = l, e
	m.batch.Set(e.key(subSpec), m.json(s))
	e.begin(c.Time)
	return answer{Created: true}
}

// part is a stored piece of a command.
type part struct {
	Seq  uint64 `cbor:"1,keyasint"`
	Data []byte `cbor:"2,keyasint"`
}

func (m *machine) takePart(c *control.Command) {
	partKey := func(index int) []byte { return key(append([]byte{keyPart}, c.ID[:]...), 0, uint64(index)) }
	m.put(partKey(c.Index), part{Seq: m.head.Seq, Data: c.Data})
	m.startTimer("", 0, timerParts, partsLife)
	// Parts are written in order, and all again after a failure, so the last one to come completes the command.
	if c.Index < c.Parts-1 {
		return
	}
	pieces := make([][]byte, c.Parts)
	for i := range pieces {
		var p part
		if !m.get(partKey(i), &p) {
			return
		}
		pieces[i] = p.Data
	}
	for i := range pieces {
		m.batch.Delete(partKey(i))
	}
	if whole := new(control.Command); m.decode(slices.Concat(pieces...), whole) {
		m.applyCommand(whole)
	}
}

// dropParts removes the pieces of commands whose writer gave up.
func (m *machine) dropParts(upto uint64) {
	m.batch.Scan([]byte{keyPart}, nil, func(key, value []byte) bool {
		var p part
		if m.decode(value, &p) && p.Seq < upto {
			m.batch.Delete(key)
		}
		return true
	})
}

// json encodes a message, leaving users' text as they wrote it.
func (m *machine) json(value any) []byte {
	var out bytes.Buffer
	encoder := json.NewEncoder(&out)
	encoder.SetEscapeHTML(false)
	m.batch.Fail(encoder.Encode(value))
	return bytes.TrimSuffix(out.Bytes(), []byte("\n"))
}
