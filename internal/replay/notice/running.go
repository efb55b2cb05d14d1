package notice

import (
	"cmp"
	"math"
	"slices"
)

// Growing traffic gives lines that only grow too. What tells running totals from it is their noise: each holds all of
// the last one's luck, so the steps between them vary as little as counts of that size do.

// runningTotals tries each way of telling an arm's series apart: by no column, by one, and by all.
func (in *inspection) runningTotals() *Finding {
	const mostKeys = 6
	var keys, clocks []*column
	for _, c := range in.columns {
		if c.content >= stamps || c.dense() && len(c.texts) > 2 && in.labels(c) {
			clocks = append(clocks, c)
		} else if in.labels(c) && len(keys) < mostKeys && 2*len(c.texts) <= len(in.Rows) {
			keys = append(keys, c)
		}
	}
	if in.Time != nil {
		clocks = append(clocks, newColumn(*in.Time, len(in.Rows)))
	}
	tries := [][]*column{nil}
	for i, c := range keys {
		tries = append(tries, []*column{c})
		for _, other := range keys[:i] {
			tries = append(tries, []*column{other, c})
		}
	}
	slices.SortStableFunc(tries, func(a, b []*column) int { return len(a) - len(b) })
	if len(keys) > 2 {
		tries = append(tries, keys)
	}
	for _, try := range tries {
		all := series(in.Rows, try)
		f := in.growing(all, clocks)
		for _, c := range clocks {
			if f != nil {
				break
			}
			if runs := cutAtResets(in.Rows, all, c); len(runs) > len(all) {
				if f = in.growing(runs, []*column{c}); f != nil {
					f.Column, f.Ambiguous, f.MonthFirst = c.name, c.ambiguous, c.monthFirst
				}
			}
		}
		if f != nil {
			for _, c := range try {
				f.Series = append(f.Series, c.name)
			}
			return f
		}
	}
	return nil
}

// series lists the rows of each arm and key, from the smallest up.
func series(rows []Row, keys []*column) [][]int {
	s := &strata{of: make([]int32, len(rows))}
	arms := map[int]int32{}
	for i, row := range rows {
		s.of[i] = numberOf(arms, row.Arm)
	}
	s.count = len(arms)
	for _, c := range keys {
		s = s.cross(c.levels())
	}
	all := make([][]int, s.count)
	for row, at := range s.of {
		all[at] = append(all[at], row)
	}
	return bySize(rows, all)
}

func bySize(rows []Row, all [][]int) [][]int {
	for _, lines := range all {
		slices.SortStableFunc(lines, func(a, b int) int {
			return cmp.Or(cmp.Compare(rows[a].Count, rows[b].Count), cmp.Compare(rows[a].Sum, rows[b].Sum))
		})
	}
	return all
}

// cutAtResets makes a series of each run of a counter that begins again now and then, as each month.
func cutAtResets(rows []Row, all [][]int, clock *column) (runs [][]int) {
	const shortestRun = 4
	for _, lines := range all {
		lines = slices.Clone(lines)
		slices.SortStableFunc(lines, func(a, b int) int { return cmp.Compare(clock.values[clock.codes[a]], clock.values[clock.codes[b]]) })
		from := 0
		for i := 1; i < len(lines); i++ {
			if 2*rows[lines[i]].Count <= rows[lines[i-1]].Count {
				runs, from = append(runs, lines[from:i]), i
			}
		}
		runs = append(runs, lines[from:])
	}
	if shortestRun*(len(runs)-len(all)) > len(rows) {
		return all
	}
	return bySize(rows, runs)
}

func (in *inspection) growing(all [][]int, clocks []*column) *Finding {
	const clear, unordered = 5, 7 // Logarithms of odds.
	var lines, steps [][]Row
	var count, stalls, falls, first, last float64
	finals := make([]moments, len(in.Lanes))
	for _, rows := range all {
		var own, added []Row
		var before Row
		for _, row := range rows {
			r := in.Rows[row]
			if step := (Row{Count: r.Count - before.Count, Sum: r.Sum - before.Sum}); step.Sum < 0 || step.Sum > step.Count {
				falls++
			} else if step.Count > 0 {
				own, added = append(own, r), append(added, step)
			} else if r.Count == in.Rows[rows[len(rows)-1]].Count { // A report may go on after the campaign.
				stalls++
			}
			before = r
		}
		finals[before.Arm] = finals[before.Arm].plus(moments{before.Count, before.Sum, before.Sum})
		if len(own) > 1 {
			lines, steps = append(lines, own), append(steps, added)
			count, first, last = count+float64(len(own)), first+own[0].Count, last+before.Count
		}
	}
	// A report may restate a figure now and then.
	if falls > count/20 || 2*count < float64(len(in.Rows))-stalls || len(lines) == 0 {
		return nil
	}
	odds := fit(steps) - fit(lines)
	f := &Finding{Kind: RunningTotals, Contest: in.Contests[0], Matters: true}
	ordered := len(clocks) == 0 && (in.follows(all, func(row int) float64 { return float64(row) }) || in.follows(all, func(row int) float64 { return -float64(row) }))
	for _, c := range clocks {
		if !ordered && in.follows(all, func(row int) float64 { return c.values[c.codes[row]] }) {
			if ordered = true; falls > 0 && in.Time == nil {
				f.Column, f.Ambiguous, f.MonthFirst = c.name, c.ambiguous, c.monthFirst
			}
		}
	}
	if odds > clear && ordered || odds > unordered && len(clocks) == 0 {
		return f
	}
	// A short series shows little. It is reported if it grows as running totals would, and a proof rests on it.
	length := count / float64(len(lines))
	if even := math.Abs(last/first/length-1) < 0.2; !in.Proved || !ordered || length < 3 || odds < 0.5 || odds < clear/2 && !even {
		return nil
	}
	whole := in.table(&strata{of: make([]int32, len(in.Rows)), count: 1})
	for _, c := range in.Contests {
		if in.undone(in.adjusted(c, whole.pair(c)), in.adjusted(c, pair{finals[c.Chosen:][:1], finals[c.Rival:][:1]})) {
			return f
		}
	}
	return nil
}

// follows holds if every series grows with the time.
func (in *inspection) follows(all [][]int, time func(row int) float64) bool {
	for _, rows := range all {
		for i := 1; i < len(rows); i++ {
			if in.Rows[rows[i]].Count > in.Rows[rows[i-1]].Count && !(time(rows[i]) > time(rows[i-1])) {
				return false
			}
		}
	}
	return true
}

// fit is about the log likelihood of the successes, if each row's trials are its own and each series has a rate.
// The rates also rise and fall together, from the last row back. The variance may exceed the binomial.
func fit(all [][]Row) float64 {
	rates := make([]float64, len(all))
	var observed, expected, sharers []float64
	for s, rows := range all {
		var sum Row
		for _, r := range rows {
			sum.Count, sum.Sum = sum.Count+r.Count, sum.Sum+r.Sum
		}
		rates[s] = (sum.Sum + 0.5) / (sum.Count + 1)
		for i := range rows {
			if i == len(observed) {
				observed, expected, sharers = append(observed, 0), append(expected, 0), append(sharers, 0)
			}
			r := rows[len(rows)-1-i]
			observed[i], expected[i], sharers[i] = observed[i]+r.Sum, expected[i]+r.Count*rates[s], sharers[i]+1
		}
	}
	var misfit, freedom, widths float64
	for s, rows := range all {
		for i := range rows {
			r, level, free := rows[len(rows)-1-i], 1.0, 1.0
			if len(all) > 1 {
				level, free = observed[i]/expected[i], 1-1/sharers[i]
			}
			gap, variance := r.Sum-r.Count*rates[s]*level, r.Count*rates[s]*(1-rates[s])+1
			misfit, freedom, widths = misfit+gap*gap/variance, freedom+free, widths+free*math.Log(variance)
		}
	}
	excess := max(1, misfit/max(freedom, 1))
	return -(misfit/excess + freedom*math.Log(excess) + widths) / 2
}

// increments turns running totals into what each line added.
func (l Log) increments() Log {
	keys := make([]*column, len(l.Series))
	for i, c := range l.Series {
		keys[i] = newColumn(c, len(l.Rows))
	}
	var kept []int
	var steps []Row
	all := series(l.Rows, keys)
	if l.Time != nil {
		all = cutAtResets(l.Rows, all, newColumn(*l.Time, len(l.Rows)))
	}
	for _, rows := range all {
		var before Row
		for _, row := range rows {
			step := l.Rows[row]
			if step.Count -= before.Count; step.Count > 0 {
				step.Sum, before = min(max(step.Sum-before.Sum, 0), step.Count), l.Rows[row]
				kept, steps = append(kept, row), append(steps, step)
			}
		}
	}
	l.Columns = slices.Concat(l.Columns, l.Series)
	return l.keep(kept, steps)
}
