package engine

import (
	"cmp"
	"fmt"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/internal/diagnose"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine/dedupe"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine/ledger"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine/units"
	"github.com/bestbasis/bestbasis/pipeline/internal/fixed"
	"github.com/bestbasis/bestbasis/pipeline/internal/observation"
)

// A reward's way through an experiment: it is observed, it settles a place, and its round is folded.

// observe applies an observation, unless it is malformed, and counts the verdict. The error is the reason for a rejection.
func (e *experiment) observe(o *observation.Observation, malformed error) (v verdict, err error) {
	if a := &e.turn.actor; len(a.strata) > 0 {
		// It leaves no trace, or one site could put another's results in doubt.
		if u := e.roster.Find(dedupe.Hash(o.ID)); u == nil || !a.reaches(u.Stratum) || o.Kind == observation.Total {
			return rejected, cmp.Or(malformed, fmt.Errorf("%.80q may report only single units of its own strata, and has no unit %.80q", a.name, o.ID))
		}
	}
	e.touch()
	if v, err = rejected, malformed; err == nil {
		err = check(e.spec, o)
	}
	capped, id := false, dedupe.Hash(o.ID)
	if err == nil {
		// A conversion is capped when its exposure settles, perhaps as part of a sum.
		if e.spec.Reward.Cap && o.Kind == observation.Reward {
			sent := o.Reward
			o.Reward = e.scale.capped(sent)
			capped = o.Reward != sent
		}
		for _, r := range e.rewardings {
			if v, err = r.take(id, o); v != passed {
				break
			}
		}
	}
	switch messages := &e.head.Messages; v {
	case accepted:
		messages.Accepted++
		if e.head.accept(o); capped {
			messages.Capped++
		}
	case duplicate:
		messages.Duplicate++
	case late:
		messages.Late++
		if !e.running() {
			e.reporter.review(false)
		}
	default:
		messages.Rejected++
		e.head.LastRejection = err.Error()
		if e.running() {
			e.noteLoss(id, o, err, malformed != nil)
		}
	}
	if e.head.Closing != nil {
		e.finishClosing()
	}
	return v, err
}

// settle ends the wait for so many places.
func (e *experiment) settle(place ledger.Place, places int64, sums fixed.Sums) {
	if place.Settle(places, sums) {
		e.foldWhole(place.Round().Lane)
	}
}

// foldWhole folds a lane's whole rounds in the order planned, and plans after each.
func (e *experiment) foldWhole(lane int) {
	for e.running() {
		open := e.sampling.queue(lane)
		if len(open) == 0 || !open[0].Whole() {
			return
		}
		if err := e.fold(open[0]); err != nil {
			// A solver that has failed must hold up no other experiment.
			e.head.Failure = err.Error()
			e.stop()
			return
		}
		e.endIfOver(e.sampling.plan(lane))
	}
}

func (e *experiment) fold(r *ledger.Round) error {
	totals := e.scale.armTotals(r.Draws())
	if err := e.sampling.fold(r, totals); err != nil {
		return err
	}
	e.watcher.fold(r, totals)
	e.noteSolverChange()
	e.sampling.close(r)
	if e.head.Units > 0 {
		e.roster.EndRound(r, units.Folded)
	}
	folded := e.ledger.Fold(r, e.progress.Rounds)
	e.turn.effects.Rounds++
	e.progress.Rounds++
	counted := make([]api.Draw, 0, len(folded.Draws))
	for _, d := range folded.Draws {
		if !d.SatOut {
			e.progress.Total, counted = e.progress.Total.Plus(d.Total()), append(counted, e.scale.exportedDraw(d))
		}
	}
	e.progress.Monitor.Add(e.spec, counted)
	e.progress.trace(e.solver.Tolerance)
	return nil
}

// progress is what each fold adds to, besides the solver.
type progress struct {
	Rounds   int              `cbor:"1,keyasint"`
	Total    fixed.Sums       `cbor:"2,keyasint"`
	History  []api.Point      `cbor:"3,keyasint,omitempty"`
	Monitor  diagnose.Monitor `cbor:"4,keyasint"`
	Findings findings         `cbor:"10,keyasint,omitzero"`
}

const (
	// A new point of the history needs historyStep times the samples of the last. Past maxHistory every other one goes.
	historyStep = 1.02
	maxHistory  = 400
)

func (p *progress) trace(tolerance func() float64) {
	if n := len(p.History); n > 0 && float64(p.Total.Count) < historyStep*float64(p.History[n-1].Samples) {
		return
	}
	if len(p.History) == maxHistory {
		for i := range maxHistory / 2 {
			p.History[i] = p.History[2*i]
		}
		p.History = p.History[:maxHistory/2]
	}
	p.History = append(p.History, api.Point{Samples: p.Total.Count, Tolerance: tolerance()})
}
