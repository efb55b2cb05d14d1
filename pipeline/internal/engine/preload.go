package engine

import "github.com/bestbasis/bestbasis/pipeline/internal/engine/kv"

// Preload loads an experiment apart from its engine, which can go on meanwhile. That takes seconds for a large one.
type Preload struct {
	name    string
	listing *listing
	// loads is the listing's at the start. Only a loaded experiment changes, so while it stands, what is read is current.
	loads      int
	experiment *experiment
}

// Preload returns nil if the experiment is in memory, or does not exist.
func (g *Engine) Preload(name string) *Preload {
	c := g.catalog
	l := c.listings[name]
	if l == nil || c.loaded[name] != nil {
		return nil
	}
	apart := &turn{Config: g.turn.Config}
	return &Preload{name: name, listing: l, loads: l.loads, experiment: c.newExperiment(apart, l)}
}

// Run may be called beside any of the engine's methods. It leaves a failure for the engine to meet by itself, since
// it may only have read in the middle of a change.
func (p *Preload) Run(batch kv.Batch) {
	e := p.experiment
	err := e.turn.within(batch, func() {
		if batch.Fail(e.load()); batch.Err() == nil {
			e.reporter.solverReport() // It replays the totals.
		}
	})
	if err != nil {
		p.experiment = nil
	}
}

// Adopt takes what a Preload has read, unless the engine has come to the experiment first. It changes no state.
func (g *Engine) Adopt(p *Preload) {
	e, c := p.experiment, g.catalog
	if e == nil || c.listings[p.name] != p.listing || p.listing.loads != p.loads {
		return
	}
	// Its keys belong to the turn that read it, which from now on passes all to the engine's.
	e.turn.Batch, e.turn = &g.turn.Store, g.turn
	c.enter(e)
}
