package pipeline

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/pipeline/internal/transport"
	"github.com/bestbasis/bestbasis/solver"
)

const (
	// reminderWait lets open requests outlive their topic's retention.
	reminderWait = 24 * time.Hour
	// maxResult is the most bytes in a result message.
	maxResult = 900_000
)

func (e *experiment) begin(now int64) {
	e.head.Created, e.head.Budget, e.head.Epsilon = now, e.spec.Budget, e.spec.Epsilon
	e.touch()
	e.resume()
}

// resume sets the experiment running, which it may not stay.
func (e *experiment) resume() {
	e.head.State, e.head.Withdrawn = api.Running, false
	e.noteSolverChange()
	e.dropUnwanted(slices.Sorted(maps.Keys(e.lanes))...)
	for _, r := range e.rounds() {
		e.issue(r)
	}
	e.plan()
	e.endIfOver()
	if e.running() && !e.passive() && !e.head.Reminding {
		e.head.Reminding = true
		e.startTimer(timerReminder, reminderWait)
	}
}

func (e *experiment) remind() {
	if e.head.Reminding = e.running(); !e.head.Reminding {
		return
	}
	for q := range e.openRequests(0) {
		e.publishRequest(q)
	}
	e.startTimer(timerReminder, reminderWait)
}

func (e *experiment) endIfOver() {
	if !e.running() {
		return
	}
	if s := e.solver.State(); s != solver.Running {
		e.end(string(s))
	} else if !e.passive() && len(e.open) == 0 {
		// The solver wants more, but reissues have spent the budget.
		e.end(api.Undecided)
	}
}

func (e *experiment) end(state string) {
	e.head.State = state
	// Rounds that the budget held back wait for it to be raised.
	if state != api.Undecided {
		e.cancelAll()
	}
	e.reviewResult(true)
}

func (e *experiment) cancelAll() {
	for _, r := range e.rounds() {
		e.cancelRound(r)
	}
}

// reviewResult has an ended experiment's result looked at once the record in hand is applied.
func (e *experiment) reviewResult(changed bool) {
	if !slices.Contains(e.m.reviews, e) {
		e.m.reviews = append(e.m.reviews, e)
	}
	e.resultChanged = e.resultChanged || changed
}

// publishResult does so if the result has changed, or if a doubt has come up that its readers have not been told of.
func (e *experiment) publishResult() {
	changed, told := e.resultChanged, e.head.Doubts
	e.resultChanged = false
	if changed {
		e.head.Doubts, told = nil, nil
	}
	for _, w := range e.summary(0).Warnings {
		if w.Doubt && !slices.Contains(told, w.Code) {
			e.head.Doubts, changed = append(e.head.Doubts, w.Code), true
		}
	}
	if !changed {
		return
	}
	st := e.status()
	e.m.outcome.ended = append(e.m.outcome.ended, &st.Summary)
	result := struct {
		Type string `json:"type"`
		Status
	}{"result", *st}
	message := e.m.json(result)
	if len(message) > maxResult {
		result.Arms, result.LateOutcomes, result.Omitted = nil, nil, []string{"arms"}
		message = e.m.json(result)
	}
	if len(message) > maxResult {
		result.Basis, result.Omitted = nil, []string{"arms", "basis"}
		message = e.m.json(result)
	}
	e.m.publish(transport.Results, e.name, message)
}

func (e *experiment) stop() {
	if e.running() {
		e.end(api.Stopped)
	}
}

// abort stops an experiment whose solver has failed, so that it holds up no other.
func (e *experiment) abort(cause error) {
	e.head.Failure = cause.Error()
	e.end(api.Stopped)
}

func (e *experiment) remove() {
	e.cancelAll()
	e.removed = true
	e.m.batch.DeletePrefix(e.prefix)
	e.m.batch.Delete(append([]byte{keyListing}, e.name...))
	delete(e.m.listings, e.name)
	delete(e.m.loaded, e.name)
}

func (e *experiment) change(budget int64, epsilon float64) answer {
	h := &e.head
	if budget == h.Budget {
		budget = 0
	}
	if epsilon == h.Epsilon {
		epsilon = 0
	}
	flexible, ok := e.solver.(solver.Flexible)
	switch {
	case budget == 0 && epsilon == 0 && !h.Withdrawn:
		return answer{}
	case budget != 0 && h.Budget == 0:
		return refuse(ErrInvalid, "budget: the experiment has none, and setting one would lower it; stop the experiment instead")
	case budget != 0 && budget < h.Budget:
		return refuse(ErrInvalid, "budget: it is %d and can only be raised", h.Budget)
	case epsilon != 0 && epsilon < h.Epsilon:
		return refuse(ErrInvalid, "epsilon: it is %g and can only be raised", h.Epsilon)
	case h.State == api.Done || h.State == api.Stopped:
		return refuse(ErrConflict, "the experiment is %s, and only a running or undecided one can be changed", h.State)
	case !ok:
		return refuse(ErrConflict, "%s fixes its plan at the start; only adaptive can be given a new budget or epsilon", e.spec.Algorithm)
	}
	if err := flexible.Relax(budget, epsilon); err != nil {
		return refuse(ErrInvalid, "%v", err)
	}
	h.Budget, h.Epsilon = cmp.Or(budget, h.Budget), cmp.Or(epsilon, h.Epsilon)
	e.resume()
	return answer{}
}

// recheck follows a correction to a folded round. An experiment that has ended never starts sampling by itself.
func (e *experiment) recheck() {
	e.noteSolverChange()
	switch s := e.solver.State(); {
	case e.running():
		e.resume()
	case e.head.State == api.Stopped:
		e.reviewResult(true)
	case s == solver.Done:
		e.head.Withdrawn = false
		e.end(api.Done)
	default:
		e.head.Withdrawn = e.head.Withdrawn || e.head.State == api.Done
		e.end(api.Undecided)
	}
}
