package engine

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine/dedupe"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine/ledger"
	"github.com/bestbasis/bestbasis/pipeline/internal/observation"
	"github.com/bestbasis/bestbasis/solver"
)

// The default sizes of passive rounds. Two arms are compared only in rounds that hold both,
// so even the first should have plenty of each.
const (
	passivePerArm = 30
	passiveGrowth = 0.04
)

// arrival is passive sampling: the platform chooses the arms, and a round is the next so many units to arrive.
type arrival struct {
	e    *experiment
	arms map[string]*arrivingArm
}

// arrivingArm is an arm, as an opening.
type arrivingArm struct {
	e      *experiment
	number int
}

// arrived is the note on an id whose reward came with it.
type arrived struct {
	Seen bool `cbor:"1,keyasint,omitempty"`
}

func loadArrival(e *experiment) sampling {
	s := &arrival{e: e, arms: make(map[string]*arrivingArm, len(e.spec.Arms))}
	s.rearm(nil)
	return s
}

func (s *arrival) find(o *observation.Observation) (opening, error) {
	switch arm := s.arms[string(o.Arm)]; {
	case len(o.Arm) == 0:
		return nil, errors.New(`"arm" is missing; a passive experiment makes no requests, so its observations name their arm`)
	case arm == nil:
		return nil, fmt.Errorf("the experiment has no arm %.80q", o.Arm)
	case o.Kind == observation.Total:
		return nil, errors.New("a passive experiment takes no totals, because each round must mix the arms as they were served; send single rewards")
	case o.Kind == observation.Reward && (!s.e.spec.Reward.Immediate || s.e.spec.Attribution != nil):
		return nil, errors.New(`this passive experiment takes exposures and conversions; bare rewards need "immediate: true" under "reward" in place of "attribution"`)
	default:
		return arm, nil
	}
}

func (a *arrivingArm) arm() int { return a.number }

func (a *arrivingArm) room() int64 { return 0 }

func (a *arrivingArm) admit(id dedupe.ID, _ int64) (ledger.Place, verdict, error) {
	if dedupe.Get[arrived](a.e.recent, id).Seen {
		return ledger.Place{}, duplicate, nil
	}
	a.e.recent.Put(id, arrived{Seen: true})
	place, v := a.reserve(id)
	return place, v, nil
}

// reserve takes the next place. A round's size depends only on how many came before it.
func (a *arrivingArm) reserve(dedupe.ID) (ledger.Place, verdict) {
	e, l := a.e, a.e.ledger
	if !e.running() || e.draining() {
		return ledger.Place{}, late
	}
	if open := l.Lane(0); len(open) > 0 {
		if r := open[len(open)-1]; r.Taken < r.Size {
			return r.Take(a.number), accepted
		}
	}
	pace := e.spec.Rounds
	grown := int64(min(cmp.Or(pace.Growth, passiveGrowth)*float64(l.Requested), 1<<53))
	size := min(max(cmp.Or(pace.MinSize, passivePerArm*int64(len(e.spec.Arms))), grown), l.Unspent())
	if size == 0 {
		return ledger.Place{}, late
	}
	l.Serial++
	r := l.Add(0, int(l.Serial))
	r.Grow(size)
	r.Start(e.turn.clock.Seq)
	return r.Take(a.number), accepted
}

func (s *arrival) fold(_ *ledger.Round, totals []solver.ArmTotals) error {
	return s.e.solver.(solver.Flexible).Observe(totals)
}

func (s *arrival) queue(lane int) []*ledger.Round { return s.e.ledger.Lane(lane) }

// Rounds open as units arrive, and nothing is asked of the platform.

func (s *arrival) resume() bool                   { return true }
func (s *arrival) plan(int) bool                  { return true }
func (s *arrival) close(*ledger.Round)            {}
func (s *arrival) save()                          {}
func (s *arrival) warnings() []api.Warning        { return nil }
func (s *arrival) starved() (*api.Warning, int64) { return nil, 0 }
