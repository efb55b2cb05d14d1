package pipeline

import (
	"cmp"
	"slices"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/internal/diagnose"
	"github.com/bestbasis/bestbasis/pipeline/internal/fixed"
	"github.com/bestbasis/bestbasis/solver"
)

const (
	// A new point of the history needs historyStep times the samples of the last. Past maxHistory every other one goes.
	historyStep = 1.02
	maxHistory  = 400
)

// progress is what each fold adds to, besides the solver.
type progress struct {
	Rounds  int              `cbor:"1,keyasint"`
	Total   fixed.Sums       `cbor:"2,keyasint"`
	History []api.Point      `cbor:"3,keyasint,omitempty"`
	Monitor diagnose.Monitor `cbor:"4,keyasint"`
}

// foldedRound is kept for the experiment's life, for corrections and for export.
type foldedRound struct {
	Order  int     `cbor:"1,keyasint"`
	Lane   int     `cbor:"2,keyasint"`
	Number int     `cbor:"3,keyasint"`
	Draws  []*draw `cbor:"4,keyasint"`
}

func (e *experiment) foldedKey(lane, number int) []byte {
	return e.key(subFolded, uint64(lane), uint64(number))
}

// foldReady folds a lane's settled rounds in the order planned, and plans after each.
func (e *experiment) foldReady(lane int) {
	for e.running() && len(e.lanes[lane]) > 0 {
		r := e.lanes[lane][0]
		if r.Seq == 0 || r.unsettled > 0 {
			return
		}
		if err := e.fold(r); err != nil {
			e.abort(err)
			return
		}
		before := len(e.lanes[lane])
		e.plan()
		// A lane that gets a new round still wants its others.
		if before > 0 && len(e.lanes[lane]) == before {
			e.dropUnwanted(lane)
		}
		e.endIfOver()
	}
}

func (e *experiment) fold(r *round) (err error) {
	folded := foldedRound{Order: e.progress.Rounds, Lane: r.Lane, Number: r.Number, Draws: r.sortedDraws()}
	byArm := e.armTotals(&folded)
	if e.passive() {
		err = e.solver.(solver.Flexible).Observe(byArm)
	} else {
		totals := make([]solver.Totals, len(byArm))
		for i := range byArm {
			totals[i] = byArm[i].Totals
		}
		err = e.solver.Fold(r.Lane, totals)
	}
	if err != nil {
		return err
	}
	e.noteSolverChange()
	e.closeRound(r)
	e.m.outcome.rounds++
	e.progress.Rounds++
	for _, d := range folded.Draws {
		e.progress.Total = e.progress.Total.Plus(d.First).Plus(d.Again)
		// From here on Planned is what was first asked for, which the worst case needs.
		if len(d.Requests) > 0 {
			d.Planned, d.Requests = d.Requests[0].Count, nil
		}
	}
	e.m.put(e.foldedKey(r.Lane, r.Number), &folded)
	e.progress.Monitor.Add(e.spec, e.recordRound(&folded).Draws)
	e.traceTolerance()
	return nil
}

func (e *experiment) armTotals(r *foldedRound) []solver.ArmTotals {
	totals := make([]solver.ArmTotals, len(r.Draws))
	for i, d := range r.Draws {
		totals[i] = solver.ArmTotals{Arm: d.Arm, Totals: e.totals(d.First.Plus(d.Again))}
	}
	return totals
}

func (e *experiment) traceTolerance() {
	p := &e.progress
	if n := len(p.History); n > 0 && float64(p.Total.Count) < historyStep*float64(p.History[n-1].Samples) {
		return
	}
	if len(p.History) == maxHistory {
		for i := range maxHistory / 2 {
			p.History[i] = p.History[2*i]
		}
		p.History = p.History[:maxHistory/2]
	}
	p.History = append(p.History, api.Point{Samples: p.Total.Count, Tolerance: e.solver.Tolerance()})
}

// foldedRounds reads them all, in the order folded.
func (e *experiment) foldedRounds() []*foldedRound {
	var rounds []*foldedRound
	e.m.batch.Scan(e.key(subFolded), nil, func(_, value []byte) bool {
		rounds = append(rounds, new(foldedRound))
		return e.m.decode(value, rounds[len(rounds)-1])
	})
	slices.SortFunc(rounds, func(a, b *foldedRound) int { return cmp.Compare(a.Order, b.Order) })
	return rounds
}

func (e *experiment) recordRound(r *foldedRound) api.Round {
	round := api.Round{Lane: r.Lane, Number: r.Number, Draws: make([]api.Draw, len(r.Draws))}
	for i, t := range e.armTotals(r) {
		d := r.Draws[i]
		round.Draws[i] = api.Draw{
			Arm: d.Arm, Count: t.Count, Sum: t.Sum, SumSquares: t.SumSquares, Missing: d.Missing, Imputed: d.Imputed, Amended: d.Amended,
		}
	}
	return round
}

func (e *experiment) export() *Record {
	exported := &Record{Spec: e.spec, Rounds: []api.Round{}, Result: e.status()}
	for _, r := range e.foldedRounds() {
		exported.Rounds = append(exported.Rounds, e.recordRound(r))
	}
	return exported
}
