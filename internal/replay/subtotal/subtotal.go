// Package subtotal finds the lines of a report that are sums of its other lines.
//
// A line is a sum if its numbers add up and a label sets it apart from its parts. Numbers also add up by chance, so
// an unknown label must mark sums throughout the report.
package subtotal

import (
	"math"
	"slices"
)

// Line is a line of totals.
type Line struct {
	// Cells are trimmed, in the file's order, and without the two numbers.
	Cells []string
	// A number is 0 if its cell is blank, and NaN if it cannot be read.
	Trials, Successes float64
}

// Findings says what the lines are.
type Findings struct {
	// Sums has an entry for each line.
	Sums []bool
	// Suspects add up like a sum, and are labelled like any other line.
	Suspects []int
	// Merged has, for each column whose labels stand only on the first of their lines, the label of every line.
	Merged map[int][]string
}

// A match says little unless its line has at least so many trials, and a success.
const leastTrials = 30

type table struct {
	columns   []*column
	amounts   []amounts
	fractions bool
	sums      []bool
	// alike counts the lines that have the same numbers.
	alike    map[amounts]int
	suspects []int
}

// Find takes the places in Cells of the columns that name the arm and its group.
func Find(lines []Line, naming []int) Findings {
	if len(lines) == 0 {
		return Findings{}
	}
	t := &table{amounts: make([]amounts, len(lines)), sums: make([]bool, len(lines)), alike: map[amounts]int{}}
	for i, line := range lines {
		t.amounts[i] = amounts{line.Trials, line.Successes}
		t.alike[t.amounts[i]]++
		t.fractions = t.fractions || line.Successes > math.Floor(line.Successes)
	}
	for at := range lines[0].Cells {
		t.columns = append(t.columns, newColumn(lines, at, slices.Contains(naming, at)))
	}
	for at, c := range t.columns[:slices.Max(naming)+1] {
		c.unmerge(t.columns[at+1:])
	}
	t.takeHeadings()
	groupings := t.groupings()
	t.search(groupings)
	if t.takeInexact() {
		t.search(groupings)
	}
	t.takeBreakdowns()
	found := Findings{Sums: t.sums, Merged: map[int][]string{}}
	slices.Sort(t.suspects)
	found.Suspects = slices.DeleteFunc(slices.Compact(t.suspects), func(line int) bool { return t.sums[line] })
	for at, c := range t.columns {
		for _, l := range c.filled {
			if c.merged {
				found.Merged[at] = append(found.Merged[at], l.text)
			}
		}
	}
	return found
}

// live holds for a line that could be a sum, or a part of one.
func (t *table) live(line int) bool {
	return !t.sums[line] && t.amounts[line].trials > 0 && t.amounts[line].successes >= 0
}

func (t *table) marked(line int) bool {
	return slices.ContainsFunc(t.columns, func(c *column) bool {
		l := c.filled[line]
		return l.sum || l.hint && c.text || c.hasLearnt(l)
	})
}

func (t *table) nameless(line int) bool {
	return slices.ContainsFunc(t.columns, func(c *column) bool { return c.naming && c.filled[line].blank() })
}

// search repeats, since each level of sums that goes may uncover the next.
func (t *table) search(groupings [][][]int) {
	const mostLevels = 8
	for level, found := 0, true; found && level < mostLevels; level++ {
		found = false
		// Sums with a known label go first, so that a coincidence among their parts cannot hide them.
		for _, guess := range []bool{false, true} {
			found = t.sweep(guess, func(offer func(match) bool) { t.runs(slices.All(t.amounts), offer) }) || found
			found = t.sweep(guess, func(offer func(match) bool) { t.runs(slices.Backward(t.amounts), offer) }) || found
		}
		for _, groups := range groupings {
			found = t.sweep(true, func(offer func(match) bool) { t.keyed(groups, offer) }) || found
		}
	}
}

// sweep judges the matches of one pass over the lines, and reports whether any was a sum.
func (t *table) sweep(guess bool, pass func(offer func(match) bool)) (found bool) {
	var guesses []sign
	matched := map[int]bool{}
	pass(func(m match) bool {
		if len(m.parts) == 1 && !t.marked(m.line) || slices.ContainsFunc(m.parts, func(part int) bool { return t.sums[part] }) {
			return false
		}
		matched[m.line] = true
		switch s := t.signOf(m); {
		case s.strength == known:
			t.sums[m.line], found = true, true
			return true
		case guess && (s.strength == hinted || t.telling(m)):
			guesses = append(guesses, s)
			return s.strength > absent
		}
		return false
	})
	// A label marks sums only if most of its lines add up. One that equals another may be the sum of just that one.
	marks, covered := map[*label]bool{}, map[int]bool{}
	for _, s := range guesses {
		if _, judged := marks[s.label]; !judged && s.label != nil {
			marks[s.label] = t.mostly(s.label.lines, func(line int) bool { return !t.live(line) || matched[line] || t.alike[t.amounts[line]] > 1 })
		}
		if s.strength == bare || marks[s.label] {
			for _, line := range append(s.parts[:len(s.parts):len(s.parts)], s.line) {
				covered[line] = true
			}
		}
	}
	lines := t.liveLines()
	throughout := 2*len(covered) > lines
	for _, s := range guesses {
		switch {
		case s.strength == bare && throughout, marks[s.label] && (s.strength == hinted || throughout || t.sumsItsArm(s.match)):
			t.sums[s.line], found = true, true
			t.learn(s)
		case 2*len(s.parts) > lines || t.sumsItsArm(s.match) && t.amounts[s.line].successes >= leastTrials:
			t.suspects = append(t.suspects, s.line)
		}
	}
	return found
}

func (t *table) telling(m match) bool {
	return len(m.parts) > 1 && t.amounts[m.line].trials >= leastTrials && t.amounts[m.line].successes > 0
}

func (t *table) mostly(lines []int, holds func(int) bool) bool {
	count := 0
	for _, line := range lines {
		if holds(line) {
			count++
		}
	}
	return 2*count > len(lines)
}

func (t *table) liveLines() (count int) {
	for line := range t.amounts {
		if t.live(line) {
			count++
		}
	}
	return count
}

func (t *table) sameArm(a, b int) bool {
	return !slices.ContainsFunc(t.columns, func(c *column) bool { return c.naming && c.filled[a] != c.filled[b] })
}

// sumsItsArm holds if the parts are all the other lines of the line's arm.
func (t *table) sumsItsArm(m match) bool {
	others := 0
	for line := range t.amounts {
		if line != m.line && t.live(line) && t.sameArm(line, m.line) {
			if others++; others > len(m.parts) {
				return false
			}
		}
	}
	return others == len(m.parts) && !slices.ContainsFunc(m.parts, func(part int) bool { return !t.sameArm(part, m.line) })
}
