package engine

import (
	"cmp"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine/ledger"
	"github.com/bestbasis/bestbasis/solver"
)

func (e *experiment) running() bool { return e.head.State == api.Running }

// resume sets the experiment running, which it may not stay.
func (e *experiment) resume() {
	e.head.State, e.head.Withdrawn = api.Running, false
	e.noteSolverChange()
	e.endIfOver(e.sampling.resume())
}

func (e *experiment) endIfOver(placesLeft bool) {
	if s := e.solver.State(); s != solver.Running {
		e.end(string(s))
	} else if !placesLeft {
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
	e.reporter.review(true)
}

func (e *experiment) stop() {
	if e.running() {
		e.end(api.Stopped)
	}
}

// cancel closes a round that will not be folded.
func (e *experiment) cancel(r *ledger.Round) {
	e.assigned.setAside(r)
	e.sampling.close(r)
	e.ledger.Close(r)
}

func (e *experiment) cancelAll() {
	for _, r := range e.ledger.Rounds() {
		e.cancel(r)
	}
}

func (e *experiment) change(budget int64, epsilon float64) Answer {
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
		return Answer{}
	case budget != 0 && h.Budget == 0:
		return Refuse(ErrInvalid, "budget: the experiment has none, and setting one would lower it; stop the experiment instead")
	case budget != 0 && budget < h.Budget:
		return Refuse(ErrInvalid, "budget: it is %d and can only be raised", h.Budget)
	case epsilon != 0 && epsilon < h.Epsilon:
		return Refuse(ErrInvalid, "epsilon: it is %g and can only be raised", h.Epsilon)
	case h.State == api.Done || h.State == api.Stopped:
		return Refuse(ErrConflict, "the experiment is %s, and only a running or undecided one can be changed", h.State)
	case !ok:
		return Refuse(ErrConflict, "%s fixes its plan at the start; only adaptive can be given a new budget or epsilon", e.spec.Algorithm)
	}
	if err := flexible.Relax(budget, epsilon); err != nil {
		return Refuse(ErrInvalid, "%v", err)
	}
	h.Budget, h.Epsilon = cmp.Or(budget, h.Budget), cmp.Or(epsilon, h.Epsilon)
	e.resume()
	return Answer{}
}

// recheck follows a correction to a folded round. An experiment that has ended never starts sampling by itself.
func (e *experiment) recheck() {
	e.noteSolverChange()
	switch s := e.solver.State(); {
	case e.running():
		e.resume()
	case e.head.State == api.Stopped:
		e.reporter.review(true)
	case s == solver.Done:
		e.head.Withdrawn = false
		e.end(api.Done)
	default:
		e.head.Withdrawn = e.head.Withdrawn || e.head.State == api.Done
		e.end(api.Undecided)
	}
}
