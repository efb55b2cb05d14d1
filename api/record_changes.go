package api

import (
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"

	"github.com/bestbasis/bestbasis/internal/digits"
	"github.com/bestbasis/bestbasis/internal/roster"
	"github.com/bestbasis/bestbasis/matroid"
	"github.com/bestbasis/bestbasis/solver"
)

// Steps puts the rounds and the changes in order, as [solver.AssessSteps] takes them, with the constraint as it was
// at the start. Its error says which change could not have been made. The record must have its Spec and Result, and
// draws only of that spec's arms, as one from [ReadRecord] does.
func (r *Record) Steps() (matroid.Matroid, []solver.Step, error) {
	steps, arms := make([]solver.Step, len(r.Rounds)+1), len(r.Spec.Arms)
	for _, c := range r.Result.Changes {
		arms -= len(c.Add)
	}
	if arms < 1 {
		return nil, nil, errors.New("changes: they add more arms than the spec has gained")
	}
	first, err := r.matroidOf(arms)
	if err != nil {
		return nil, nil, err
	}
	var states roster.Roster
	// withdrawn has the arms that may have had places withdrawn.
	positions, withdrawn, changes := r.positions(asIs), map[int]bool{}, r.Result.Changes
	for i := range steps {
		for ; len(changes) > 0 && changes[0].Rounds == i; changes = changes[1:] {
			var change solver.Change
			c := changes[0]
			if states, change, err = states.After(positions, c.Retire, c.Pause, c.Resume); err != nil {
				return nil, nil, fmt.Errorf("changes: %w", err)
			}
			if len(c.Add) > 0 {
				if !reflect.DeepEqual(c.Add, r.Spec.Arms[arms:arms+len(c.Add)]) {
					return nil, nil, errors.New("changes: the arms that they add are not the last of the spec")
				}
				arms += len(c.Add)
				if change.Grown, err = r.matroidOf(arms); err != nil {
					return nil, nil, err
				}
			}
			for _, arm := range slices.Concat(change.Retire, change.Pause) {
				withdrawn[arm] = r.Spec.Sampling == Active
			}
			change.Restart = c.Restart
			steps[i].Changes = append(steps[i].Changes, change)
		}
		if i < len(r.Rounds) {
			if err := r.fill(&steps[i], r.Rounds[i], withdrawn); err != nil {
				return nil, nil, err
			}
		}
	}
	if len(changes) > 0 {
		return nil, nil, fmt.Errorf("changes: the one after %d rounds is out of order, or after the last round", changes[0].Rounds)
	}
	for _, arm := range r.Result.Arms {
		if arm.State != states[arm.ID] {
			return nil, nil, differs(fmt.Sprintf("arm %q, state", arm.ID), fmt.Sprintf("%q", arm.State), fmt.Sprintf("%q", states[arm.ID]))
		}
	}
	return first, steps, nil
}

// matroidOf is the constraint on the first so many arms.
func (r *Record) matroidOf(arms int) (matroid.Matroid, error) {
	s := *r.Spec
	s.Arms = s.Arms[:arms]
	return s.Matroid()
}

func (r *Record) fill(step *solver.Step, round Round, withdrawn map[int]bool) error {
	pools := numbering{}
	step.Untaken = map[int]int64{}
	for _, d := range round.Draws {
		if d.Untaken != 0 {
			if step.Untaken[d.Arm] = d.Untaken; !withdrawn[d.Arm] {
				return fmt.Errorf("%v, arm %q: it has untaken places, and no change had withdrawn a request for it", round, r.Spec.Arms[d.Arm].ID)
			}
		}
		if r.Spec.Sampling != Split {
			step.Totals = append(step.Totals, solver.ArmTotals{Arm: d.Arm, Totals: d.totals()})
			continue
		}
		group := r.Spec.Arms[d.Arm].Group
		if r.Spec.Assignment != nil && r.Spec.Assignment.Pool == All {
			group = ""
		}
		pool := pools.of(group)
		if pool == len(step.Pools) {
			step.Pools = append(step.Pools, nil)
		}
		step.Pools[pool] = append(step.Pools[pool], solver.Drawn{Arm: d.Arm, Probability: d.Probability, Totals: d.totals()})
	}
	return nil
}

// String words the change in a sentence.
func (c PastChange) String() string {
	var parts, added []string
	if c.Restart {
		parts = append(parts, "resumed after a stop")
	}
	for _, arm := range c.Add {
		added = append(added, arm.ID)
	}
	for i, ids := range [][]string{added, c.Retire, c.Pause, c.Resume} {
		quoted := make([]string, len(ids))
		for j, id := range ids {
			quoted[j] = fmt.Sprintf("%.80q", id)
		}
		if len(ids) > 0 {
			parts = append(parts, []string{"added ", "retired ", "paused ", "resumed "}[i]+strings.Join(quoted, ", "))
		}
	}
	text := fmt.Sprintf("With %s of the rounds counted: %s.", digits.Grouped(int64(c.Rounds)), strings.Join(parts, "; "))
	if c.Reason != "" {
		text += fmt.Sprintf(" Reason: %q.", c.Reason)
	}
	return text
}
