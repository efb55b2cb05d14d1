package subtotal

import (
	"math"
	"slices"
	"strconv"
)

// strength says how clearly its labels set a line apart from its parts.
type strength int

const (
	absent  strength = iota // It is labelled like them: the next day, or the next ad.
	bare                    // Nothing tells any of them apart.
	unknown                 // It has a label of another form.
	hinted                  // It has a blank, or a word such as "all".
	known                   // It has a word for a sum.
)

// sign is the clearest label of a match.
type sign struct {
	match
	strength strength
	column   *column
	label    *label
}

func (t *table) signOf(m match) sign {
	best, differs := sign{match: m}, false
	for _, c := range t.columns {
		own := c.filled[m.line]
		shared := func(part int) bool { return c.filled[part] == own }
		if slices.ContainsFunc(m.parts, shared) {
			differs = differs || c.key && slices.ContainsFunc(m.parts, func(part int) bool { return !shared(part) })
			continue
		}
		s := t.strengthOf(c, m)
		if s < hinted && c.naming && len(m.parts) == 1 {
			return sign{match: m} // Two arms are level.
		}
		if s > best.strength {
			best = sign{m, s, c, own}
		}
		differs = differs || c.naming || !own.number || counts(own)
	}
	if best.strength == absent && !differs {
		best.strength = bare
	}
	return best
}

// counts holds for a number that may be that of a day or a week, and not a measure.
func counts(l *label) bool {
	n, err := strconv.Atoi(l.text)
	return err == nil && (n <= 366 || n > 1e7)
}

// strengthOf judges a label that none of the parts has.
func (t *table) strengthOf(c *column, m match) strength {
	own, single := c.filled[m.line], len(m.parts) == 1
	switch {
	case own.sum && (!single || own.heading() || t.repeats(own, m.parts[0])), c.hasLearnt(own):
		return known
	case own.blank() && !c.text && !c.key:
		return absent // Some measures have no sum.
	case own.hint && (!single || c.naming || !own.blank()):
		return hinted
	case single || own.number || slices.ContainsFunc(m.parts, func(part int) bool { return own.like(c.filled[part]) }):
		return absent
	}
	return unknown
}

// repeats holds if a label adds to its word for a sum only what labels a line, as "A Total" does and "Total Care" does not.
func (t *table) repeats(l *label, line int) bool {
	return !slices.ContainsFunc(l.rest, func(word string) bool {
		return !slices.ContainsFunc(t.columns, func(c *column) bool {
			return c.filled[line].text == word || slices.Contains(c.filled[line].words, word)
		})
	})
}

// learn takes the words of a sum's label that its parts lack, so as to know the sums that are too small to show themselves.
func (t *table) learn(s sign) {
	if s.label == nil || !t.telling(s.match) {
		return
	}
	if s.label.blank() {
		s.column.learnt[""] = true
	}
	for _, word := range s.label.words {
		if len(word) > 2 && !slices.ContainsFunc(s.parts, func(part int) bool {
			return slices.ContainsFunc(t.columns, func(c *column) bool { return slices.Contains(c.filled[part].words, word) })
		}) {
			s.column.learnt[word] = true
		}
	}
}

// takeHeadings takes the lines whose labels leave no doubt, whatever their numbers: an account's total may cover ads
// that the report leaves out.
func (t *table) takeHeadings() {
	for line, own := range t.amounts {
		nameless, unread := t.nameless(line), math.IsNaN(own.trials+own.successes)
		t.sums[line] = nameless && own.trials == 0 && own.successes == 0 || slices.ContainsFunc(t.columns, func(c *column) bool {
			l := c.filled[line]
			return l.heading() && (c.naming || nameless) || l.sum && len(l.rest) == 0 && (nameless || unread) || unread && c.naming && (l.sum || l.hint)
		})
	}
}

// takeInexact takes the sums that do not add up, as when users are counted once over several devices, and averages.
func (t *table) takeInexact() (found bool) {
	var all amounts
	lines := 0.0
	plain := func(line int) bool {
		return t.live(line) && !slices.ContainsFunc(t.columns, func(c *column) bool {
			l := c.filled[line]
			return l.sum && len(l.rest) == 0 || c.naming && l.hint && (l.blank() || averageWords[l.words[0]])
		})
	}
	for line, own := range t.amounts {
		if plain(line) {
			all, lines = all.plus(own), lines+1
		}
	}
	for line, own := range t.amounts {
		if !t.live(line) {
			continue
		}
		if t.nameless(line) && lines > 0 && own.trials >= all.trials || slices.ContainsFunc(t.columns, func(c *column) bool {
			l := c.filled[line]
			average := c.naming && len(l.words) == 1 && averageWords[l.words[0]]
			return l.sum && (t.exceeds(c, line, line-1) || t.exceeds(c, line, line+1)) ||
				average && math.Abs(own.trials-all.trials/lines) <= 0.5 && math.Abs(own.successes-all.successes/lines) <= 0.5
		}) {
			t.sums[line], found = true, true
		}
	}
	return found
}

// exceeds holds if a line, which has a word for a sum in a column, is larger than a neighbour that could be its part.
func (t *table) exceeds(c *column, line, neighbour int) bool {
	return neighbour >= 0 && neighbour < len(t.amounts) && t.live(neighbour) && !c.filled[neighbour].sum &&
		t.amounts[line].trials > t.amounts[neighbour].trials && t.repeats(c.filled[line], neighbour) && (c.naming || t.sameArm(line, neighbour))
}
