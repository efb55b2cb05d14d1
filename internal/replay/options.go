package replay

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/internal/logfile"
	"github.com/bestbasis/bestbasis/internal/replay/dates"
	"github.com/bestbasis/bestbasis/solver"
)

// Options are the flags of the replay command, as written. Those that are set override Spec.
type Options struct {
	// Source is the log's path.
	Source string
	File   logfile.Options

	// The names of columns.
	Arm, Reward, Group, Trials string
	Unit, Time, Propensity     string

	// Covariate is a column that was known before the arm was drawn, and CovariateRange its LO:HI.
	Covariate, CovariateRange string

	Dates      dates.Format // How to read Time, where it is ambiguous.
	Floor      *float64     // The least propensity that the bets allow for.
	Cumulative bool         // The lines are running totals.
	Series     []string     // The columns that tell one arm's running totals apart.
	Split      string       // ARM=WEIGHT,...
	// MoreArms are the columns of a repeated --arm, after the first. An id joins their cells with slashes.
	MoreArms []string

	Where   []string // COL=VALUE or COL!=VALUE.
	Values  []string // WORD=NUMBER or WORD=NA.
	Range   string   // LO:HI.
	Decimal string   // "point" or "comma".

	Cap      bool // A value outside the range counts as the nearer end.
	KeepSums bool // No line is left out as a sum of others.
	// Command has the words that were typed, for messages that add a flag to them.
	Command []string

	Spec           *api.Spec
	Top            *int
	Control        []string // Ids, or names that apply in each group.
	Minimize       bool
	Epsilon, Delta *float64
	Seed           *uint64

	// Final asks for the test of one look, at a log whose length was fixed beforehand.
	Final bool
	// History asks for the curve of the tolerance, which costs a few dozen more tests.
	History bool

	// rowByRow has the log read in the plain way, against which the fast one is tested.
	rowByRow bool
}

// farthestRange is how many widths a range may lie from 0. A mean is then exact to about 10⁻⁷ of the width.
const farthestRange = 1e9

// fixedSeed is the default seed, and the one for draws that no option may change.
const fixedSeed = 1

// template is the spec with the flags applied. Without Options.Spec it has a stand-in arm, so that the flags
// are checked before the log is read.
func (o *Options) template() (*api.Spec, error) {
	s := &api.Spec{Name: experimentName(o.Source), Arms: []api.Arm{{ID: "?"}}, Constraint: api.Constraint{Type: api.Uniform, K: 1}}
	if o.Spec != nil {
		*s = *o.Spec
	}
	// What says how live outcomes arrive has no bearing on a log.
	s.Sampling, s.Attribution, s.Missing, s.Assignment, s.Simulation = api.Active, nil, nil, nil, nil
	s.Rounds.Refresh = 0
	s.Covariate = nil                        // Only --covariate says that a log has one.
	if s.Goal == string(solver.BestEffort) { // Nor does how a budget is spent. What is left is exact, or pac.
		s.Goal = ""
	}
	s.Seed = cmp.Or(o.Seed, s.Seed, new(uint64(fixedSeed)))
	s.Reward.Cap = s.Reward.Cap || o.Cap
	if o.Minimize {
		s.Reward.Direction = api.Minimize
	}
	if o.Delta != nil {
		if s.Delta = *o.Delta; !(s.Delta > 0 && s.Delta < 1) {
			return nil, fmt.Errorf("--delta: give a chance between 0 and 1, such as 0.05, not %v", s.Delta)
		}
	}
	if o.Epsilon != nil {
		if s.Epsilon = *o.Epsilon; s.Epsilon == 0 || s.Goal == string(solver.Exact) {
			s.Goal = ""
		}
	}
	if o.Range != "" {
		low, high, err := parseRange(o.Range)
		if err != nil {
			return nil, err
		}
		s.Reward.Kind, s.Reward.Min, s.Reward.Max = api.Bounded, low, high
	}
	switch {
	case o.Top != nil && o.Spec != nil:
		return nil, errors.New("--top cannot go with --spec, whose constraint says how many arms to choose")
	case o.Top != nil && *o.Top < 1:
		return nil, fmt.Errorf("--top: give 1 or more, not %d", *o.Top)
	case o.Trials != "" && s.Reward.Kind == api.Bounded && (s.Reward.Min != 0 || s.Reward.Max != 1):
		return nil, errors.New("--trials counts successes, so it cannot go with a range; other rewards need a row for each unit")
	case o.Trials != "":
		s.Reward.Kind = api.Binary
	}
	if err := o.templateFinal(s); err != nil {
		return nil, err
	}
	if err := s.Normalize(); err != nil {
		if o.Epsilon != nil && strings.HasPrefix(err.Error(), "epsilon:") {
			return nil, fmt.Errorf("--%w; --range gives the rewards' scale", err)
		}
		return nil, err
	}
	if r := s.Reward; max(-r.Min, r.Max) > farthestRange*(r.Max-r.Min) {
		return nil, fmt.Errorf("the range %.17g:%.17g is too narrow for numbers so large, whose sums would lose the digits that differ; "+
			"subtract %.17g from every reward, and give --range 0:%.17g", r.Min, r.Max, r.Min, r.Max-r.Min)
	}
	return s, cmp.Or(o.checkCovariate(s), o.checkShape(s))
}

func parseRange(text string) (low, high float64, err error) {
	lowText, highText, _ := strings.Cut(text, ":")
	low, lowErr := strconv.ParseFloat(strings.TrimSpace(lowText), 64)
	high, highErr := strconv.ParseFloat(strings.TrimSpace(highText), 64)
	if lowErr != nil || highErr != nil || !(low < high) || math.IsInf(high-low, 0) {
		return 0, 0, fmt.Errorf("--range: give the lowest and highest possible reward, as in 0:100, not %q", text)
	}
	return low, high, nil
}

var notInName = regexp.MustCompile(`[^A-Za-z0-9_-]+`)

func experimentName(source string) string {
	name, _, _ := strings.Cut(filepath.Base(source), ".")
	return cmp.Or(fmt.Sprintf("%.100s", strings.Trim(notInName.ReplaceAllString(name, "-"), "-")), "replay")
}

// fitSpec gives the template the log's arms, unless it has its own, and returns a tally for each of its arms.
func (o *Options) fitSpec(s *api.Spec, log *collector) ([]*tally, error) {
	if o.Spec != nil {
		if log.values.fractions {
			s.Reward.Kind = api.Bounded
		}
		return matchArms(s, log)
	}
	arms := log.sorted()
	s.Arms = make([]api.Arm, len(arms))
	for i, arm := range arms {
		s.Arms[i] = api.Arm{ID: arm.id, Group: arm.group}
	}
	top := *cmp.Or(o.Top, new(1))
	if s.Constraint.K = top; o.Group != "" {
		s.Constraint = api.Constraint{Type: api.Partition, Capacity: &api.Capacity{Each: top}}
	} else if top > len(arms) {
		return nil, fmt.Errorf("--top: %d is more than the %d arms in the log", top, len(arms))
	}
	// Rewards of only 0 and 1 come from a yes-or-no column, unless a range says otherwise.
	if slices.ContainsFunc(arms, func(arm *tally) bool { return len(arm.rewards.between) > 0 }) {
		s.Reward.Kind = api.Bounded
	}
	return arms, s.Normalize()
}

func matchArms(s *api.Spec, log *collector) ([]*tally, error) {
	arms, ids, found := make([]*tally, len(s.Arms)), make([]string, len(s.Arms)), false
	for i, arm := range s.Arms {
		ids[i], arms[i] = arm.ID, log.byID[logfile.Name(arm.ID)]
		found = found || arms[i].lines > 0
	}
	if !found {
		return nil, fmt.Errorf("the log's arms (%s) are none of the spec's (%s); with --group, an id is GROUP/ARM",
			logfile.List(log.ids(func(arm *tally) bool { return arm.foreign }), 5), logfile.List(ids, 5))
	}
	return arms, nil
}
