package pipeline

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/pipeline/internal/fixed"
	"github.com/bestbasis/bestbasis/pipeline/internal/observation"
	"github.com/bestbasis/bestbasis/solver"
)

// takeOutcome stores an assigned unit's outcome. The highest revision wins, in any order of arrival.
func (e *experiment) takeOutcome(id idHash, u *unit, o *observation.Observation) (verdict, error) {
	if len(o.Arm) > 0 && u.Arm != noArm && string(o.Arm) != e.spec.Arms[u.Arm].ID {
		return rejected, fmt.Errorf(`"arm" is %.80q, but the unit was assigned %.80q; an outcome counts for the arm assigned`, o.Arm, e.spec.Arms[u.Arm].ID)
	}
	previous, reward := u.Outcome, o.Reward
	switch {
	case previous == nil:
	case o.Revision < u.Revision || o.Revision == u.Revision && reward == *previous:
		return duplicate, nil
	case o.Revision == u.Revision:
		return rejected, fmt.Errorf(`the unit %.80q already has another outcome; to correct it, send a "revision" above %d`, o.ID, u.Revision)
	}
	change := e.scale.One(reward)
	if previous != nil {
		change = change.Minus(e.scale.One(*previous))
	}
	d := e.openDraw(u.Lane, u.Round, u.Arm)
	v := accepted
	switch {
	case previous == nil && u.Seq != 0 && !u.Expired && d != nil:
		u.Entered = true
		e.settle(d, u.Reissue, 1, change)
	case !u.Entered:
		// Counting it now would make the totals depend on how fast outcomes come.
		v = late
		if u.Seq != 0 {
			e.noteLateOutcomes(u.Arm, change)
		}
	default:
		if err := e.correct(u, d, change); err != nil {
			return rejected, err
		}
	}
	u.Outcome, u.Revision = &reward, o.Revision
	e.m.put(e.unitKey(id), u)
	if u.Seq != 0 && e.spec.Missing != nil {
		e.m.batch.Delete(e.key(subAwaited, u.Seq))
	}
	return v, nil
}

func (e *experiment) noteLateOutcomes(arm int, change fixed.Sums) {
	e.head.Messages.LateOutcomes += change.Count
	e.head.LateOutcomes[arm] = e.head.LateOutcomes[arm].Plus(change)
}

// setOutcomesAside reports the outcomes that a cancelled round holds, together with those still to come for it.
func (e *experiment) setOutcomesAside(d *draw) {
	sums := d.First.Plus(d.Again)
	for range d.Imputed {
		sums = sums.Minus(e.scale.One(*e.spec.Missing.Value))
	}
	if e.head.Units > 0 && sums.Count > 0 {
		e.noteLateOutcomes(d.Arm, sums)
	}
}

// correct changes an outcome that is in its round's totals. The draw is nil unless the round is open.
func (e *experiment) correct(u *unit, d *draw, change fixed.Sums) error {
	var folded foldedRound
	switch key := e.foldedKey(u.Lane, u.Round); {
	case change == fixed.Sums{}:
		return nil
	case d != nil:
		*d.sums(u.Reissue) = d.sums(u.Reissue).Plus(change)
		e.noteDraw(d)
	case e.m.get(key, &folded):
		flexible, ok := e.solver.(solver.Flexible)
		if !ok {
			return fmt.Errorf("the unit's round has been folded, and %s cannot take it back; only adaptive can", e.spec.Algorithm)
		}
		i, _ := slices.BinarySearchFunc(folded.Draws, u.Arm, func(d *draw, arm int) int { return cmp.Compare(d.Arm, arm) })
		d = folded.Draws[i]
		*d.sums(u.Reissue), d.Amended = d.sums(u.Reissue).Plus(change), true
		if err := flexible.Amend(u.Round, solver.ArmTotals{Arm: u.Arm, Totals: e.totals(d.First.Plus(d.Again))}); err != nil {
			return err
		}
		e.m.put(key, &folded)
		e.progress.Total = e.progress.Total.Plus(change)
		defer e.recheck()
	default:
		e.noteLateOutcomes(u.Arm, change)
	}
	e.head.Messages.Corrections++
	return nil
}

// expireUnits gives up on the outcomes of the units assigned before record upto.
func (e *experiment) expireUnits(upto uint64) {
	type loss struct {
		draw    *draw
		reissue int
	}
	var losses []loss
	lost := map[*draw]int64{}
	prefix := e.key(subAwaited)
	e.m.batch.Scan(prefix, e.key(subAwaited, e.head.ExpiredUpto), func(key, id []byte) bool {
		if keyNumbers(key, prefix)[0] >= upto {
			return false
		}
		e.m.batch.Delete(key)
		u := e.unit(idHash(id))
		if d := e.openDraw(u.Lane, u.Round, u.Arm); d != nil {
			u.Expired = true
			e.m.put(e.unitKey(idHash(id)), u)
			losses = append(losses, loss{d, u.Reissue})
			lost[d]++
		}
		return true
	})
	e.head.ExpiredUpto = upto

	rule := e.spec.Missing
	for _, l := range losses {
		d := l.draw
		switch {
		case d.round.closed:
		case rule.Then == api.Impute:
			d.Imputed++
			e.head.Imputed[d.Arm]++
			e.settle(d, l.reissue, 1, e.scale.One(*rule.Value))
		default:
			// One request replaces all that the draw lost. It comes first, to keep the round open.
			if count := min(lost[d], e.unspent()); count > 0 {
				e.addRequest(d, count)
			}
			delete(lost, d)
			d.Missing++
			e.head.Missing[d.Arm]++
			e.report = nil
			e.settle(d, l.reissue, 1, fixed.Sums{})
		}
	}
}

// worstCase is the tolerance certified for a basis if every missing outcome went against it. It leaves replacements out.
func (e *experiment) worstCase(basis []int) *float64 {
	best, worst := e.spec.Reward.Max, e.spec.Reward.Min
	if e.better(worst, best) {
		best, worst = worst, best
	}
	var rounds [][]solver.ArmTotals
	for _, r := range e.foldedRounds() {
		totals := make([]solver.ArmTotals, len(r.Draws))
		for i, d := range r.Draws {
			fill, gaps := best, d.Planned-d.First.Count
			if _, chosen := slices.BinarySearch(basis, d.Arm); chosen {
				fill = worst
			}
			filled := d.First.Plus(e.scale.Total(gaps, float64(gaps)*fill, float64(gaps)*fill*fill))
			totals[i] = solver.ArmTotals{Arm: d.Arm, Totals: e.totals(filled)}
		}
		rounds = append(rounds, totals)
	}
	config := e.spec.SolverConfig()
	config.Algorithm = solver.Adaptive
	report, err := solver.Assess(e.matroid, config, rounds, basis)
	if err != nil {
		// Without the test, only the range is certain.
		report.Tolerance = e.spec.Reward.Max - e.spec.Reward.Min
	}
	return &report.Tolerance
}

func (e *experiment) better(a, b float64) bool {
	if e.spec.Reward.Direction == api.Minimize {
		return a < b
	}
	return a > b
}
