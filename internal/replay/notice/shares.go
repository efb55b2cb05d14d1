package notice

import (
	"math"
	"slices"
)

// A candidate is a way to divide the rows, along which the arms' shares might differ.
type candidate struct {
	kind   Kind
	column *column
	strata *strata
	// measure marks numbers, which often tell what a unit did after it got its arm.
	measure bool
}

// shares looks for a column along which the arms were served in different proportions. A time goes before any other.
func (in *inspection) shares() *Finding {
	candidates := in.candidates()
	worst := map[Kind]*Finding{}
	for _, d := range candidates {
		t := in.table(d.strata.cross(in.periods))
		for _, c := range in.Contests {
			if f := in.confounds(d, t, c, len(candidates)*len(in.Contests)); f != nil {
				worst[f.Kind] = graver(worst[f.Kind], f)
			}
		}
	}
	for _, kind := range []Kind{SharesByTime, SharesByValue, SharesByOrder, SharesByFile} {
		if f := worst[kind]; f != nil && f.Matters {
			return f
		}
	}
	if f := worst[SharesByValue]; f != nil && f.Unsure && worst[SharesByTime] == nil {
		return f
	}
	return worst[SharesByTime]
}

func (in *inspection) candidates() []candidate {
	var list []candidate
	// The order of the rows says nothing more if a time is known, or if they are sorted by something else.
	orderKnown, blocks := in.Time != nil || in.Totals, in.inBlocks()
	// Beside real dates, plain numbers are more likely a user's bucket than a day.
	dated := slices.ContainsFunc(in.columns, func(c *column) bool { return c.content == times })
	for _, c := range in.columns {
		few := len(c.texts) <= mostStrata && (in.Totals || len(c.texts) <= len(in.Rows)/fewRows) || len(c.texts) <= 2
		index := c.dense() && len(c.texts) == len(in.Rows) || c.content == numbers && c.whole && 2*len(c.texts) > len(in.Rows) && c.sorted()
		switch {
		case c.content == times, c.content == stamps && !index && !in.sticky(c), c.countsPeriods() && (!dated || in.Totals || c.sorted()):
			if orderKnown = orderKnown || c.sorted(); in.Time == nil {
				list = append(list, candidate{kind: SharesByTime, column: c, strata: c.ranked(few)})
				for _, cycle := range c.cycles(few) {
					list = append(list, candidate{kind: SharesByTime, column: c, strata: cycle})
				}
			}
		case c.content == words:
			if few || len(c.texts) <= max(mostStrata, 4*len(in.Rows)/fewRows) && int(slices.Max(c.counts)) >= fewRows {
				list = append(list, candidate{kind: SharesByValue, column: c, strata: c.levels()})
			}
		case index && (blocks || c.sorted()):
		case in.Totals:
			if in.labels(c) {
				list = append(list, candidate{kind: SharesByValue, column: c, strata: c.levels()})
			}
		default:
			orderKnown = orderKnown || c.sorted()
			list = append(list, candidate{kind: SharesByValue, column: c, strata: c.ranked(few), measure: !c.score()})
		}
	}
	if orderKnown {
		return list
	}
	if !blocks {
		order := &strata{of: make([]int32, len(in.Rows)), count: binsFor(len(in.Rows)), ordered: true}
		for row := range order.of {
			order.of[row] = int32(row * order.count / len(in.Rows))
		}
		list = append(list, candidate{kind: SharesByOrder, column: &column{}, strata: order})
	}
	if files := in.files(); files.count > 1 {
		list = append(list, candidate{kind: SharesByFile, column: &column{}, strata: files})
	}
	return list
}

func (in *inspection) files() *strata {
	s, known := &strata{of: make([]int32, len(in.Rows))}, map[int]int32{}
	for row, r := range in.Rows {
		s.of[row] = numberOf(known, in.File(r.Line))
	}
	s.count = len(known)
	return s
}

// inBlocks holds if the rows are sorted by arm, wholly or within something else.
func (in *inspection) inBlocks() bool {
	const longRun = 25
	switches, alone := 0, 1.0
	last := make([]int, slices.Max(in.Lanes)+1)
	for _, row := range in.Rows {
		if lane := in.Lanes[row.Arm]; last[lane] != row.Arm+1 {
			switches, last[lane] = switches+1, row.Arm+1
		}
	}
	for _, rows := range in.byArm {
		alone -= math.Pow(float64(len(rows))/float64(len(in.Rows)), 2)
	}
	return float64(switches-len(last)) < alone*float64(len(in.Rows))/longRun || switches <= len(in.byArm)
}

// labels holds for a column of a log of totals that names its lines, as a date or a story's id does, and is no measure.
func (in *inspection) labels(c *column) bool {
	if c.content == words || c.content == times || c.countsPeriods() {
		return true
	}
	return c.whole && 2*len(c.texts) <= len(in.Rows) && slices.Max(c.counts) <= 2*slices.Min(c.counts)
}

// confounds judges one contest along one candidate.
func (in *inspection) confounds(d candidate, t *table, c Contest, tests int) *Finding {
	const someBias, clearBias, apart, farApart, leastOverlap = 1.5, 2.5, 0.15, 0.3, 0.05
	p := t.pair(c)
	even, distance := t.imbalance(c)
	if even > chance/float64(tests) {
		return nil
	}
	base := p.pooled(t.period, in.periods.count)
	overall, all := base.difference()
	within, weight := p.difference()
	before, after := in.adjusted(c, base), in.adjusted(c, p)
	f := &Finding{Kind: d.kind, Column: d.column.name, Contest: c, Z: after, Matters: in.undone(before, after), Values: len(d.column.texts),
		Blanks: d.column.blanks(), Ambiguous: d.column.ambiguous, MonthFirst: d.column.monthFirst}
	f.Least, f.Most = p.extremeShares()
	constant, explained := p.fixesRewards()
	if d.kind == SharesByTime {
		// A second date, such as that of a user's last visit, can be an outcome.
		if constant && explained > 0.5 && !in.Totals {
			return nil
		}
		return f
	}
	bias := (in.z(overall, 1) - in.z(within, 1)) / math.Sqrt(p.variance()*max(1/weight-1/all, 1e-300))
	reversed := in.z(within, p.variance()/weight) < -clearBias
	switch {
	case weight < leastOverlap*all || p.shared() < 2: // It describes the arm.
	case constant || d.kind != SharesByValue && explained > 0.9: // It follows from the reward.
	case bias < someBias && in.Stride == 1, d.measure && bias < clearBias:
	case d.measure && !reversed && (distance < apart || explained > 0.5):
	default:
		// An outcome through which the arm works would look the same.
		if d.measure && !reversed && distance < farApart {
			f.Matters, f.Unsure = false, f.Matters
		}
		if d.kind == SharesByValue {
			f.Common = d.column.common()
		}
		return f
	}
	return nil
}

// shared counts the strata that have both arms.
func (p pair) shared() (count int) {
	for s := range p.chosen {
		if p.chosen[s].count > 0 && p.rival[s].count > 0 {
			count++
		}
	}
	return count
}

// fixesRewards reports whether a large stratum has only one reward, as the units without a click have no purchase.
// It also gives the share of the rewards' variance that the strata explain.
func (p pair) fixesRewards() (constant bool, explained float64) {
	both := p.pooled(nil, 1)
	all, within := both.chosen[0].plus(both.rival[0]), 0.0
	var fixed [2]float64
	for s := range p.chosen {
		m := p.chosen[s].plus(p.rival[s])
		if m.count == 0 {
			continue
		}
		within += m.spread()
		// So many equal rewards would be a fluke at the usual mean.
		if gap := m.mean() - all.mean(); m.spread() < 1e-9*m.count && m.count*gap*gap > 8*all.spread()/all.count {
			fixed[int(min(1, math.Ceil(max(gap, 0))))] += m.count * math.Abs(gap)
		}
	}
	return max(fixed[0], fixed[1]) > 0.1*min(all.sum, all.count-all.sum), 1 - within/max(all.spread(), 1e-300)
}

// extremeShares is the chosen arm's share in the fifth of the units where it is least, and in that where it is most.
func (p pair) extremeShares() (least, most float64) {
	type stratum struct{ own, all float64 }
	var strata []stratum
	var units float64
	for s, a := range p.chosen {
		if all := a.count + p.rival[s].count; all > 0 {
			strata, units = append(strata, stratum{a.count, all}), units+all
		}
	}
	slices.SortFunc(strata, func(a, b stratum) int { return int(math.Copysign(1, a.own*b.all-b.own*a.all)) })
	first := func() float64 {
		var sum stratum
		for i := 0; sum.all < units/5; i++ {
			taken := min(strata[i].all, units/5-sum.all+1e-6)
			sum = stratum{sum.own + taken*strata[i].own/strata[i].all, sum.all + taken}
		}
		return sum.own / sum.all
	}
	least = first()
	slices.Reverse(strata)
	return least, first()
}
