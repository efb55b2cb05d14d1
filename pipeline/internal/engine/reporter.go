package engine

import (
	"errors"
	"slices"
	"strconv"
	"time"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/internal/status"
	"github.com/bestbasis/bestbasis/solver"
)

const (
	pageSize = 5000
	// maxWatched is the most open requests that each batch looks through for a starved one.
	maxWatched = 500
	// namedArms is how many arms a sentence names.
	namedArms = 5
	// maxResult is the most bytes in a result message.
	maxResult = 900_000
)

// reporter tells of an experiment: its listing, status, result and export.
type reporter struct {
	e *experiment
	// report and diagnosed depend only on the folded rounds, and so are worth keeping between calls.
	report    *report
	diagnosed []api.Warning
	// outside depends on the late outcomes too.
	outside       []api.Warning
	resultChanged bool
}

type report struct {
	solver.Report
	worstCase *float64
}

func (p *reporter) forget() { p.report, p.diagnosed, p.outside = nil, nil, nil }

func (p *reporter) solverReport() *report {
	if p.report == nil {
		p.report = &report{Report: p.guessWithAll(p.e.solver.Report())}
		if len(p.e.head.Missing) > 0 {
			p.report.worstCase = p.worstCase(p.report.Basis)
		}
	}
	return p.report
}

// worstCase is the tolerance of a basis if every missing outcome went against it. It leaves replacements out.
// The fill depends on the basis, and so on later rounds, which is why the proof does not cover it.
func (p *reporter) worstCase(basis []int) *float64 {
	e, reward := p.e, p.e.spec.Reward
	best, worst := reward.Max, reward.Min
	if e.scale.better(worst, best) {
		best, worst = worst, best
	}
	spec := *e.spec
	spec.Sampling = api.Active
	filled := api.Record{Spec: &spec, Result: &api.Status{Changes: e.changes.Past}}
	for _, r := range e.ledger.History() {
		draws := make([]api.Draw, len(r.Draws))
		for i, d := range r.Draws {
			fill, gaps := best, d.Planned-d.First.Count
			if _, chosen := slices.BinarySearch(basis, d.Arm); chosen {
				fill = worst
			}
			t := e.scale.totals(d.Arm, d.First.Plus(e.scale.Total(gaps, float64(gaps)*fill, float64(gaps)*fill*fill)))
			draws[i] = api.Draw{Arm: d.Arm, Count: t.Count, Sum: t.Sum, SumSquares: t.SumSquares, Untaken: d.Untaken, Covariate: t.Covariate}
		}
		filled.Rounds = append(filled.Rounds, api.Round{Draws: draws})
	}
	config := e.solverConfig()
	config.Split = false
	var report solver.Report
	m, steps, err := filled.Steps()
	if err == nil {
		report, _, err = solver.AssessSteps(m, config, steps, basis)
	}
	if err != nil {
		// Without the test, only the range is certain.
		report.Tolerance = reward.Max - reward.Min
	}
	return &report.Tolerance
}

func (p *reporter) summary(tolerance float64) api.Summary {
	e := p.e
	s := status.Describe(e.spec)
	s.State, s.Budget, s.Epsilon = e.head.State, e.head.Budget, e.head.Epsilon
	s.Delta = e.spec.DeltaAfter(e.changes.Past)
	if s.Goal == string(solver.Exact) && s.Epsilon > 0 {
		s.Goal = string(solver.PAC)
	}
	s.Samples, s.Rounds, s.Tolerance = e.progress.Total.Count, e.progress.Rounds, tolerance
	if s.Closed = e.head.Closing != nil; e.closed() {
		s.Samples += e.head.Closing.Samples
	}
	s.Created = time.UnixMilli(e.head.Created).UTC()
	s.Warnings = append(p.warnings(&s), e.sampling.warnings()...)
	return s
}

func (p *reporter) updateListing(roundsChanged bool) {
	e, l := p.e, p.e.listing
	if e.solverChanged {
		if l.Summary.Tolerance = e.solver.Tolerance(); e.closed() {
			l.Summary.Tolerance = p.solverReport().Tolerance
		}
	}
	l.Summary = p.summary(l.Summary.Tolerance)
	// Calls look afresh at a larger experiment while it is loaded.
	if roundsChanged || e.ledger.Requests() <= maxWatched {
		l.Starved, l.StarvedFrom = e.sampling.starved()
	}
}

func (p *reporter) status() *api.Status {
	e, r := p.e, p.solverReport()
	st := status.FromReport(e.spec, r.Report)
	st.Summary = p.summary(r.Tolerance)
	st.Rules, st.Requested = e.solverConfig().Rules, e.head.Requested
	if lifter, ok := e.solver.(solver.Lifter); ok && r.Lifts == nil {
		r.Lifts = lifter.Lifts() // Not before, since an assignment needs only the basis.
	}
	st.SetLifts(e.spec, r.Lifts)
	if r.worstCase != nil {
		st.WorstCaseTolerance = new(*r.worstCase)
	}
	for arm, count := range e.head.Missing {
		st.Arms[arm].Missing = count
	}
	for arm, count := range e.head.Imputed {
		st.Arms[arm].Imputed = count
	}
	e.changes.describe(&st, e.turn)
	st.LateOutcomes = map[string]api.Outcomes{}
	for arm, sums := range e.head.LateOutcomes {
		st.LateOutcomes[st.Arms[arm].ID] = e.scale.outcomes(sums)
	}
	st.History = slices.Clone(e.progress.History)
	if n := len(st.History); n > 0 {
		if st.History[n-1].Samples == st.Samples {
			st.History = st.History[:n-1]
		}
		st.History = append(st.History, api.Point{Samples: st.Samples, Tolerance: st.Tolerance})
	}
	messages := e.head.Messages
	st.Messages = &messages
	if e.running() {
		st.Waiting, st.Outlook = p.waiting(), p.outlook(&st)
	}
	st.LeftOut = e.head.LeftOut
	p.describeClosing(&st)
	p.account(&st)
	return &st
}

func (p *reporter) waiting() *api.Waiting {
	e, w := p.e, new(api.Waiting)
	var unsettled, wanted, since int64
	for _, r := range e.ledger.Rounds() {
		if r.Since != 0 && (since == 0 || r.Since < since) {
			since = r.Since
			w.Since = time.UnixMilli(since).UTC()
		}
		unsettled += r.Unsettled()
		w.Places += r.Size - r.Taken
		if f := r.Filling; f != nil && f.Replaced == 0 {
			wanted += max(0, f.Wanted-r.Taken)
		}
		for _, d := range r.Draws() {
			waits := false
			for _, q := range d.Requests {
				if q.Room() > 0 {
					w.Requests++
					w.Places += q.Room()
				}
				waits = waits || q.Settled < q.Count-q.Lent
			}
			if waits && len(w.Arms) < namedArms && r == e.ledger.Lane(r.Lane)[0] {
				w.Arms = append(w.Arms, e.spec.Arms[d.Arm].ID)
			}
		}
	}
	if e.head.Units > 0 {
		w.Outcomes = unsettled - w.Places
	} else {
		w.Windows = unsettled - w.Places
	}
	w.Places += wanted
	return w
}

// requestPage lists the open requests that come after a cursor, which is a serial number.
func (p *reporter) requestPage(cursor string) Answer {
	after, failure := parseCursor(cursor)
	if failure != nil {
		return Answer{Failure: failure}
	}
	page := api.RequestPage{Requests: []api.Request{}, State: p.e.head.State, Concealed: concealed(p.e.spec)}
	if requester, ok := p.e.sampling.(requester); ok {
		for serial, q := range requester.withRoom(after) {
			if len(page.Requests) == pageSize {
				page.Next = strconv.FormatUint(after, 10)
				break
			}
			page.Requests, after = append(page.Requests, q), serial
		}
	}
	return Answer{Page: page}
}

// export reads the spec afresh, since the caller may change what it is given. It leaves the decoding to [Answer.Finished].
func (p *reporter) export() Answer {
	stored, archive, scale, result := p.e.specKey.Get(), p.e.ledger.Archive(), p.e.scale, p.status()
	return Answer{finish: func() Answer {
		spec, specErr := readStoredSpec(stored)
		rounds, err := archive.Rounds()
		if err = errors.Join(specErr, err); err != nil {
			return Refuse(ErrUnavailable, "the experiment cannot be exported: %v", err)
		}
		exported := &api.Record{Spec: spec, Rounds: []api.Round{}, Result: result}
		for _, r := range rounds {
			exported.Rounds = append(exported.Rounds, scale.exported(r))
		}
		return Answer{Record: exported}
	}}
}

// review has an ended experiment's result looked at once the record in hand is applied.
func (p *reporter) review(changed bool) {
	if t := p.e.turn; !slices.Contains(t.reviews, p.e) {
		t.reviews = append(t.reviews, p.e)
	}
	p.resultChanged = p.resultChanged || changed
}

// publishResult does so if the result has changed, or if a doubt has come up that its readers have not been told of.
func (p *reporter) publishResult() {
	h, t, changed := &p.e.head, p.e.turn, p.resultChanged
	if p.resultChanged = false; changed {
		h.Doubts = nil
	}
	told := h.Doubts
	for _, w := range p.summary(0).Warnings {
		if w.Doubt && !slices.Contains(told, w.Code) {
			h.Doubts, changed = append(h.Doubts, w.Code), true
		}
	}
	if !changed {
		return
	}
	p.e.books.noteService("result", h.State)
	st := p.status()
	t.effects.Ended = append(t.effects.Ended, &st.Summary)
	result := struct {
		Type string `json:"type"`
		api.Status
	}{"result", *st}
	message := t.json(result)
	if len(message) > maxResult && result.Accounts != nil {
		result.Accounts, result.Omitted = &api.Accounts{Total: st.Accounts.Total}, []string{"accounts"}
		message = t.json(result)
	}
	if len(message) > maxResult {
		if result.Closing != nil {
			result.Closing.Unproved = nil
		}
		result.Arms, result.LateOutcomes, result.Omitted = nil, nil, append(result.Omitted, "arms")
		message = t.json(result)
	}
	if len(message) > maxResult && result.Lifts != nil {
		result.Lifts, result.Omitted = nil, append(result.Omitted, "lifts")
		message = t.json(result)
	}
	if len(message) > maxResult {
		result.Basis, result.Omitted = nil, append(result.Omitted, "basis")
		message = t.json(result)
	}
	if len(message) > maxResult {
		result.Changes, result.Omitted = nil, append(result.Omitted, "changes")
		message = t.json(result)
	}
	t.publish(Results, st.Name, message)
}
