package subtotal

import (
	"maps"
	"math"
	"slices"
)

// takeBreakdowns takes the sections that count the same units again in another way, as by device after by day.
// A section's lines say "all", or nothing, in the same columns. The one with the most lines stays.
func (t *table) takeBreakdowns() {
	// Platforms count each breakdown apart, so they agree only nearly.
	const slack = 0.01
	type section struct {
		lines []int
		byArm map[string]amounts
	}
	sections := map[string]*section{}
	for line, own := range t.amounts {
		if !t.live(line) {
			continue
		}
		var arm, open string
		for at, c := range t.columns {
			if l := c.filled[line]; c.naming {
				arm += l.text + "\x00"
			} else if c.key && (l.sum || l.blank() || len(l.words) > 0 && hintWords[l.words[0]]) {
				open += string(rune(at))
			}
		}
		if sections[open] == nil {
			sections[open] = &section{byArm: map[string]amounts{}}
		}
		s := sections[open]
		s.lines, s.byArm[arm] = append(s.lines, line), s.byArm[arm].plus(own)
	}
	var finest *section
	for _, open := range slices.Sorted(maps.Keys(sections)) {
		if finest == nil || len(sections[open].lines) > len(finest.lines) {
			finest = sections[open]
		}
	}
	near := func(a, b amounts) bool {
		return a.trials >= leastTrials && math.Abs(a.trials-b.trials) <= slack*a.trials && math.Abs(a.successes-b.successes) <= slack*a.successes
	}
	for _, s := range sections {
		if s != finest && len(finest.lines) >= 2*len(finest.byArm) && maps.EqualFunc(s.byArm, finest.byArm, near) {
			for _, line := range s.lines {
				t.sums[line] = true
			}
		}
	}
}
