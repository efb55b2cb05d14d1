package durable_test

import (
	"slices"
	"time"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/pipeline/internal/control"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine"
	"github.com/bestbasis/bestbasis/pipeline/internal/observation"
)

// The model's sources: which deliveries a home takes, what nameless clicks count for, and which waits are held.

// source is one that a home knows. It serves all experiments.
type source struct {
	control.Source
	watermark int64
	// moved is the number of the record that added it, or of its last delivery.
	moved uint64
}

// stray is a conversion that names no experiment. Once it is old, the home may have forgotten it.
type stray struct {
	api.Observation
	source string
	old    bool
}

// hold lets a wait end only once the sources of a kind have come up to the time of day at which it was due.
type hold struct {
	e    *experiment
	what string
	kind observation.Kind
	// onlyFed limits it to the sources that the experiment has had events from.
	onlyFed bool
	until   int64
}

func (m *model) takeDelivery(r *record) (a engine.Answer) {
	d := r.command.Delivery
	s := m.sources[d.Source.Name]
	switch {
	case d.Adds:
		if s == nil {
			m.sources[d.Source.Name] = &source{Source: d.Source, watermark: d.Progress.Watermark, moved: m.applied}
			if len(m.experiments) > 0 {
				m.administered = m.applied
			}
		}
		return a
	case s == nil || r.readerSaw < max(s.moved, m.administered):
		m.seen.note("stale delivery")
		return refuse(engine.ErrConflict)
	}
	s.watermark, s.moved = d.Progress.Watermark, m.applied
	for _, o := range r.messages {
		if s.Nameless {
			a.Matched += m.takeNameless(s, o)
		} else if e := m.experiments[o.Experiment]; e != nil {
			e.offer(s.Name, o)
		}
	}
	if d.Removes {
		delete(m.sources, s.Name)
	}
	for _, name := range names {
		if e := m.experiments[name]; e != nil {
			e.release()
		}
	}
	return a
}

func (e *experiment) offer(source string, o *message) {
	e.fedBy[source] = true
	if e.seen.note("delivered " + o.kind()); e.model.observe(o) == rejected {
		e.publish(nil, rejectionText(o.partition, o.offset, 0))
	}
}

func (e *experiment) exposed(id string) bool {
	return e != nil && e.spec.Attribution != nil && e.once[id] != nil && e.once[id].arrived
}

// takeNameless gives a conversion to each experiment that has its exposure, and keeps it for those that get one later.
func (m *model) takeNameless(s *source, o *message) (matched int64) {
	for _, name := range names {
		if e := m.experiments[name]; e.exposed(o.ID) {
			named := *o
			named.Experiment, matched = name, 1
			e.offer(s.Name, &named)
			m.seen.note("nameless conversion matched")
		}
	}
	kept := &stray{Observation: o.Observation, source: s.Name}
	m.strays[o.ID] = append(m.strays[o.ID], kept)
	m.after(api.Duration(10*time.Minute), func() { kept.old = true })
	return matched
}

// takeStrays follows an id's first exposure.
func (e *experiment) takeStrays(id string) {
	for _, c := range e.strays[id] {
		if e.sources[c.source] != nil {
			o := &message{Observation: c.Observation}
			o.Experiment, e.fedBy[c.source] = e.spec.Name, true
			e.model.observe(o)
			e.seen.note("nameless conversion before its exposure")
		}
	}
}

func (m *model) mayHaveForgottenStray(id string) bool {
	return slices.ContainsFunc(m.strays[id], func(c *stray) bool { return c.old })
}

func (m *model) anyMayHaveForgotten(id string) bool {
	return slices.ContainsFunc(names, func(name string) bool { e := m.experiments[name]; return e != nil && e.mayHaveForgotten(id) })
}

func (e *experiment) finished() bool { return e.state != api.Running && len(e.openRounds()) == 0 }

// awaited lists the sources that a hold depends on.
func (h *hold) awaited() (found []*source) {
	e := h.e
	if e.finished() {
		return nil
	}
	for _, s := range e.sources {
		if s.Kind == h.kind && (!h.onlyFed || e.fedBy[s.Name]) {
			found = append(found, s)
		}
	}
	return found
}

// ring ends a wait that is due, or puts it behind those of its kind that are held.
func (w *wait) ring(now int64) {
	h := w.hold
	if h == nil || h.e.experiments[h.e.spec.Name] != h.e ||
		h.awaited() == nil && !slices.ContainsFunc(h.e.held, func(other *wait) bool { return other.hold.what == h.what }) {
		w.end()
		return
	}
	h.until, h.e.held = now, append(h.e.held, w)
	h.e.release()
}

// release ends the held waits whose sources have come far enough, those of each kind in order.
func (e *experiment) release() {
	stuck := map[string]bool{}
	e.held = slices.DeleteFunc(e.held, func(w *wait) bool {
		h := w.hold
		if stuck[h.what] || slices.ContainsFunc(h.awaited(), func(s *source) bool { return s.watermark < h.until }) {
			stuck[h.what] = true
			e.seen.note("held " + h.what)
			return false
		}
		w.end()
		return true
	})
}
