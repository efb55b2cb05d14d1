// Package notice looks at a log's other columns for signs that its rows are not what the test takes them for.
//
// It goes by their content, and never reads a name. Each check asks two things. Is the pattern there, beyond chance?
// That is what keeps healthy logs clear. And would the claim survive an analysis that allows for it?
package notice

import (
	"math"
	"runtime"
	"slices"

	"golang.org/x/sync/errgroup"
)

// Log is a log, or a sample of one.
type Log struct {
	Rows []Row
	// Columns are those that no flag names.
	Columns []Column
	// Lanes numbers each arm's lane. Arms of different lanes are never compared.
	Lanes []int
	// Stride is how many rows each one stands for, and Run how many consecutive ones were sampled at a time.
	Stride, Run int
	// File numbers the file that has a line.
	File func(line int) int
	// Totals says that a row sums up binary rewards.
	Totals bool
	// Width is that of the rewards' range before they were scaled.
	Width float64

	// The rest is what flags have said. Unit and Time are nil unless they were given.
	Unit, Time *Column
	// Weighted says that propensities allow for any change in the arms' shares.
	Weighted bool
	// Running says that the rows are running totals, of the Series within each arm.
	Running bool
	Series  []Column
}

// Row has Count rewards from 0 to 1, of which higher are better unless the claim says otherwise.
type Row struct {
	Arm, Line  int
	Count, Sum float64
}

// Column gives the text of each row.
type Column struct {
	Name string
	Cell func(row int) string
}

// Claim is what the result says: that no rival beats a chosen arm by more than Slack.
type Claim struct {
	Contests []Contest
	Slack    float64
	Minimize bool
	Proved   bool
	// Need is about how many standard errors the test takes.
	Need float64
}

// Contest is a swap, with the chosen arm's mean less the rival's over the whole log.
type Contest struct {
	Chosen, Rival int
	Difference    float64
}

// Kind is a pattern.
type Kind int

// The patterns.
const (
	SharesByTime  Kind = iota + 1 // The arms' shares change along a column of times.
	SharesByOrder                 // They change along the rows.
	SharesByFile                  // They differ between the log's files.
	SharesByValue                 // They differ by some other column, as the rewards do.
	Repeats                       // Ids repeat.
	Events                        // Ids repeat, with a row for each thing that a unit did.
	Crossovers                    // Ids come in several arms.
	Copies                        // Rows share a fine time, an arm and a reward.
	Propensity                    // A column holds the chance that each row's arm had.
	RunningTotals                 // Totals only grow.
	Dispersion                    // Lines of totals vary too much, even within the periods or steps that flags gave.
)

// Finding is a pattern that is there beyond chance.
type Finding struct {
	Kind Kind
	// Matters says that the claim may not survive it.
	// Unsure says that it may not, if the column was known before the arm, which the column gives no reason to think.
	Matters, Unsure bool
	// Column is where it shows. For running totals it is that of the times, if some fall, and Series tells them apart.
	Column string
	Series []string
	// Contest is the one that it puts most at risk, and Z that contest's standard errors once it is allowed for.
	Contest Contest
	Z       float64
	// Least and Most are the chosen arm's share of the contest's units, in the parts of the log where it is extreme.
	Least, Most float64
	// Values counts the column's different cells, and Common is the one with the most units.
	Values int
	Common string
	// Blanks are its ways of writing nothing, which a flag that names it may refuse.
	Blanks []string
	// Form names what the column holds in place of plain chances.
	Form string
	// Excess is the variance of lines of totals, as a multiple of the binomial one.
	Excess float64
	// Ambiguous says that dates read both ways, and MonthFirst which of them spans less time.
	Ambiguous, MonthFirst bool
}

// Report is what was noticed.
type Report struct {
	Findings []Finding
	// Explained says that lines of totals vary no more than the claim can bear, once like is compared with like.
	Explained bool
}

// chance is the most that one family of tests, over all columns and contests, finds in a log with nothing to find.
const chance = 0.003

type inspection struct {
	Log
	Claim
	columns []*column
	byArm   [][]int32
	order   []int32
	// periods is the time that was given, or one period for all rows.
	periods *strata
	// clustering is how many rows each unit stands for in a test of shares.
	clustering float64
}

// Inspect runs every check that applies.
func Inspect(log Log, claim Claim) Report {
	if len(claim.Contests) == 0 || len(log.Rows) < 2 {
		return Report{}
	}
	if log.Running {
		log = log.increments()
	}
	if log.Unit != nil {
		log = log.byUnit()
	}
	in := newInspection(log, claim)
	var report Report
	add := func(f *Finding) (matters bool) {
		if f != nil {
			report.Findings = append(report.Findings, *f)
		}
		return f != nil && f.Matters
	}
	if in.Totals && !in.Running && add(in.runningTotals()) {
		return Report{Findings: report.Findings, Explained: true}
	}
	if !in.Totals {
		add(in.repeats())
	}
	if !in.Weighted && !add(in.propensity()) {
		add(in.shares())
	}
	if report.Explained = in.Totals && in.explained(); in.Totals && !report.Explained && (in.Time != nil || in.Running) {
		add(in.dispersion())
	}
	return report
}

func newInspection(log Log, claim Claim) *inspection {
	in := &inspection{Log: log, Claim: claim, columns: make([]*column, len(log.Columns)), byArm: make([][]int32, len(log.Lanes)), clustering: 1}
	for i, row := range in.Rows {
		in.byArm[row.Arm] = append(in.byArm[row.Arm], int32(i))
	}
	var work errgroup.Group
	work.SetLimit(runtime.GOMAXPROCS(0))
	for i, c := range log.Columns {
		work.Go(func() error {
			in.columns[i] = newColumn(c, len(in.Rows))
			return nil
		})
	}
	in.periods = &strata{of: make([]int32, len(in.Rows)), count: 1}
	if log.Time != nil {
		in.periods = newColumn(*log.Time, len(in.Rows)).periods()
	}
	_ = work.Wait()
	in.columns = slices.DeleteFunc(in.columns, func(c *column) bool { return len(c.texts) < 2 })
	return in
}

// z counts the standard errors by which a difference of means supports the claim.
func (in *inspection) z(difference, variance float64) float64 {
	if in.Minimize {
		difference = -difference
	}
	return (difference + in.Slack) / math.Sqrt(max(variance, 1e-300))
}

// undone holds if allowing for a pattern takes a real part of the evidence, and leaves less than the test needs.
// The allowance is rough, so where it takes most of the evidence, the rest is not trusted either.
func (in *inspection) undone(before, after float64) bool {
	return after < max(in.Need, before/2) && after < before-in.Need/10
}

// graver picks the finding to report.
func graver(a, b *Finding) *Finding {
	if a == nil || b != nil && (b.Matters && !a.Matters || b.Matters == a.Matters && b.Z < a.Z) {
		return b
	}
	return a
}

// keep leaves only some rows, in the order given.
func (l Log) keep(rows []int, changed []Row) Log {
	pick := func(c Column) Column { return Column{c.Name, func(row int) string { return c.Cell(rows[row]) }} }
	l.Rows, l.Columns = changed, slices.Clone(l.Columns)
	for i, c := range l.Columns {
		l.Columns[i] = pick(c)
	}
	for _, given := range []**Column{&l.Time, &l.Unit} {
		if *given != nil {
			*given = new(pick(**given))
		}
	}
	return l
}
