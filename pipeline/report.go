package pipeline

import (
	"slices"
	"strconv"
	"time"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/internal/status"
	"github.com/bestbasis/bestbasis/solver"
)

const (
	pageSize   = 5000
	maxWatched = 500
	// namedArms is how many arms a sentence names.
	namedArms = 5
)

// report is what depends only on the folded rounds, and so is worth keeping between calls.
type report struct {
	solver.Report
	worstCase *float64
}

func (e *experiment) solverReport() *report {
	if e.report == nil {
		e.report = &report{Report: e.solver.Report()}
		if len(e.head.Missing) > 0 {
			e.report.worstCase = e.worstCase(e.report.Basis)
		}
	}
	return e.report
}

func (e *experiment) summary(tolerance float64) Summary {
	s := status.Describe(e.spec)
	s.State, s.Budget, s.Epsilon = e.head.State, e.head.Budget, e.head.Epsilon
	if s.Goal == string(solver.Exact) && s.Epsilon > 0 {
		s.Goal = string(solver.PAC)
	}
	s.Samples, s.Rounds, s.Tolerance = e.progress.Total.Count, e.progress.Rounds, tolerance
	s.Created = time.UnixMilli(e.head.Created).UTC()
	s.Warnings = e.warnings(&s)
	return s
}

func (e *experiment) updateListing() {
	l := e.listing
	if e.solverChanged {
		l.Summary.Tolerance = e.solver.Tolerance()
	}
	l.Summary = e.summary(l.Summary.Tolerance)
	// Looking at every request for each batch would be too slow for a large experiment. Calls look afresh while it is loaded.
	if len(e.open) <= maxWatched || len(e.changedRounds) > 0 {
		l.Starved, l.StarvedFrom = e.starved()
	}
}

// warnStarved adds the warning that depends on the time of asking.
func (m *machine) warnStarved(s *Summary, now time.Time) {
	l := m.listings[s.Name]
	starved, from := l.Starved, l.StarvedFrom
	if e := m.loaded[s.Name]; e != nil && len(e.open) > maxWatched {
		starved, from = e.starved()
	}
	s.Warnings = append([]api.Warning{}, s.Warnings...)
	if starved != nil && s.State == api.Running && now.UnixMilli() >= from {
		s.Warnings = append(s.Warnings, *starved)
	}
}

func (e *experiment) status() *Status {
	r := e.solverReport()
	st := status.FromReport(e.spec, r.Report)
	st.Summary = e.summary(r.Tolerance)
	st.WorstCaseTolerance, st.Requested = r.worstCase, e.head.Requested
	for arm, count := range e.head.Missing {
		st.Arms[arm].Missing = count
	}
	for arm, count := range e.head.Imputed {
		st.Arms[arm].Imputed = count
	}
	st.LateOutcomes = map[string]api.Outcomes{}
	for arm, sums := range e.head.LateOutcomes {
		sum, _ := e.scale.Floats(sums)
		st.LateOutcomes[st.Arms[arm].ID] = api.Outcomes{Count: sums.Count, Mean: sum / float64(sums.Count)}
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
		st.Waiting = e.waiting()
	}
	return &st
}

func (e *experiment) waiting() *api.Waiting {
	w := new(api.Waiting)
	var pending, since int64
	for _, r := range e.rounds() {
		if r.Since != 0 && (since == 0 || r.Since < since) {
			since = r.Since
			w.Since = time.UnixMilli(since).UTC()
		}
		if e.passive() {
			w.Places += r.Size - r.Taken
			pending += r.unsettled - (r.Size - r.Taken)
			continue
		}
		for _, d := range r.sortedDraws() {
			waits := false
			for _, q := range d.Requests {
				if q.room() > 0 {
					w.Requests++
					w.Places += q.room()
				}
				pending += q.Taken - q.Settled
				waits = waits || q.Settled < q.Count
			}
			if waits && r == e.lanes[r.Lane][0] && len(w.Arms) < namedArms {
				w.Arms = append(w.Arms, e.spec.Arms[d.Arm].ID)
			}
		}
	}
	if e.head.Units > 0 {
		w.Outcomes = pending
	} else {
		w.Windows = pending
	}
	return w
}

// requestPage lists the open requests that come after a cursor, which is a serial number.
func (e *experiment) requestPage(cursor string) answer {
	var after uint64
	if cursor != "" {
		var err error
		if after, err = strconv.ParseUint(cursor, 10, 64); err != nil {
			return refuse(ErrInvalid, `the cursor %.40q is not one that "next" gave`, cursor)
		}
	}
	page := RequestPage{Requests: []Request{}, State: e.head.State, Concealed: e.concealed()}
	for q := range e.openRequests(after) {
		if len(page.Requests) == pageSize {
			page.Next = strconv.FormatUint(after, 10)
			break
		}
		listed := e.describe(q)
		listed.Remaining = q.room()
		page.Requests, after = append(page.Requests, listed), q.Serial
	}
	return answer{Page: page}
}
