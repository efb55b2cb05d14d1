package engine_test

import (
	"testing"
	"time"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/pipeline/internal/control"
	"github.com/bestbasis/bestbasis/pipeline/internal/durable"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine"
	. "github.com/bestbasis/bestbasis/pipeline/internal/enginetest"
	"github.com/bestbasis/bestbasis/pipeline/internal/transport"
)

func TestPreloadIsAdoptedOnlyWhileItIsCurrent(t *testing.T) {
	for name, c := range map[string]struct {
		meanwhile func(*Rig)
		adopted   bool
		state     string
	}{
		"nothing": {func(*Rig) {}, true, api.Running},
		"a stop":  {func(r *Rig) { r.Do(control.Command{Kind: control.Stop}) }, false, api.Stopped},
		"a namesake": {func(r *Rig) {
			r.Do(control.Command{Kind: control.Delete})
			r.Create(TwoArms)
			r.Do(control.Command{Kind: control.Stop})
		}, false, api.Stopped},
	} {
		r := NewRig(t)
		r.Create(TwoArms)
		r.Reopen()
		load := r.Engine.Preload(r.Name)
		durable.Run(load, r.Store)
		c.meanwhile(r)
		r.Engine.Trim(Epoch)
		r.Engine.Trim(Epoch.Add(time.Hour))
		r.Engine.Adopt(load)
		Equal(t, "after "+name, []any{r.Engine.Preload(r.Name) == nil, r.Status().State}, []any{c.adopted, c.state})
	}
}

func TestFailedPreloadLeavesTheDamageToTheEngine(t *testing.T) {
	r := damaged(t, "h")
	r.Reopen()
	load := r.Engine.Preload(r.Name)
	durable.Run(load, r.Store)
	r.Engine.Adopt(load)
	_, err := r.Engine.Ask(engine.QueryStatus, r.Name, "", Epoch)
	failsWith(t, err, "is damaged")
}

// After a restore, a platform may answer a request before it has been made again.
func TestPolledRequestCountsThoughItsNameCameEarly(t *testing.T) {
	ahead, r := NewRig(t), NewRig(t)
	ahead.Create(TwoArms)
	first := Totals(ahead.Requests())
	ahead.Post(first...)
	second := Totals(ahead.Requests())

	r.Engine = Check(durable.Open(0, transport.Layout{Homes: 1, Key: Key, Polled: true}, r.Store))
	r.Create(TwoArms)
	Equal(t, "too early", r.Post(second...), api.Receipt{Late: 2})
	r.Post(first...)
	Equal(t, "in time", r.Post(second[0]), api.Receipt{Accepted: 1})
	r.Do(control.Command{Kind: control.Stop})
	Equal(t, "after the stop", r.Post(second[0], second[1], second[1]), api.Receipt{Duplicate: 2, Late: 1})
	Equal(t, "messages besides the result", len(r.Published()), 1)
}

func TestSolverIsReplacedOnlyWhileItIsUnchanged(t *testing.T) {
	t.Parallel()
	run := func(preload, early, foldMeanwhile bool) *api.Status {
		r := NewRig(t)
		r.Create(manyArms(2000, 1, 5))
		totals := Totals(r.Requests())
		r.Reopen()
		load := r.Engine.Preload(r.Name)
		Equal(t, "cold", r.Produce(r.Encode(totals[0])...).Cold, []string{"big"})
		if !early {
			load = r.Engine.Preload(r.Name)
		}
		durable.Run(load, r.Store)
		if foldMeanwhile {
			r.Post(totals...)
		}
		if preload {
			r.Engine.Adopt(load)
			Equal(t, "still cold", r.Engine.Preload(r.Name) != nil, false)
		}
		if !foldMeanwhile {
			r.Post(totals...)
		}
		r.Post(Totals(r.Requests())...)
		return r.Status()
	}
	want := run(false, false, false)
	Equal(t, "rounds", want.Rounds, 2)
	SameResult(t, run(true, false, false), want)
	SameResult(t, run(true, true, false), want)
	SameResult(t, run(true, true, true), want)
}
