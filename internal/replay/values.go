package replay

import (
	"bytes"
	"fmt"
	"math"
	"slices"
	"unicode"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/internal/logfile"
	"github.com/bestbasis/bestbasis/internal/status"
)

// mostTrials keeps every total exact in a float64.
const mostTrials = 1e15

// longestWord is the longest cell that a message offers to give a meaning.
const longestWord = 60

// values reads the numeric cells of rows into tallies.
//
// A cell such as 1,234 has two readings. Its row waits until some other cell, such as 0,5 or 1,234,567, has shown
// which decimal mark the file uses. So the reading depends neither on the order of the rows nor on the range.
type values struct {
	reader    *logfile.Reader
	dialect   logfile.Dialect
	columns   [2]string // The reward, and the trials if there are any.
	low, high float64
	// ranged says that a range was given, and binary that a spec allows only 0 and 1.
	ranged, binary bool
	// unbounded says that rewards may lie outside the range too.
	unbounded bool
	// caps says that a value outside the range counts as the nearer end, and capped how many did.
	caps   bool
	capped int64
	// blanks has the ways in which the log writes a missing reward.
	blanks map[string]bool
	// fractions says that some line of totals had a share of a success.
	fractions bool

	words vocabulary
	known map[string]number
	// remapped says that --value has given a plain number another meaning.
	remapped bool

	forced bool
	shown  [2]bool
	// decimal is the mark that the file uses, or 0 while that is open.
	decimal byte
	// unmarked says that some count, or some reward other than 0, was written without any mark.
	unmarked bool
	waiting  []entry
	// firstOpen is the first row with two readings, whether it waited or not, and firstText its cells.
	firstOpen entry
	firstText [2]string
	units     float64
}

// entry is a row's reward and trials, with each decimal mark.
type entry struct {
	arm     *tally
	line    int
	numbers [2]number
}

func newValues(o *Options, reward api.Reward) (*values, error) {
	words, err := newVocabulary(o.Values, o.Trials != "")
	if err != nil {
		return nil, err
	}
	v := &values{
		columns: [2]string{o.Reward, o.Trials}, low: reward.Min, high: reward.Max, words: words, known: map[string]number{}, blanks: map[string]bool{},
		ranged: reward.Kind == api.Bounded, binary: o.Spec != nil && reward.Kind == api.Binary, caps: reward.Cap,
	}
	v.unbounded = o.anyReward()
	v.ranged = v.ranged || v.unbounded
	for word := range words {
		_, plain := parsePlain([]byte(word), '.')
		v.remapped = v.remapped || plain
	}
	switch o.Decimal {
	case "point", ".":
		v.show(point)
	case "comma", ",":
		v.show(comma)
	case "":
	default:
		return nil, fmt.Errorf("--decimal: give point or comma, not %q", o.Decimal)
	}
	v.forced = o.Decimal != ""
	return v, nil
}

func (v *values) start(reader *logfile.Reader) { v.reader, v.dialect = reader, reader.Dialect }

// turnTo keeps what files of one dialect show about the decimal mark from being applied to those of another.
func (v *values) turnTo(dialect logfile.Dialect) error {
	if dialect == v.dialect {
		return nil
	}
	err := v.finish()
	v.dialect, v.firstOpen, v.unmarked = dialect, entry{}, false
	if clear(v.known); !v.forced {
		v.shown, v.decimal = [2]bool{}, 0
	}
	return err
}

func (v *values) counts() bool { return v.columns[1] != "" }

// show notes a cell that has only one reading.
func (v *values) show(m mark) {
	if v.shown[m] = true; v.shown[1-m] {
		v.decimal = 0
	} else {
		v.decimal = ".,"[m]
	}
}

func (v *values) addReward(arm *tally, cell []byte, line int) error {
	x, plain := parsePlain(cell, v.decimal)
	v.unmarked = v.unmarked || plain && x != 0 && v.decimal == 0
	firstOpen := len(cell) > 4 && cell[len(cell)-4] == v.decimal && v.firstOpen.arm == nil && math.Abs(x) >= 1 && math.Abs(x) < 1000
	if plain && !firstOpen && !v.remapped && v.possible(x) {
		arm.rewards.add(x, v.low, v.high)
		return nil
	}
	return v.addCells(arm, line, cell)
}

func (v *values) addTotals(arm *tally, successCell, trialsCell []byte, line int) error {
	successes, successesPlain := parsePlain(successCell, 0)
	trials, trialsPlain := parsePlain(trialsCell, 0)
	v.unmarked = v.unmarked || successesPlain || trialsPlain
	if successesPlain && trialsPlain && !v.remapped {
		return v.countTotals(arm, line, definite(successes), definite(trials), point)
	}
	return v.addCells(arm, line, successCell, trialsCell)
}

func (v *values) possible(x float64) bool {
	return x == v.low || x == v.high || x > v.low && x < v.high && !v.binary || v.unbounded && math.Abs(x) <= largestReward
}

// addCells takes a row that is not plain.
func (v *values) addCells(arm *tally, line int, cells ...[]byte) error {
	e, open := entry{arm: arm, line: line}, false
	for i, cell := range cells {
		n, problem := v.read(cell)
		if v.counts() && problem == "" {
			n, problem = v.asCount(n, i == 0, cells[1])
		}
		if problem != "" {
			return fault(v.reader, line, v.columns[i], string(cell), problem)
		}
		if n.missing && !n.given && i == 0 && len(v.blanks) < mostListed && !v.blanks[string(cell)] {
			v.blanks[logfile.Trim(string(cell))] = true
		}
		e.numbers[i], open = n, open || n.with[point] != n.with[comma]
	}
	if open && v.firstOpen.arm == nil {
		v.firstOpen = e
		for i, cell := range cells {
			v.firstText[i] = string(cell)
		}
	}
	if open && v.decimal == 0 {
		v.waiting = append(v.waiting, e)
		return nil
	}
	if v.decimal == ',' {
		return v.count(e, comma)
	}
	return v.count(e, point)
}

// read gives a cell's readings, which are equal if it has only one, or says what is wrong with it.
func (v *values) read(cell []byte) (n number, problem string) {
	n, known := v.known[string(cell)]
	if known {
		return n, ""
	}
	if string(cell) == logfile.UnsavedFormula {
		return n, logfile.UnsavedFormulaProblem
	}
	typed := v.dialect.Typed && !v.forced
	if x, plain := parsePlain(cell, '.'); plain && typed && !v.remapped {
		n = definite(x)
	} else if n = v.words.read(string(cell)); typed && n.reads(point) && !bytes.ContainsRune(cell, ',') {
		n.with[comma] = n.with[point]
	}
	if !n.reads(point) && !n.reads(comma) {
		word := logfile.Trim(string(cell))
		if len(word) > longestWord {
			return n, "is not a number"
		}
		return n, fmt.Sprintf("is not a number; say what it means, as in --value %s, --value %s or --value %s",
			shellWord(word+"=1"), shellWord(word+"=0"), shellWord(word+"=NA"))
	}
	for m, x := range n.with {
		if n.percent && max(-v.low, v.high) <= 1 {
			n.with[m] = x / 100
		}
	}
	if v.counts() && (n.percent || bytes.ContainsFunc(cell, func(r rune) bool { return unicode.Is(unicode.Sc, r) })) {
		return n, "is no count, and with --trials both columns hold counts"
	}
	if !v.ranged && !v.counts() && min(n.with[point], n.with[comma]) == 1 {
		n = definite(1) // 1.000 among zeros.
	}
	if n.reads(point) != n.reads(comma) {
		only := point
		if n.reads(comma) {
			only = comma
		}
		if v.forced && !v.shown[only] {
			return n, "does not fit the decimal mark that --decimal gives"
		}
		v.show(only)
		n = definite(n.with[only])
	}
	if len(v.known) < mostRemembered {
		v.known[string(cell)] = n
	}
	return n, ""
}

// asCount narrows the readings of a cell in a line of totals. Trials are whole, and successes are no more than they.
func (v *values) asCount(n number, successes bool, trialsCell []byte) (_ number, problem string) {
	fraction := n.asFraction()
	x, thousands := n.with[fraction], n.with[1-fraction]
	switch {
	case successes && x != thousands && !v.forced:
		if _, trials := v.glance("", string(trialsCell)); thousands > trials && x != math.Trunc(x) {
			return definite(x), ""
		}
	case successes || x == math.Trunc(x):
	case x == thousands:
		return n, "is not a whole number, and counts trials"
	case v.forced && !v.shown[1-fraction]:
		return n, "does not fit the decimal mark that --decimal gives"
	default:
		v.show(1 - fraction)
		return definite(thousands), ""
	}
	return n, ""
}

func (v *values) count(e entry, m mark) error {
	if v.counts() {
		return v.countTotals(e.arm, e.line, e.numbers[0], e.numbers[1], m)
	}
	x := e.numbers[0].with[m]
	switch {
	case e.numbers[0].missing:
		e.arm.missing++
	case v.possible(x):
		e.arm.rewards.add(x, v.low, v.high)
	case v.caps && (x < v.low || x > v.high):
		v.capped++
		e.arm.rewards.add(min(max(x, v.low), v.high), v.low, v.high)
	case v.unbounded:
		return v.faultOf(e.line, 0, x, fmt.Sprintf("is beyond the limit of ±%g", largestReward))
	case v.ranged:
		return v.faultOf(e.line, 0, x, fmt.Sprintf("is outside the range %v:%v; add --cap to count such values as the nearer end. "+
			"A wider range would take more rows, and must not be fitted to the log", v.low, v.high))
	case x > 0 && x < 1:
		return v.faultOf(e.line, 0, x, "is neither 0 nor 1, as the spec's binary rewards must be; give --range 0:1")
	default:
		return v.faultOf(e.line, 0, x, "is outside 0 to 1; give --range LO:HI, the lowest and highest reward that could occur, "+
			"or --trials COL if a line holds totals, or --cap to count such values as the nearer end")
	}
	return nil
}

func (v *values) countTotals(arm *tally, line int, successCount, trialCount number, m mark) error {
	successes, trials := successCount.with[m], trialCount.with[m]
	switch v.units += trials; {
	case successes < 0 && !v.caps:
		return v.faultOf(line, 0, successes, "is negative, and with --trials it counts successes; add --cap to count it as 0")
	case trials < 0:
		return v.faultOf(line, 1, trials, "is negative, and counts trials")
	case v.units > mostTrials:
		return v.faultOf(line, 1, trials, fmt.Sprintf("takes the log past the limit of %s trials", status.Count(mostTrials)))
	case trialCount.missing && successes == 0: // An ad that did not run.
	case trialCount.missing:
		arm.unsized++
	case successCount.missing:
		arm.missing += int64(trials)
	case successes > trials && !v.caps:
		return v.faultOf(line, 0, successes, fmt.Sprintf("is more successes than the %.0f trials in column %s; "+
			"if the two columns are the right way round, add --cap to count one success for each trial", trials, logfile.Quote(v.columns[1])))
	default:
		if successes < 0 || successes > trials {
			successes = min(max(successes, 0), trials)
			v.capped++
		}
		// Of all rewards from 0 to 1 with this sum, these have the largest sum of squares, and so prove the least.
		whole, share := math.Modf(successes)
		arm.rewards.highs += int64(whole)
		arm.rewards.lows += int64(trials - math.Ceil(successes))
		if share > 0 {
			v.fractions = true
			arm.rewards.add(share, 0, 1)
		}
		arm.spread.add(successes, trials)
	}
	return nil
}

func (v *values) faultOf(line, column int, x float64, problem string) error {
	return fault(v.reader, line, v.columns[column], fmt.Sprintf("%.15g", x), problem)
}

// finish counts the rows that waited.
func (v *values) finish() error {
	first := v.firstOpen
	if first.arm == nil {
		return nil
	}
	m, settled := v.usualMark(first)
	if !settled || slices.ContainsFunc(v.waiting, func(e entry) bool { other, ok := v.usualMark(e); return !ok || other != m }) {
		i := first.openCell()
		return fault(v.reader, first.line, v.columns[i], v.firstText[i], fmt.Sprintf("may be %v or %v; give --decimal point for the first, or --decimal comma",
			first.numbers[i].with[point], first.numbers[i].with[comma]))
	}
	for _, e := range v.waiting {
		if err := v.count(e, m); err != nil {
			return err
		}
	}
	v.waiting = nil
	return nil
}

func (e entry) openCell() int {
	return slices.IndexFunc(e.numbers[:], func(n number) bool { return n.with[point] != n.with[comma] })
}

// usualMark settles a row that waited: by the rest of the file, or else by custom where that is beyond doubt.
func (v *values) usualMark(e entry) (m mark, settled bool) {
	n := e.numbers[e.openCell()]
	written := n.asFraction()
	switch {
	case v.shown[point] && v.shown[comma]:
		return point, false
	case v.shown[point]:
		return point, true
	case v.shown[comma]:
		return comma, true
	case v.counts():
		// Beside 50000, 21.375 may well be a share of conversions.
		x, foreign := n.with[written], (written == comma) != v.dialect.Semicolons
		return 1 - written, v.unmarked && (x == math.Trunc(x) || foreign) || written == comma && !v.dialect.Semicolons
	case written == point:
		// Beside 850, 1.234 may well be over a thousand.
		return point, !v.dialect.Semicolons && !v.unmarked || !v.possible(n.with[comma])
	}
	return comma, v.dialect.Semicolons
}
