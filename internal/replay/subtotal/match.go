package subtotal

import (
	"iter"
	"math"
	"slices"
)

// match is a line whose numbers are the sums of those of its parts.
type match struct {
	line  int
	parts []int
}

type amounts struct{ trials, successes float64 }

func (a amounts) plus(b amounts) amounts {
	return amounts{a.trials + b.trials, a.successes + b.successes}
}
func (a amounts) minus(b amounts) amounts {
	return amounts{a.trials - b.trials, a.successes - b.successes}
}

// addsUp allows for shares of conversions, which a report rounds line by line.
func (t *table) addsUp(line int, sum amounts, parts int) bool {
	slack := 1e-6
	if t.fractions {
		slack = 0.051 * math.Sqrt(float64(parts+1))
	}
	return t.amounts[line].trials == sum.trials && math.Abs(t.amounts[line].successes-sum.successes) <= slack
}

// runs offers each line that is the sum of the lines just before it, in the order given. A line that the offer takes
// is no part of later sums, which is how nested sums are found.
func (t *table) runs(order iter.Seq2[int, amounts], offer func(match) (taken bool)) {
	var kept []int
	before, startAt := []amounts{{}}, map[float64]int{0: 0}
	for line, own := range order {
		if !t.live(line) {
			continue
		}
		all := before[len(kept)]
		if start, ok := startAt[all.trials-own.trials]; ok && t.addsUp(line, all.minus(before[start]), len(kept)-start) && offer(match{line, kept[start:]}) {
			continue
		}
		kept, before = append(kept, line), append(before, all.plus(own))
		startAt[all.trials+own.trials] = len(kept)
	}
}

// groupings divides the lines in each way by which a report may have summed them: by no column, by one, by one and
// the arm, or by all but one.
func (t *table) groupings() [][][]int {
	const mostKeys = 6
	var keys []*column
	arm := 0
	for _, c := range t.columns {
		if c.key && c.naming {
			keys, arm = append(keys, c), arm|1<<len(keys)
		} else if c.key && len(keys) < mostKeys {
			keys = append(keys, c)
		}
	}
	all := 1<<len(keys) - 1
	var sets []int
	for i := range keys {
		sets = append(sets, all&^(1<<i), arm|1<<i, 1<<i)
	}
	sets = append(sets, arm, 0)
	var groupings [][][]int
	for i, set := range sets {
		if slices.Index(sets, set) == i {
			groupings = append(groupings, groupBy(keys, set, len(t.amounts)))
		}
	}
	return groupings
}

func groupBy(keys []*column, set, lines int) [][]int {
	type step struct {
		group int
		by    *label
	}
	group, count := make([]int, lines), 1
	for k, c := range keys {
		if set>>k&1 == 0 {
			continue
		}
		next := map[step]int{}
		for line, l := range c.filled {
			g, known := next[step{group[line], l}]
			if !known {
				g = len(next)
				next[step{group[line], l}] = g
			}
			group[line] = g
		}
		count = len(next)
	}
	groups := make([][]int, count)
	for line, g := range group {
		groups[g] = append(groups[g], line)
	}
	return groups
}

// keyed offers each line that is the sum of the rest of its group, wherever they stand. It offers the sum of another
// group only where so many tries would not find one by chance, or the line is marked.
func (t *table) keyed(groups [][]int, offer func(match) (taken bool)) {
	const fewLines, manyTrials, mostTries = 200, 1000, 4
	type total struct {
		amounts
		parts []int
	}
	byTrials := map[float64][]total{}
	for _, lines := range groups {
		sum := total{parts: lines}
		if slices.ContainsFunc(lines, func(line int) bool { return !t.live(line) }) {
			sum.parts = slices.DeleteFunc(slices.Clone(lines), func(line int) bool { return !t.live(line) })
		}
		for _, line := range sum.parts {
			sum.amounts = sum.plus(t.amounts[line])
		}
		for i, line := range sum.parts {
			if t.addsUp(line, sum.minus(t.amounts[line]), len(sum.parts)) && offer(match{line, slices.Concat(sum.parts[:i], sum.parts[i+1:])}) {
				break
			}
		}
		if len(t.amounts) <= fewLines || len(byTrials[sum.trials]) < mostTries {
			byTrials[sum.trials] = append(byTrials[sum.trials], sum)
		}
	}
	for line, own := range t.amounts {
		if !t.live(line) || !t.marked(line) && (len(t.amounts) > fewLines || own.trials < manyTrials) {
			continue
		}
		for _, sum := range byTrials[own.trials] {
			if t.addsUp(line, sum.amounts, len(sum.parts)) && !slices.Contains(sum.parts, line) && offer(match{line, sum.parts}) {
				break
			}
		}
	}
}
