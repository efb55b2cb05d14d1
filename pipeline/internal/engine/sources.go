package engine

import (
	"cmp"
	"errors"
	"fmt"
	"iter"
	"maps"
	"slices"

	"github.com/klauspost/compress/s2"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/pipeline/internal/control"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine/dedupe"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine/kv"
	"github.com/bestbasis/bestbasis/pipeline/internal/observation"
)

// sources takes deliveries from the platform's own topics. A delivery's events and the progress after them are one
// record of the journal, so each event takes effect once, whoever reads the topic and whenever that reader dies.
type sources struct {
	turn    *turn
	catalog *catalog
	intake  *intake
	strays  *strays
	key     kv.Key
	sourcesHead
	changed bool
	// view is nil when it has to be made anew, and names likewise.
	view  *SourcesView
	names []string
}

type sourcesHead struct {
	// Known is sorted by name.
	Known []*SourceState `cbor:"1,keyasint,omitempty"`
	// Audience counts the changes to the experiments that a delivery may be for.
	Audience uint64 `cbor:"2,keyasint,omitempty"`
	// Joining names the experiments that a conversion can still matter to, and Held those with a wait that a source holds.
	Joining []string   `cbor:"3,keyasint,omitempty"`
	Held    []string   `cbor:"4,keyasint,omitempty"`
	Strays  straysHead `cbor:"5,keyasint,omitzero"`
	// Deleted says when each experiment was deleted, until its sources have come up to that.
	Deleted map[string]int64 `cbor:"6,keyasint,omitempty"`
}

// SourceState is what a home keeps of a source.
type SourceState struct {
	Source   control.Source   `cbor:"1,keyasint"`
	Progress control.Progress `cbor:"2,keyasint"`
	// Added is when the home learnt of it, and Taken counts its deliveries from there.
	Added int64  `cbor:"3,keyasint"`
	Taken uint64 `cbor:"4,keyasint"`
	// Awaited is the highest watermark that a wait has needed.
	Awaited int64 `cbor:"5,keyasint,omitempty"`
}

// SourcesView is what the reader of a home's sources must know. Nobody may change it.
type SourcesView struct {
	Known    []SourceState
	Audience uint64
	// Experiments is sorted. Joining lists those that take conversions. Running may list some that have ended since.
	Experiments, Joining, Running []string
	// Crowded says that the home has no room for more conversions that name no experiment.
	Crowded bool
}

// Find returns nil for a source that the home does not know.
func (v *SourcesView) Find(name string) *SourceState {
	for i := 0; v != nil && i < len(v.Known); i++ {
		if v.Known[i].Source.Name == name {
			return &v.Known[i]
		}
	}
	return nil
}

func loadSources(t *turn, space *kv.Space, catalog *catalog, intake *intake) *sources {
	s := &sources{turn: t, catalog: catalog, intake: intake, key: space.Claim('S')}
	s.key.Load(&s.sourcesHead)
	s.strays = &strays{sources: s, straysHead: &s.Strays, runs: space.Claim('U')}
	return s
}

func (s *sources) touch() { s.changed, s.view = true, nil }

func (s *sources) save() {
	if s.changed {
		s.key.Save(&s.sourcesHead)
		s.changed = false
	}
}

// describe returns nil if the home has no source.
func (s *sources) describe() *SourcesView {
	if s.view == nil && len(s.Known) > 0 {
		s.view = &SourcesView{Audience: s.Audience, Experiments: s.experiments(), Joining: slices.Clone(s.Joining), Crowded: s.strays.crowded()}
		for _, name := range s.experiments() {
			if s.catalog.listings[name].Summary.State == api.Running {
				s.view.Running = append(s.view.Running, name)
			}
		}
		for _, known := range s.Known {
			s.view.Known = append(s.view.Known, *known)
		}
	}
	return s.view
}

func (s *sources) experiments() []string {
	if s.names == nil {
		s.names = slices.Sorted(maps.Keys(s.catalog.listings))
	}
	return s.names
}

func (s *sources) find(name string) (index int, known *SourceState) {
	for i, known := range s.Known {
		if known.Source.Name == name {
			return i, known
		}
		if known.Source.Name < name {
			index = i + 1
		}
	}
	return index, nil
}

// withName adds a name to a sorted list, or takes it out.
func withName(names []string, name string, wanted bool) []string {
	switch i, found := slices.BinarySearch(names, name); {
	case wanted && !found:
		return slices.Insert(names, i, name)
	case found && !wanted:
		return slices.Delete(names, i, i+1)
	}
	return names
}

// follow takes note of a command that may have made, removed or resumed an experiment.
func (s *sources) follow(name string) {
	s.names = nil
	s.review(name)
}

// review looks at what an experiment needs of the sources.
func (s *sources) review(name string) {
	if len(s.Known) == 0 {
		return
	}
	s.touch()
	s.Audience++
	e := s.catalog.find([]byte(name))
	s.Joining = withName(s.Joining, name, e != nil && e.joining())
	if e != nil && e.unfinished() && !e.head.Raised && s.anyServes(name) {
		// An older build would close its windows without a look at the sources.
		e.touch()
		e.raiseFormat()
	}
}

// joining holds until nothing is left that a conversion could count for, or be late for.
func (e *experiment) joining() bool {
	return e.spec.Attribution != nil && (e.unfinished() || e.head.InUse != [2]bool{})
}

func (e *experiment) unfinished() bool {
	return e.running() || e.draining() || len(e.ledger.Lanes()) > 0
}

func (s *sources) take(c *control.Command) Answer {
	d := c.Delivery
	i, known := s.find(d.Source.Name)
	switch {
	case d.Adds && known != nil:
		return Answer{}
	case d.Adds:
		// Counting from the record's number keeps out the deliveries of an earlier source with this name.
		s.Known = slices.Insert(s.Known, i, &SourceState{Source: d.Source, Progress: d.Progress, Added: c.Time, Taken: s.turn.clock.Seq})
		s.touch()
		for _, name := range s.experiments() {
			s.review(name)
		}
		return Answer{}
	case known == nil || d.After != known.Taken || d.Audience != s.Audience:
		return Refuse(ErrConflict, "the delivery from the source %q is out of date", d.Source.Name)
	}
	s.touch()
	failing := known.Progress.Failing || d.Progress.Failing
	if !slices.Equal(known.Source.Patterns, d.Source.Patterns) {
		s.takeNarrowing(&known.Source, &d.Source)
	}
	known.Source, known.Progress, known.Taken = d.Source, d.Progress, known.Taken+1
	matched := s.takeEvents(c)
	for _, f := range d.Faults {
		if f.Told {
			s.reject(d.Source.Name, f.Partition, f.Offset, f.Experiment, nil, errors.New(f.Reason))
		}
	}
	if failing || len(d.Unreadable) > 0 || d.Skipped || d.Removes {
		s.takeTrouble(d)
	}
	if d.Removes {
		s.Known = slices.Delete(s.Known, i, i+1)
	}
	s.strays.forget(c.Time)
	s.forgetDeletions()
	s.turn.actor = actor{name: byService, now: c.Time}
	for _, name := range slices.Clone(s.Held) {
		e := s.catalog.find([]byte(name))
		s.Held = withName(s.Held, name, e != nil && e.release(c.Time))
	}
	return Answer{Matched: matched}
}

// takeEvents counts the conversions that name no experiment and have found their exposure.
func (s *sources) takeEvents(c *control.Command) (matched int64) {
	if c.Packed == nil {
		return 0
	}
	source := &c.Delivery.Source
	events, err := s2.Decode(nil, c.Packed)
	if err != nil {
		s.turn.Fail(fmt.Errorf("the events of the source %q: %w", source.Name, err))
		return 0
	}
	var listeners []*experiment
	if source.Nameless {
		listeners = s.listeners(source)
		defer s.strays.seal(source.Name, c.Time)
	}
	for at, message := range s.warmed(events) {
		o, malformed := s.intake.parser.Unpack(message)
		offer := func(e *experiment) {
			if err := s.feed(e, source.Name, int(at[0]), o, cmp.Or(malformed, s.inherited(e, o))); err != nil {
				s.reject(source.Name, int(at[0]), at[1], e.spec.Name, observation.Packed(message).JSON(), err)
			}
		}
		if !source.Nameless {
			if e := s.catalog.find(o.Experiment); e != nil {
				offer(e)
			}
		} else if len(listeners) > 0 {
			id, found := dedupe.Hash(o.ID), int64(0)
			for _, e := range listeners {
				if e.joined().join.Knows(id) {
					offer(e)
					found = 1
				}
			}
			matched += found
			s.strays.add(id, source.Name, int(at[0]), o)
		}
	}
	return matched
}

// feed gives an experiment an event from a source's partition. The error is the reason for a rejection.
func (s *sources) feed(e *experiment, source string, partition int, o *observation.Observation, malformed error) error {
	e.head.FedBy = withName(e.head.FedBy, source, true)
	v, err := e.observe(o, malformed)
	if s.turn.effects.Verdicts[v]++; v == accepted && o.Kind == observation.Conversion {
		// One from the future would hide every drought until then.
		e.head.Droughts.noteConversion(source, partition, min(o.Time, s.turn.clock.horizon()))
	}
	return err
}

// warmed yields the events, a few at a time, once the memory that they will need is in the processor's cache.
func (s *sources) warmed(events control.Bundle) iter.Seq2[control.Position, []byte] {
	return func(yield func(control.Position, []byte) bool) {
		var warmup dedupe.Warmup
		var positions [dedupe.WarmupSize]control.Position
		var messages [dedupe.WarmupSize][]byte
		for len(events) > 0 {
			count := 0
			for ; count < len(messages) && len(events) > 0; count++ {
				positions[count], messages[count], events = events.Next()
				name, id := observation.Packed(messages[count]).Glance()
				if e := s.catalog.loaded[string(name)]; e != nil && e.spec.Attribution != nil {
					e.joined().expect(&warmup, dedupe.Hash(id))
				}
			}
			warmup.Run()
			for i := range count {
				if !yield(positions[i], messages[i]) {
					return
				}
			}
		}
	}
}

// listeners lists the experiments that a source's nameless conversions may be for.
func (s *sources) listeners(source *control.Source) (found []*experiment) {
	for _, name := range slices.Clone(s.Joining) {
		if !source.Serves(name) {
			continue
		}
		if e := s.catalog.find([]byte(name)); e != nil && e.joining() {
			found = append(found, e)
		} else {
			s.review(name)
		}
	}
	return found
}

// takeTrouble tells the running experiments of a source that fails, or of events that will never reach them.
func (s *sources) takeTrouble(d *control.Delivery) {
	for _, experiment := range s.experiments() {
		// The listing is up to date for an experiment that is not in memory.
		if !d.Source.Serves(experiment) || s.catalog.loaded[experiment] == nil && s.catalog.listings[experiment].Summary.State != api.Running {
			continue
		}
		if e := s.catalog.find([]byte(experiment)); e != nil && e.running() {
			e.noteSourceLoss(d)
		}
	}
}

// takeNarrowing is for a source whose list of experiments has changed. One that it drops in mid-run loses its outcomes.
func (s *sources) takeNarrowing(before, after *control.Source) {
	for _, name := range s.experiments() {
		if !before.Serves(name) || after.Serves(name) {
			continue
		}
		if e := s.catalog.find([]byte(name)); e != nil && e.running() {
			e.noteSourceLoss(&control.Delivery{Source: *before, Removes: true})
			e.head.Unheard = withName(e.head.Unheard, before.Name, false)
		}
	}
}

func (s *sources) reject(source string, partition int, offset int64, experiment string, message []byte, reason error) {
	if experiment == control.Nameless {
		experiment = ""
	}
	r := newRejection(partition, control.Position{1: offset}, []byte(experiment), message, reason)
	r.Source = source
	s.turn.publish(Rejected, experiment, s.turn.json(r))
}

func (s *sources) anyServes(experiment string) bool {
	return slices.ContainsFunc(s.Known, func(known *SourceState) bool { return known.Source.Serves(experiment) })
}

// serving lists the sources of a kind that an experiment depends on.
func (s *sources) serving(experiment string, kind observation.Kind) (found []*SourceState) {
	for _, known := range s.Known {
		if known.Source.Kind == kind && known.Source.Serves(experiment) {
			found = append(found, known)
		}
	}
	return found
}

// awaits reports whether a source's watermark has yet to reach a time, and if so lets its reader know.
func (s *sources) awaits(known *SourceState, time int64) bool {
	if known.Progress.Watermark >= time {
		return false
	}
	s.touch()
	known.Awaited = max(known.Awaited, time)
	return true
}
