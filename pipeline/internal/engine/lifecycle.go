package engine

import (
	"cmp"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine/ledger"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine/units"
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
	switch s := e.solver.State(); {
	case e.draining():
		if s != solver.Running {
			for _, r := range e.ledger.Rounds() {
				r.MakeSpare()
			}
		}
	case s != solver.Running:
		e.end(string(s))
	case !placesLeft:
		// The solver wants more, but reissues have spent the budget.
		e.end(api.Undecided)
	}
}

func (e *experiment) end(state string) {
	e.head.State, e.head.Traffic = state, traffic{}
	// Rounds that the budget held back wait for it to be raised.
	if state != api.Undecided {
		e.cancelAll()
	}
	e.reporter.review(true)
}

// stop leaves a close in force: it still waits, but only for the estimates.
func (e *experiment) stop() {
	if !e.running() {
		return
	}
	for _, r := range e.ledger.Rounds() {
		for _, d := range r.Draws() {
			e.head.LeftOut += d.Total().Count - d.Imputed
		}
	}
	e.end(api.Stopped)
}

// cancel is for a round that will not be folded.
func (e *experiment) cancel(r *ledger.Round) {
	if e.draining() {
		r.MakeSpare()
	} else {
		e.drop(r)
	}
}

func (e *experiment) cancelAll() {
	for _, r := range e.ledger.Rounds() {
		e.drop(r)
	}
}

// drop takes a round out of the ledger, and returns the accounts of its assigned units.
func (e *experiment) drop(r *ledger.Round) (cells []units.Cell) {
	if e.head.Units > 0 {
		e.assigned.setAside(r)
		cells = e.roster.EndRound(r, units.Dropped)
	}
	e.sampling.close(r)
	e.ledger.Close(r)
	return cells
}

// terms is what an operator's command can change besides the arms, for the audit trail.
type terms struct {
	State   string  `json:"state"`
	Budget  int64   `json:"budget,omitempty"`
	Epsilon float64 `json:"epsilon,omitempty"`
	Closed  bool    `json:"closed,omitempty"`
}

func (e *experiment) terms() terms {
	return terms{e.head.State, e.head.Budget, e.head.Epsilon, e.head.Closing != nil}
}

func (e *experiment) change(budget int64, epsilon float64) Answer {
	if budget, epsilon = e.raised(budget, epsilon); budget == 0 && epsilon == 0 && !e.head.Withdrawn {
		return Answer{}
	}
	if refusal := e.checkLimits(budget, epsilon); refusal.Failure != nil {
		return refusal
	}
	_, ok := e.solver.(solver.Flexible)
	switch state := e.head.State; {
	case e.head.Closing != nil:
		return refuseClosed
	case state == api.Done || state == api.Stopped:
		return Refuse(ErrConflict, "the experiment is %s, and only a running or undecided one can be changed", state)
	case !ok:
		return Refuse(ErrConflict, "%s fixes its plan at the start; only adaptive can be given a new budget or epsilon", e.spec.Algorithm)
	}
	if err := e.relax(budget, epsilon); err != nil {
		return Refuse(ErrInvalid, "%v", err)
	}
	e.goOn()
	return Answer{}
}

// raised gives 0 for a limit that is in force already.
func (e *experiment) raised(budget int64, epsilon float64) (int64, float64) {
	if budget == e.head.Budget {
		budget = 0
	}
	if epsilon == e.head.Epsilon {
		epsilon = 0
	}
	return budget, epsilon
}

func (e *experiment) checkLimits(budget int64, epsilon float64) Answer {
	switch h := &e.head; {
	case budget != 0 && h.Budget == 0:
		return Refuse(ErrInvalid, "budget: the experiment has none, and setting one would lower it; stop the experiment instead")
	case budget != 0 && budget < h.Budget:
		return Refuse(ErrInvalid, "budget: it is %d and can only be raised", h.Budget)
	case epsilon != 0 && epsilon < h.Epsilon:
		return Refuse(ErrInvalid, "epsilon: it is %g and can only be raised", h.Epsilon)
	}
	return Answer{}
}

func (e *experiment) relax(budget int64, epsilon float64) error {
	if err := e.solver.(solver.Flexible).Relax(budget, epsilon); err != nil {
		return err
	}
	e.head.Budget, e.head.Epsilon = cmp.Or(budget, e.head.Budget), cmp.Or(epsilon, e.head.Epsilon)
	return nil
}

// goOn resumes, and folds the rounds that waited only for arms that are now away.
func (e *experiment) goOn() {
	e.resume()
	for _, lane := range e.ledger.Lanes() {
		e.foldWhole(lane)
	}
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
