package subtotal

import (
	"regexp"
	"slices"
	"strings"
	"unicode"
)

// The arithmetic finds a sum under any label. These words only lower the evidence that it takes.
var (
	sumWords = setOf(`total totals subtotal subtotals sum summe gesamt gesamtsumme gesamtergebnis ergebnis zwischensumme insgesamt
		totale totaal subtotaal eindtotaal totalt totaux totales totais somme suma summa toplam razem celkem yhteensä összesen
		итого итог всего σύνολο 合計 合计 总计 總計 総計 小計 小计 集計 합계 총계 소계`)
	qualifiers = setOf("grand sub sous overall general général generale geral genel общий")
	// hintWords are as likely to be the name of a segment or an arm.
	hintWords    = setOf("all alle tous tout todos todo tutti overall combined both null none na nan average mean")
	averageWords = setOf("average mean")
	armWords     = setOf("control holdout baseline placebo")

	serial  = regexp.MustCompile(`\d+|\b[a-z]\b`)
	numeric = regexp.MustCompile(`^[-+(<>\p{Sc} ]*\d[\d.,' \x{a0}\x{202f}]*[%)\p{Sc} ]*$`)
)

func setOf(words string) map[string]bool {
	set := map[string]bool{}
	for word := range strings.FieldsSeq(words) {
		set[word] = true
	}
	return set
}

// label is one of the different cells of a column.
type label struct {
	text  string
	words []string
	// rest has the words that remain without those for a sum.
	rest []string
	// sum says that it has a word for a sum, and hint that it is blank or has nothing but a hint of one.
	sum, hint bool
	number    bool
	lines     []int
}

func newLabel(text string) *label {
	l := &label{text: text, number: numeric.MatchString(text)}
	if l.number {
		return l
	}
	l.words = strings.FieldsFunc(strings.ToLower(text), func(r rune) bool { return !unicode.IsLetter(r) && !unicode.IsDigit(r) })
	l.sum = slices.ContainsFunc(l.words, func(w string) bool { return sumWords[w] })
	l.hint = l.blank() || len(l.words) == 1 && hintWords[l.words[0]]
	if l.sum {
		l.rest = slices.DeleteFunc(slices.Clone(l.words), func(w string) bool { return sumWords[w] || qualifiers[w] })
	}
	return l
}

// blank includes the dashes that stand for nothing.
func (l *label) blank() bool { return strings.Trim(l.text, "-–—* ") == "" }

// heading holds for a label such as "Total: Search".
func (l *label) heading() bool {
	first, _, cut := strings.Cut(l.text, ":")
	return l.sum && cut && sumWords[strings.ToLower(strings.TrimSpace(first))]
}

// like holds for labels of one series, such as two dates, or "Ad B" and "Ad C".
func (l *label) like(other *label) bool {
	if l.number || other.number {
		return l.number == other.number
	}
	pattern := func(l *label) string { return serial.ReplaceAllString(strings.ToLower(l.text), "#") }
	return pattern(l) == pattern(other) || slices.ContainsFunc(l.words, func(w string) bool { return armWords[w] }) && !l.sum
}

// Named reports whether a cell is nothing but a word for a sum, or a heading such as "Total: Search".
func Named(cell string) bool {
	l := newLabel(cell)
	return l.sum && len(l.rest) == 0 || l.heading()
}

// Hinted reports whether a cell could label a sum, and could as well name an arm.
func Hinted(cell string) bool {
	l := newLabel(cell)
	return l.sum || l.hint
}

// column holds a label for each line.
type column struct {
	cells []*label
	// filled is cells, with a merged label repeated on each of its lines.
	filled []*label
	naming bool
	// text says that most cells are no numbers, and key that lines can be grouped by them.
	text, key bool
	merged    bool
	// learnt has the words that have marked a sum in this column. A blank is the word "".
	learnt map[string]bool
}

func newColumn(lines []Line, at int, naming bool) *column {
	c := &column{cells: make([]*label, len(lines)), naming: naming, learnt: map[string]bool{}}
	labels, numbers, words := map[string]*label{}, 0, 0
	for i, line := range lines {
		l := labels[line.Cells[at]]
		if l == nil {
			l = newLabel(line.Cells[at])
			labels[l.text] = l
		}
		if c.cells[i], l.lines = l, append(l.lines, i); l.number {
			numbers++
		} else if !l.blank() {
			words++
		}
	}
	c.filled, c.text = c.cells, naming || words > numbers
	c.key = len(labels) > 1 && (c.text || 2*len(labels) <= len(lines))
	return c
}

func (c *column) hasLearnt(l *label) bool {
	return len(c.learnt) > 0 && (l.blank() && c.learnt[""] || slices.ContainsFunc(l.words, func(w string) bool { return c.learnt[w] }))
}

// unmerge fills a column in which a label stands only on the first of its lines, as in a pivot table.
// The lines under it must differ in one of the inner columns.
func (c *column) unmerge(inner []*column) {
	named, continued := 0, 0
	for i, l := range c.cells {
		if l.text == "" || l.sum {
			continue
		}
		if named++; i+1 == len(c.cells) {
			break
		}
		if c.cells[i+1] == l {
			return
		}
		if c.cells[i+1].text == "" && slices.ContainsFunc(inner, func(other *column) bool {
			next := other.cells[i+1]
			return other.key && !next.blank() && !next.sum && next != other.cells[i]
		}) {
			continued++
		}
	}
	if c.merged = continued > 0 && 2*continued >= named; !c.merged {
		return
	}
	c.filled = slices.Clone(c.cells)
	for i := 1; i < len(c.filled); i++ {
		if c.filled[i].text == "" {
			c.filled[i] = c.filled[i-1]
		}
	}
}
