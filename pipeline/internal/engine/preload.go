package engine

import (
	"github.com/bestbasis/bestbasis/matroid"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine/kv"
	"github.com/bestbasis/bestbasis/solver"
)

// coldArms is the least for which replaying a solver's totals holds up a partition noticeably.
const coldArms = 2000

// Preload loads an experiment and replays its totals apart from its engine, which can go on meanwhile.
// That takes seconds for a large one.
type Preload struct {
	name    string
	listing *listing
	// loads is the listing's at the start. Only a loaded experiment changes, so while it stands, what is read is current.
	loads int
	// onlySolver says that a record has loaded the rest already.
	onlySolver bool
	apart      *experiment
}

// Preload returns nil if there is nothing to gain.
func (g *Engine) Preload(name string) *Preload {
	c := g.catalog
	l, e := c.listings[name], c.loaded[name]
	if l == nil || e != nil && !e.cold {
		return nil
	}
	return &Preload{name: name, listing: l, loads: l.loads, onlySolver: e != nil, apart: c.newExperiment(&turn{Config: g.turn.Config}, l)}
}

// Run may be called beside any of the engine's methods. It leaves a failure for the engine to meet by itself, since
// it may only have read in the middle of a change.
func (p *Preload) Run(batch kv.Batch) {
	e := p.apart
	read := e.load
	if p.onlySolver {
		read = e.loadSolver
	}
	err := e.turn.within(batch, func() {
		if batch.Fail(read()); batch.Err() != nil {
			return
		}
		if p.onlySolver {
			e.solver.Report()
		} else {
			e.reporter.solverReport()
		}
	})
	if err != nil {
		p.apart = nil
	}
}

// Adopt takes what a Preload has read, unless the engine has got ahead of it. It changes no state.
func (g *Engine) Adopt(p *Preload) {
	e, c := p.apart, g.catalog
	if e == nil || c.listings[p.name] != p.listing {
		return
	}
	loadsSince := p.listing.loads - p.loads
	if !p.onlySolver && loadsSince == 0 {
		// Its keys belong to the turn that read it, which from now on passes all to the engine's.
		e.turn.Batch, e.turn = &g.turn.Store, g.turn
		c.enter(e)
		return
	}
	// If it has been in memory just once since the start, and is still cold, then its solver has not changed.
	if current := c.loaded[p.name]; current != nil && current.cold && (loadsSince == 0 || loadsSince == 1 && !p.onlySolver) {
		current.replaceSolver(e.matroid, e.solver)
	}
}

// replaceSolver takes one that was restored from the same bytes.
func (e *experiment) replaceSolver(m matroid.Matroid, s solver.Solver) {
	e.matroid, e.solver, e.cold = m, s, false
	e.noteStrata()
	if split, ok := e.sampling.(*splitting); ok {
		split.solver = s.(solver.Splitter)
	}
}
