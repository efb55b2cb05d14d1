package engine

import (
	"cmp"
	"maps"
	"slices"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine/units"
	"github.com/bestbasis/bestbasis/pipeline/internal/fixed"
)

// stateOf names the state of some units, and finds its count in a flow.
func (e *experiment) stateOf(standing units.Standing, fate units.Fate, f *api.Flow) (string, *int64) {
	inResult := fate == units.Folded || e.closed()
	switch {
	case standing == units.Fallback:
		return "not_counted", &f.NotCounted
	case standing == units.Awaited:
		return "awaited", &f.Awaited
	case standing == units.Left:
		return "withdrawn", &f.Withdrawn
	case standing == units.Overdue && e.imputes() && (inResult || fate == units.Open):
		return "imputed", &f.Imputed
	case standing == units.Overdue:
		return "lost", &f.Lost
	case inResult:
		return "analysed", &f.Analysed
	case fate == units.Open:
		return "reported", &f.Reported
	case standing == units.Stray:
		return "after_end", &f.AfterEnd
	}
	return "left_out", &f.LeftOut
}

func (e *experiment) imputes() bool {
	return e.spec.Missing != nil && e.spec.Missing.Then == api.Impute
}

// imputed totals what the spec gives so many units that were given up, which may be nothing.
func (e *experiment) imputed(count int64) fixed.Sums {
	if !e.imputes() {
		return fixed.Sums{}
	}
	n, value := float64(count), *e.spec.Missing.Value
	return e.scale.Total(count, n*value, n*value*value)
}

// settled totals what a cell's units give to a result.
func (e *experiment) settled(c *units.Cell) fixed.Sums {
	return c.Outcomes[units.Entered].Plus(c.Outcomes[units.Stray]).Plus(e.imputed(c.Units[units.Overdue] + c.Units[units.Left]))
}

// overdue totals the outcomes that came after their units had been given up.
func overdue(c *units.Cell) fixed.Sums { return c.Outcomes[units.Overdue].Plus(c.Outcomes[units.Left]) }

// flow is an api.Flow in the making.
type flow struct {
	api.Flow
	asAssigned fixed.Sums
}

func (f *flow) add(e *experiment, c *units.Cell) {
	for standing, n := range c.Units {
		_, count := e.stateOf(units.Standing(standing), c.Fate, &f.Flow)
		if *count += n; units.Standing(standing) != units.Fallback {
			f.Randomised += n
		}
	}
	late := overdue(c)
	f.asAssigned = f.asAssigned.Plus(e.settled(c)).Plus(late).Minus(e.imputed(late.Count))
}

// account adds to a status what became of the assigned units.
func (p *reporter) account(st *api.Status) {
	e := p.e
	if e.head.Units == 0 || !e.head.Audited {
		return
	}
	type place struct {
		stratum string
		arm     int
	}
	var total flow
	byArm, byStratum := map[place]*flow{}, map[place]*flow{}
	add := func(flows map[place]*flow, at place, c *units.Cell) {
		if flows[at] == nil {
			flows[at] = &flow{Flow: api.Flow{Stratum: at.stratum}}
		}
		flows[at].add(e, c)
	}
	st.Audit = e.books.trail.Head()
	st.Audit.Unlisted = st.Samples
	for c := range e.roster.Cells() {
		total.add(e, c)
		add(byArm, place{arm: c.Arm}, c)
		if e.head.Strata > 0 {
			add(byStratum, place{c.Stratum, c.Arm}, c)
		}
		if c.Fate == units.Folded || e.closed() {
			st.Audit.Unlisted -= e.settled(c).Count
		}
		if c.Arm != units.NoArm {
			st.Arms[c.Arm].Withdrawn += c.Units[units.Left]
		}
	}
	list := func(flows map[place]*flow) (listed []api.Flow) {
		for _, at := range slices.SortedFunc(maps.Keys(flows), func(a, b place) int {
			return cmp.Or(cmp.Compare(a.stratum, b.stratum), cmp.Compare(uint(a.arm), uint(b.arm)))
		}) {
			f := flows[at]
			if at.arm != units.NoArm {
				f.Arm = st.Arms[at.arm].ID
			}
			if f.asAssigned.Count > 0 {
				f.AsAssigned = new(e.scale.outcomes(f.asAssigned))
			}
			listed = append(listed, f.Flow)
		}
		return listed
	}
	st.Accounts = &api.Accounts{Total: total.Flow, Arms: list(byArm), Strata: list(byStratum)}
}
