package durable_test

import (
	"cmp"
	"encoding/json"
	"fmt"
	"slices"
	"time"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/pipeline/internal/control"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine"
	"github.com/bestbasis/bestbasis/pipeline/internal/observation"
	"github.com/bestbasis/bestbasis/solver"
)

// model is a partition as the manual describes it. It sees each record once, keeps every unit, and never crashes.
//
// It does not predict:
//   - the name of a request or a split, or which of the legal places an assigned unit draws: it takes those from the engine;
//   - the wording of errors, warnings, the history, what is awaited, or the counts of conversions and late outcomes;
//   - when a request or a result is published again, only that it is then the same;
//   - when an id that counts once in its experiment is forgotten: the platform stops sending one that may have been,
//     and likewise an exposure whose nameless conversion may have been;
//   - rounding: rewards are multiples of a quarter, so that plain sums are exact.
type model struct {
	number      int
	experiments map[string]*experiment
	obeyed      map[control.ID]bool
	seen        coverage
	// pools goes by the names that splits have had, and splits by experiment, as the last record left them.
	pools  map[string]pool
	splits map[string]splitMessage

	// sources goes by name, and strays by id. administered is the number of the last record that may have changed their audience.
	sources      map[string]*source
	strays       map[string][]*stray
	administered uint64

	applied, ticks uint64
	clock          int64
	waits          []*wait
	// effects belongs to the record in hand.
	effects *prediction
}

// prediction is what a record must do.
type prediction struct {
	verdicts observation.Verdicts
	answer   string
	notices  []notice
	// A batch publishes a split if its last record leaves another than its first one found.
	splitsBefore, splits map[string]splitMessage
}

// notice is a message that must be published.
type notice struct {
	text    string
	request *request
}

// wait starts with the first tick that knows of its record.
type wait struct {
	record, tick, upto uint64
	length, due        int64
	// rank orders the waits that are due at once.
	rank int
	end  func()
	hold *hold
}

func (m *model) after(length api.Duration, end func()) *wait {
	w := &wait{record: m.applied, length: time.Duration(length).Milliseconds(), end: end}
	m.waits = append(m.waits, w)
	return w
}

// afterAll is for a wait whose end deals with all that began at the same tick, which knew of the records upto.
func (m *model) afterAll(length api.Duration, rank int, end func(upto uint64)) *wait {
	w := m.after(length, nil)
	w.rank, w.end = rank, func() { end(w.upto) }
	return w
}

func (m *model) tick(c *control.Command) {
	if c.Ticks != m.ticks {
		m.seen.note("stale tick")
		return
	}
	m.ticks, m.clock = m.ticks+1, c.Clock
	waits := m.waits
	m.waits = nil
	for _, w := range waits {
		if w.tick == 0 && w.record <= c.Upto {
			w.tick, w.upto, w.due = m.ticks, c.Upto, m.clock+w.length
		}
	}
	slices.SortStableFunc(waits, func(a, b *wait) int {
		if a.tick == 0 || b.tick == 0 {
			return cmp.Compare(b.tick, a.tick)
		}
		return cmp.Or(cmp.Compare(a.due, b.due), a.rank-b.rank)
	})
	waits = slices.DeleteFunc(waits, func(w *wait) bool {
		over := w.tick != 0 && w.due <= m.clock
		if over {
			w.ring(c.Time)
		}
		return over
	})
	m.waits = append(waits, m.waits...)
}

func (m *model) publish(q *request, text string) {
	m.effects.notices = append(m.effects.notices, notice{text, q})
}

func (m *model) apply(r *record, drawn draw) *prediction {
	m.applied++
	m.effects = &prediction{splitsBefore: m.splits, splits: map[string]splitMessage{}}
	switch c := r.command; {
	case c == nil:
		for _, o := range r.messages {
			if o.taken || o.Experiment != "" && home(o.Experiment) != m.number {
				continue
			}
			if o.taken = true; m.observe(o) == rejected {
				m.publish(nil, rejectionText(o.partition, o.offset, o.index))
			}
		}
	case c.Kind == control.Tick:
		m.tick(c)
	case c.Kind == control.Deliver:
		m.effects.answer = answerText(m.takeDelivery(r))
	case m.obeyed[c.ID]:
		m.seen.note("repeated command")
	default:
		if m.obeyed[c.ID] = true; c.Kind != control.Observe && c.Kind != control.Assign {
			m.administered = m.applied
		}
		a := m.answer(r, drawn)
		if m.effects.answer = answerText(a); a.Failure != nil {
			m.seen.note("refused: " + a.Failure.Kind)
		}
	}
	for _, e := range m.experiments {
		if e.announce {
			e.announce = false
			m.publish(nil, resultText(e.status()))
		}
		if e.splits() && !e.concealed() {
			m.effects.splits[e.spec.Name] = e.splitMessage()
		}
	}
	m.splits = m.effects.splits
	return m.effects
}

func (m *model) observe(o *message) observation.Verdict {
	v := rejected
	if e := m.experiments[o.Experiment]; e != nil {
		known := e.exposed(o.ID)
		v = e.observe(o)
		if e.verdicts[v]++; !known && e.exposed(o.ID) {
			e.takeStrays(o.ID)
		}
	}
	m.effects.verdicts[v]++
	m.seen.note(verdictNames[v] + " " + o.kind())
	return v
}

func refuse(kind error) engine.Answer { return engine.Refuse(kind, "") }

func (m *model) answer(r *record, drawn draw) (a engine.Answer) {
	c, e := r.command, m.experiments[r.command.Name]
	switch {
	case c.Kind == control.Observe:
		var counts observation.Verdicts
		for i, o := range r.messages {
			v := m.observe(o)
			if counts[v]++; v == rejected {
				a.Receipt.Rejected = append(a.Receipt.Rejected, api.Rejection{Index: i})
			}
		}
		a.Receipt.Accepted, a.Receipt.Duplicate, a.Receipt.Late = int(counts[accepted]), int(counts[duplicate]), int(counts[late])
	case c.Kind == control.Create && e == nil:
		m.experiments[c.Name], a.Created = newExperiment(m, c), true
	case c.Kind == control.Create && e.document != string(c.Spec):
		return refuse(engine.ErrConflict)
	case e == nil:
		return refuse(engine.ErrNotFound)
	case c.Kind == control.Assign:
		return e.assign(c.Unit, c.Group, drawn)
	case c.Kind == control.Resume:
		return e.restart()
	case c.Kind == control.Change && c.Arms != nil:
		return e.changeArms(decode[api.ArmChange](c.Arms), c.Budget)
	case c.Kind == control.Change:
		return e.raise(c.Budget, c.Epsilon)
	case c.Kind == control.Stop && e.state == api.Running:
		e.end(api.Stopped)
	case c.Kind == control.Delete:
		e.cancel(func(*round) bool { return true })
		delete(m.experiments, c.Name)
		e.state = api.Stopped // Its waits go on, and must find nothing to do.
	}
	return a
}

type experiment struct {
	*model
	document string
	spec     *api.Spec
	solver   solver.Solver

	state               string
	withdrawn, announce bool
	budget, requested   int64
	epsilon             float64
	// states goes by an arm's id.
	states  map[string]string
	changes []solver.Change

	// rounds and requests hold all that there have been, the oldest first.
	rounds, folded []*round
	requests       []*request
	// assigned and once go by id. The ids in once count once in the experiment.
	assigned map[string]*assignee
	once     map[string]*visit
	// firsts gives the id of each unit's first message in each group.
	firsts map[[2]string]string
	// fedBy has the sources that have given it events, and held the waits that they keep from ending.
	fedBy map[string]bool
	held  []*wait

	verdicts           observation.Verdicts
	surplus, uncounted int64
}

func newExperiment(m *model, c *control.Command) *experiment {
	s := new(api.Spec)
	succeed(json.Unmarshal(c.Spec, s))
	s.Seed = cmp.Or(s.Seed, &c.Seed)
	e := &experiment{
		model: m, document: string(c.Spec), spec: s, solver: must(solver.New(must(s.Matroid()), s.SolverConfig())),
		budget: s.Budget, epsilon: s.Epsilon, assigned: map[string]*assignee{}, once: map[string]*visit{}, firsts: map[[2]string]string{},
		states: map[string]string{}, fedBy: map[string]bool{},
	}
	e.resume()
	return e
}

func (e *experiment) end(state string) {
	e.state, e.announce = state, true
	e.seen.note(state)
	e.seen.note(state + " " + e.spec.Sampling + " " + e.spec.Algorithm)
	if state != api.Undecided {
		e.cancel(func(*round) bool { return true })
	}
}

func (e *experiment) raise(budget int64, epsilon float64) engine.Answer {
	budget, epsilon = cmp.Or(budget, e.budget), cmp.Or(epsilon, e.epsilon)
	flexible, adaptive := e.solver.(solver.Flexible)
	switch {
	case budget == e.budget && epsilon == e.epsilon && !e.withdrawn:
		return engine.Answer{}
	case budget < e.budget || epsilon < e.epsilon || budget > 0 && e.budget == 0:
		return refuse(engine.ErrInvalid)
	case e.state == api.Done || e.state == api.Stopped || !adaptive:
		return refuse(engine.ErrConflict)
	}
	if flexible.Relax(budget, epsilon) != nil {
		return refuse(engine.ErrInvalid)
	}
	e.seen.note("raised when " + e.state)
	e.budget, e.epsilon = budget, epsilon
	e.goOn()
	return engine.Answer{}
}

// recheck follows a correction to a folded round.
func (e *experiment) recheck() {
	switch {
	case e.state == api.Running:
		e.resume()
	case e.state == api.Stopped:
		e.announce = true
	case e.solver.State() == solver.Done:
		e.withdrawn = false
		e.end(api.Done)
	default:
		if e.state == api.Done {
			e.withdrawn = true
			e.seen.note("withdrawn")
		}
		e.end(api.Undecided)
	}
}

// status holds the fields that resultText reads.
func (e *experiment) status() *api.Status {
	report := e.solver.Report()
	st := &api.Status{Summary: api.Summary{
		Name: e.spec.Name, State: e.state, Budget: e.budget, Epsilon: e.epsilon, Rounds: len(e.folded), Tolerance: report.Tolerance,
		Delta: e.delta(),
	}}
	for _, r := range e.export() {
		for _, d := range r.Draws {
			if !d.SatOut {
				st.Samples += d.Count
			}
		}
	}
	for _, arm := range report.Basis {
		st.Basis = append(st.Basis, e.spec.Arms[arm].ID)
	}
	for i, arm := range report.Arms {
		st.Arms = append(st.Arms, api.ArmStatus{ID: e.spec.Arms[i].ID, Group: e.spec.Arms[i].Group, Count: arm.Count, Mean: arm.Mean, Low: arm.Low, High: arm.High})
		st.Arms[i].State = e.states[e.spec.Arms[i].ID]
	}
	for _, r := range e.rounds {
		for _, d := range r.export().Draws {
			st.Arms[d.Arm].Missing += d.Missing
			st.Arms[d.Arm].Imputed += d.Imputed
		}
	}
	return st
}

// The engine and the model are compared in these words.

func resultText(st *api.Status) string {
	return fmt.Sprintf("result of %s: %s with %v within %v, after %d samples in %d rounds; budget %d, epsilon %v, delta %v, arms %v",
		st.Name, st.State, st.Basis, st.Tolerance, st.Samples, st.Rounds, st.Budget, st.Epsilon, st.Delta, st.Arms)
}

func requestText(q api.Request) string {
	return fmt.Sprintf("request of %s for %d of %s in round %d", q.Experiment, q.Count, q.Arm, q.Round)
}

func rejectionText(partition, offset, index int) string {
	return fmt.Sprintf("rejection of message %d at offset %d of partition %d", index, offset, partition)
}

func answerText(a engine.Answer) string {
	if a.Failure != nil {
		return a.Failure.Kind
	}
	for i := range a.Receipt.Rejected {
		a.Receipt.Rejected[i].Reason = ""
	}
	return string(must(json.Marshal(a)))
}
