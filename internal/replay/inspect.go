package replay

import (
	"cmp"
	"math"
	"slices"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/internal/logfile"
	"github.com/bestbasis/bestbasis/internal/replay/notice"
	"github.com/bestbasis/bestbasis/matroid"
)

// mostContests is how many of the closest swaps the checks look at.
const mostContests = 32

// inspect adds to a result what the log's other columns say of it.
func (l *Log) inspect(st *api.Status) {
	report := notice.Inspect(l.sampled, l.claim(st))
	if report.Explained {
		st.Warnings = slices.DeleteFunc(st.Warnings, func(w api.Warning) bool { return w.Code == dispersionCode })
	}
	var found []api.Warning
	for _, f := range report.Findings {
		found = append(found, l.word(f))
	}
	st.Warnings = append(found, st.Warnings...)
	if st.Warnings == nil {
		st.Warnings = []api.Warning{}
	}
}

// claim scales what a result says to rewards from 0 to 1.
func (l *Log) claim(st *api.Status) notice.Claim {
	width := l.sampled.Width
	claim := notice.Claim{Minimize: st.Direction == api.Minimize, Proved: st.State == api.Done, Slack: max(st.Epsilon, st.Tolerance) / width}
	places := make(map[string]int, len(st.Arms))
	for i, arm := range st.Arms {
		places[arm.ID] = i
	}
	basis := make([]int, len(st.Basis))
	for i, id := range st.Basis {
		basis[i] = places[id]
	}
	slices.Sort(basis)
	ahead := func(a, b int) float64 {
		if claim.Minimize {
			a, b = b, a
		}
		return st.Arms[a].Mean - st.Arms[b].Mean
	}
	byMean := func(a, b int) int { return cmp.Compare(ahead(a, b), 0) }
	add := func(chosen, rival int) {
		if st.Arms[chosen].Count > 0 && st.Arms[rival].Count > 0 {
			claim.Contests = append(claim.Contests, notice.Contest{Chosen: chosen, Rival: rival, Difference: (st.Arms[chosen].Mean - st.Arms[rival].Mean) / width})
		}
	}
	for _, block := range matroid.Swaps(l.matroid, basis) {
		weakest, strongest := slices.MinFunc(block.Inside, byMean), slices.MaxFunc(block.Outside, byMean)
		for _, rival := range block.Outside {
			add(weakest, rival)
		}
		for _, chosen := range block.Inside {
			if chosen != weakest {
				add(chosen, strongest)
			}
		}
	}
	// The test's threshold grows with the logarithm of the number of swaps. This follows it to within a few tenths.
	claim.Need = 0.7 + math.Sqrt(2*math.Log(float64(max(1, len(claim.Contests)))/st.Delta))
	if l.options.Final {
		claim.Need = math.Sqrt2 * math.Erfcinv(st.Delta)
	}
	closeness := func(c notice.Contest) float64 {
		return ahead(c.Chosen, c.Rival) / math.Sqrt(1/float64(st.Arms[c.Chosen].Count)+1/float64(st.Arms[c.Rival].Count))
	}
	slices.SortStableFunc(claim.Contests, func(a, b notice.Contest) int { return cmp.Compare(closeness(a), closeness(b)) })
	claim.Contests = claim.Contests[:min(len(claim.Contests), mostContests)]
	return claim
}

// sampleOf gives the rows of the sample that counted, with the columns that no flag has explained.
func (l *Log) sampleOf(c *collector) notice.Log {
	s, o := c.sample, &l.options
	log := notice.Log{Stride: s.Stride, Run: logfile.RunLength, File: c.reader.FileAt, Totals: c.trials > 0, Weighted: o.Propensity != "", Running: o.Cumulative}
	places, lanes := make(map[*tally]int, len(l.arms)), map[string]int{}
	for i, arm := range l.arms {
		if _, known := lanes[arm.group]; !known {
			lanes[arm.group] = len(lanes)
		}
		places[arm], log.Lanes = i, append(log.Lanes, lanes[arm.group])
	}
	kept := make([][]string, 0, len(s.Rows))
	log.Rows = make([]notice.Row, 0, len(s.Rows))
	var cells [][]byte
	for _, row := range s.Rows {
		cells = s.AskedCells(row, cells)
		arm, counted := places[c.byCell[string(c.keyOf(cells))]]
		if !counted || !c.passes(cells) {
			continue
		}
		if count, sum := c.rewardOf(cells); count > 0 && !math.IsNaN(sum) {
			kept, log.Rows = append(kept, row.Cells), append(log.Rows, notice.Row{Arm: arm, Line: row.Line, Count: count, Sum: sum})
		}
	}
	l.scale(&log)
	for at, name := range s.Columns {
		column := notice.Column{Name: name, Cell: func(row int) string { return kept[row][at] }}
		var flag string
		if asked := slices.Index(s.Asked, at); asked >= 0 {
			flag = c.columns[asked].Flag
		}
		switch flag {
		case "--arm", "--group", "--reward", "--trials", "--propensity", "--covariate":
		case "--unit":
			log.Unit = &column
		case "--time":
			log.Time = &column
		case "--series":
			log.Series = append(log.Series, column)
		default:
			log.Columns = append(log.Columns, column)
		}
	}
	return log
}

// scale brings the rewards of single rows to between 0 and 1.
func (l *Log) scale(log *notice.Log) {
	low, high := l.spec.Reward.Min, l.spec.Reward.Max
	for i := 0; l.options.anyReward() && i < len(log.Rows); i++ {
		low, high = min(low, log.Rows[i].Sum), max(high, log.Rows[i].Sum)
	}
	log.Width = high - low
	for i := 0; !log.Totals && i < len(log.Rows); i++ {
		log.Rows[i].Sum = min(max((log.Rows[i].Sum-low)/log.Width, 0), 1)
	}
}

// rewardOf reads a row once the log has been read. The sum is NaN if there is no reward.
func (c *collector) rewardOf(cells [][]byte) (count, sum float64) {
	v, cell := c.values, cells[rewardCell]
	if c.trials > 0 {
		sum, count = v.glance(string(cell), string(cells[c.trials]))
		if sum == 0 && v.words.read(string(cell)).missing {
			return 0, math.NaN()
		}
		return count, min(max(sum, 0), count)
	}
	x, plain := parsePlain(cell, v.decimal)
	if !plain || v.remapped {
		n, problem := v.read(cell)
		if n.missing || problem != "" {
			return 0, math.NaN()
		}
		if x = n.with[n.asFraction()]; v.decimal == '.' {
			x = n.with[point]
		} else if v.decimal == ',' {
			x = n.with[comma]
		}
	}
	return 1, x
}
