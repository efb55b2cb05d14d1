package onelook

import (
	"context"
	"slices"
)

func (j *judge) seatControls() {
	if len(j.Controls) == 0 {
		return
	}
	j.controlOf = map[int]int{}
	for _, arm := range j.Controls {
		j.controlOf[arm] = arm
	}
	group := j.Group
	if group == nil {
		group = func(int) string { return "" }
	}
	for _, lane := range j.lanes {
		first := map[string]int{}
		for _, arm := range slices.Backward(lane) {
			if j.isControl(arm) {
				first[group(arm)] = arm
			}
		}
		for _, arm := range lane {
			if control, found := first[group(arm)]; found && !j.isControl(arm) {
				j.controlOf[arm] = control
			}
		}
	}
}

func (j *judge) isControl(arm int) bool {
	control, found := j.controlOf[arm]
	return found && control == arm
}

// keepControls takes back each control that some arm in its place is not shown to beat.
func (v *Verdict) keepControls(ctx context.Context, b *bounds) {
	j, kept := v.judge, map[int]bool{}
	for _, arm := range v.Basis {
		kept[arm] = j.isControl(arm)
	}
	for more := true; more && ctx.Err() == nil; {
		more = false
		for _, block := range v.blocks {
			for _, e := range block.Outside {
				if j.isControl(e) && slices.ContainsFunc(block.Inside, func(f int) bool { return !b.beats(f, e) }) {
					kept[e], more = true, true
				}
			}
		}
		if more {
			first := slices.DeleteFunc(slices.Clone(j.order), func(arm int) bool { return !kept[arm] })
			v.choose(append(first, slices.DeleteFunc(slices.Clone(j.order), func(arm int) bool { return kept[arm] })...))
		}
	}
}
