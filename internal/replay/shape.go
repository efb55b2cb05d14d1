package replay

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/internal/logfile"
	"github.com/bestbasis/bestbasis/internal/replay/dates"
	"github.com/bestbasis/bestbasis/solver"
)

// leastPropensity keeps the squares of weights far from overflowing.
const leastPropensity = 1e-30

// shape reads the rows of a log that is more than a heap of independent units: one with --unit, --time, --propensity,
// --cumulative or --covariate. Rows pass through units or running, if there is one, on their way to the counter.
type shape struct {
	rows    *collector
	options *Options
	spec    *api.Spec
	// The cells of a row that the flags name, or 0.
	unitCell, timeCell, propensityCell int
	seriesCells                        []int

	members  []member
	memberOf map[*tally]int
	// groups has the group of each of a spec's arms.
	groups map[string]string

	dates dates.Column
	// scratch takes the rewards of one row.
	scratch *tally
	// undated has the rows, in order, that wait for the order of day and month, and unvalued those that wait for the decimal mark.
	undated, unvalued []row

	covariates *covariates
	units      *units
	running    *running
	counter    *counter
	notes      []api.Warning
}

// member is an arm, with the pool among which its units were drawn.
type member struct {
	*tally
	pool string
}

type row struct {
	arm, line  int
	unit       uint64
	series     string
	stamp      dates.Stamp
	seconds    float64
	propensity float64
	covariate  float64
	rewards    *tally
}

func (r row) visit() visit { return visit{r.arm, r.seconds, r.propensity, r.covariate} }

// checkShape refuses the flags that make no sense together.
func (o *Options) checkShape(s *api.Spec) error {
	onArm := func(condition string) bool {
		column, _, _ := strings.Cut(condition, "=")
		return slices.ContainsFunc(append([]string{o.Arm}, o.MoreArms...), func(arm string) bool {
			return logfile.Fold(arm) == logfile.Fold(strings.TrimSuffix(column, "!"))
		})
	}
	for _, rule := range []struct {
		broken bool
		reason string
	}{
		{!o.Dates.Valid(), fmt.Sprintf("--dates: give dmy, mdy, ymd or number, not %q", o.Dates)},
		{o.Dates != "" && o.Time == "", "--dates says how to read the column that --time names, so it needs --time"},
		{o.Floor != nil && o.Propensity == "", "--floor is the least value that --propensity could have had, so it needs --propensity"},
		{o.Floor != nil && !(*o.Floor >= leastPropensity && *o.Floor <= 0.5), "--floor: give a probability above 0 and at most 0.5, such as 0.01"},
		{o.Series != nil && !o.Cumulative, "--series tells running totals apart, so it needs --cumulative"},
		{o.Cumulative && o.Trials == "", "--cumulative needs --trials: a running total of rewards must come with the running total of units"},
		{o.Cumulative && o.Unit != "", "--cumulative cannot go with --unit: running totals have already added the units up"},
		{o.Cumulative && o.Propensity != "", "--cumulative cannot go with --propensity: the units in a running total had no single probability"},
		{o.Split != "" && o.Propensity != "", "--split cannot go with --propensity, which gives each row its own split and checks the counts against it"},
		{o.Propensity != "" && slices.ContainsFunc(o.Where, onArm), "--propensity needs the rows of every arm that could be drawn, " +
			"so --where cannot leave arms out; to compare only some, name them in a --spec"},
		{(o.Time != "" || o.Propensity != "") && s.Algorithm != string(solver.Adaptive), "--time and --propensity need the adaptive algorithm: " +
			s.Algorithm + " would pool each arm's rows"},
	} {
		if rule.broken {
			return errors.New(rule.reason)
		}
	}
	_, err := parseSplit(o.Split)
	return err
}

// newShape adds its columns to the collector's. It is nil if no flag asks for it.
func newShape(c *collector, o *Options, s *api.Spec) (h *shape, err error) {
	if o.Unit == "" && o.Time == "" && o.Propensity == "" && !o.Cumulative && o.Covariate == "" {
		return nil, nil
	}
	h = &shape{rows: c, options: o, spec: s, memberOf: map[*tally]int{}, groups: map[string]string{}, dates: dates.Column{Format: o.Dates}, scratch: &tally{}}
	ask := func(name, flag string) int {
		if name == "" {
			return 0
		}
		c.columns = append(c.columns, logfile.Column{Name: name, Flag: flag, Numeric: flag == "--propensity" || flag == "--covariate"})
		return len(c.columns) - 1
	}
	h.unitCell, h.timeCell, h.propensityCell = ask(o.Unit, "--unit"), ask(o.Time, "--time"), ask(o.Propensity, "--propensity")
	for _, name := range o.Series {
		h.seriesCells = append(h.seriesCells, ask(name, "--series"))
	}
	if o.Covariate != "" {
		if h.covariates, err = o.newCovariates(s); err != nil {
			return nil, err
		}
		h.covariates.cell = ask(o.Covariate, "--covariate")
	}
	for _, arm := range s.Arms {
		h.groups[logfile.Name(arm.ID)] = arm.Group
	}
	if h.counter = newCounter(h); o.Unit != "" {
		h.units = newUnits(h)
	} else if o.Cumulative {
		h.running = &running{shape: h, series: map[seriesKey][]reading{}}
	}
	return h, nil
}

// poolOf is the arm's group if the constraint chooses in each group apart. Otherwise all arms are one pool.
func poolOf(s *api.Spec, group string) string {
	if s.Constraint.Type == api.Partition && s.Constraint.Total == 0 {
		return group
	}
	return ""
}

func (h *shape) number(arm *tally) int {
	number, known := h.memberOf[arm]
	if !known {
		m := member{arm, arm.group}
		if h.options.Spec != nil {
			m.pool = poolOf(h.spec, cmp.Or(h.groups[arm.id], arm.group))
		}
		number, h.members = len(h.members), append(h.members, m)
		h.memberOf[arm] = number
	}
	return number
}

// add takes a row. That of an arm which the spec lacks counts too, since it shows which arm a unit drew.
func (h *shape) add(arm *tally, cells [][]byte, line int) (err error) {
	if arm.foreign && h.covariates != nil && h.units == nil {
		return nil
	}
	r := row{arm: h.number(arm), line: line, rewards: h.scratch}
	if err := h.readCells(&r, cells); err != nil {
		return err
	}
	values, waiting := h.rows.values, len(h.rows.values.waiting)
	h.scratch.rewards, h.scratch.missing, h.scratch.unsized = rewards{between: h.scratch.rewards.between[:0]}, 0, 0
	if h.rows.trials > 0 {
		err = values.addTotals(h.scratch, cells[rewardCell], cells[h.rows.trials], line)
	} else {
		err = values.addReward(h.scratch, cells[rewardCell], line)
	}
	if err != nil {
		return err
	}
	_, dated := h.dates.Seconds(r.stamp)
	switch valued := len(values.waiting) == waiting; {
	case !valued:
		// The row keeps its place in the order, and its reward follows at the end.
		h.unvalued, h.scratch, r.rewards = append(h.unvalued, r), &tally{}, nil
	case dated && h.undated == nil:
		return h.take(r)
	default:
		h.scratch = &tally{}
	}
	if h.undated = append(h.undated, r); dated {
		return h.takeUndated()
	}
	return nil
}

func (h *shape) takeUndated() error {
	for ; len(h.undated) > 0; h.undated = h.undated[1:] {
		if _, dated := h.dates.Seconds(h.undated[0].stamp); !dated {
			return nil
		}
		if err := h.take(h.undated[0]); err != nil {
			return err
		}
	}
	h.undated = nil
	return nil
}

func (h *shape) readCells(r *row, cells [][]byte) (err error) {
	refuse := func(cell int, problem string) error {
		return h.rows.faultAt(cells, cell, r.line, fmt.Sprintf("%s; to leave such rows out, add --where %s",
			problem, shellWord(h.rows.columns[cell].Name+"!="+logfile.Trim(string(cells[cell])))))
	}
	if h.unitCell > 0 {
		var named bool
		if r.unit, named = h.units.key(cells[h.unitCell], h.members[r.arm].pool); !named {
			return refuse(h.unitCell, "names no unit")
		}
	}
	if h.timeCell > 0 {
		if r.stamp, err = h.dates.Add(cells[h.timeCell]); err == dates.ErrNoDate { //nolint:errorlint // The wrapped ones name their own remedy.
			return refuse(h.timeCell, err.Error())
		} else if err != nil {
			return h.rows.faultAt(cells, h.timeCell, r.line, err.Error())
		}
	}
	if h.propensityCell > 0 {
		if r.propensity = readPropensity(cells[h.propensityCell]); !(r.propensity >= leastPropensity && r.propensity <= 1) {
			return h.rows.faultAt(cells, h.propensityCell, r.line, "is not a probability above 0 and at most 1, as that of an arm which was drawn must be")
		}
	}
	if h.covariates != nil {
		r.covariate = h.covariates.read(cells[h.covariates.cell], h.rows.values)
	}
	r.series = h.seriesOf(cells)
	return nil
}

func (h *shape) seriesOf(cells [][]byte) (series string) {
	for _, cell := range h.seriesCells {
		series += logfile.Name(string(cells[cell])) + "\x00"
	}
	return series
}

func readPropensity(cell []byte) float64 {
	if p, plain := parsePlain(cell, '.'); plain {
		return p
	}
	n := vocabulary(nil).read(string(cell))
	p := n.with[n.asFraction()]
	if n.percent {
		return p / 100
	}
	return p
}

func (h *shape) take(r row) error {
	r.seconds, _ = h.dates.Seconds(r.stamp)
	switch {
	case h.units != nil:
		return h.units.take(r)
	case r.rewards == nil:
	case h.running != nil:
		h.running.take(r)
	default:
		h.counter.add(r.visit(), r.rewards)
	}
	return nil
}

// finish fills the tallies, once the decimal mark is settled.
func (h *shape) finish() error {
	if err := h.dates.Finish(); err != nil {
		return fmt.Errorf("--time: in column %s, %w", logfile.Quote(h.options.Time), err)
	}
	h.undated = append(h.undated, h.unvalued...)
	if err := h.takeUndated(); err != nil {
		return err
	}
	switch {
	case h.units != nil:
		return h.units.finish()
	case h.running != nil:
		return h.running.finish()
	}
	return nil
}

// sum adds up the rewards of a row.
func (r *rewards) sum(low, high float64) (sum float64) {
	for _, x := range r.between {
		sum += x
	}
	if math.IsInf(low, 0) {
		return sum
	}
	return sum + float64(r.lows)*low + float64(r.highs)*high
}
