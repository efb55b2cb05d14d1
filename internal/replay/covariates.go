package replay

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/internal/logfile"
	"github.com/bestbasis/bestbasis/internal/replay/covariate"
	"github.com/bestbasis/bestbasis/matroid"
	"github.com/bestbasis/bestbasis/solver"
)

// covariates reads the column that --covariate names.
type covariates struct {
	cell      int
	low, high float64
	// given says that the range is the covariate's own, and not the reward's.
	given bool
	words vocabulary
	// unread counts the cells that held something other than a number, and firstUnread is the one that sorts first.
	unread      int64
	firstUnread string
}

// checkCovariate refuses the flags that cannot go with --covariate.
func (o *Options) checkCovariate(s *api.Spec) error {
	if o.Covariate == "" {
		if o.CovariateRange != "" {
			return errors.New("--covariate-range is the range of the column that --covariate names, so it needs --covariate")
		}
		return nil
	}
	for _, rule := range []struct {
		broken bool
		reason string
	}{
		{o.Covariate == o.Reward, "the reward's own column: it must be known before the unit gets its arm"},
		{o.Cumulative, "--cumulative: it needs each unit's own covariate, and a running total has added the units up"},
		{o.Trials != "", "--trials: it needs each unit's own covariate, and a line of totals has added the units up"},
		{o.Time != "", "--time: its test pools each arm's rows, which is right only if the arms' shares never changed"},
		{o.Propensity != "", "--propensity: its test needs the same chances of each arm in every row"},
		{s.Algorithm != string(solver.Adaptive), s.Algorithm + ", which reads only rewards; it needs the adaptive algorithm"},
	} {
		if rule.broken {
			return errors.New("--covariate cannot go with " + rule.reason)
		}
	}
	_, err := o.newCovariates(s)
	return err
}

func (o *Options) newCovariates(s *api.Spec) (c *covariates, err error) {
	c = &covariates{low: s.Reward.Min, high: s.Reward.Max}
	switch inSpec := o.Spec != nil && o.Spec.Covariate != nil; {
	case inSpec && o.CovariateRange != "":
		return nil, errors.New("--covariate-range cannot go with a --spec that gives the covariate's range")
	case inSpec:
		c.low, c.high, c.given = o.Spec.Covariate.Min, o.Spec.Covariate.Max, true
	case o.CovariateRange != "":
		c.given = true
		if c.low, c.high, err = parseRange(o.CovariateRange); err != nil {
			return nil, fmt.Errorf("--covariate-range: give the lowest and highest value to allow for, as in 0:100, not %q", o.CovariateRange)
		}
	}
	c.words, err = newVocabulary(nil, true)
	return c, err
}

// read gives NaN for a cell that is no number. It learns no decimal mark from other rows: in a log that is sorted by arm,
// the arms would then be read differently.
func (c *covariates) read(cell []byte, v *values) float64 {
	m := point
	if v.forced && v.decimal == ',' || !v.forced && v.dialect.Semicolons {
		m = comma
	}
	x, plain := parsePlain(cell, ".,"[m])
	if !plain {
		n := c.words.read(string(cell))
		if n.missing {
			return math.NaN()
		}
		if x = n.with[m]; !n.reads(m) {
			x = n.with[1-m]
		}
		if n.percent && max(-c.low, c.high) <= 1 {
			x /= 100
		}
	}
	if math.IsNaN(x) {
		if c.unread++; c.unread == 1 || string(cell) < c.firstUnread {
			c.firstUnread = string(cell)
		}
	}
	return min(max(x, -largestReward), largestReward) + 0
}

// addCovariate keeps one unit's covariate with its reward, which is NaN if it is missing.
func (t *tally) addCovariate(unit *tally, value, low, high float64) {
	reward := math.NaN()
	if unit.missing == 0 {
		reward = unit.rewards.sum(low, high)
	}
	t.units = append(t.units, covariate.Row{Reward: reward, Value: value})
}

// startCovariate refuses a covariate that the log or the constraint shows to be unfit.
func (l *Log) startCovariate(c *collector) error {
	if l.options.Covariate == "" {
		return nil
	}
	l.covariates, l.lanes = c.shape.covariates, matroid.Components(l.matroid)
	column := logfile.Quote(l.options.Covariate)
	if first := slices.Index(c.sample.Asked, c.sample.Asked[l.covariates.cell]); first < l.covariates.cell {
		return fmt.Errorf("%s and --covariate both name the column %s", c.columns[first].Flag, column)
	}
	if err := l.checkOnePool(); err != nil {
		return err
	}
	var known []covariate.Row
	for _, arm := range l.arms {
		// No sum may depend on the order of the rows.
		slices.SortFunc(arm.units, func(a, b covariate.Row) int {
			if order := cmp.Compare(a.Reward, b.Reward); order != 0 {
				return order
			}
			return cmp.Compare(a.Value, b.Value)
		})
		for _, r := range arm.units {
			if !math.IsNaN(r.Reward + r.Value) {
				known = append(known, r)
			}
		}
	}
	if known == nil {
		return fmt.Errorf("--covariate: column %s holds no number in any row that has a reward", column)
	}
	// A few rows can lie on a line by chance.
	if fit := covariate.NewFit([][]covariate.Row{known, nil}, []int{0, 1}); len(known) >= 30 && fit.Explained > (1-1e-9)*fit.Total {
		return fmt.Errorf("--covariate: column %s only repeats the reward, and must be known before the unit gets its arm", column)
	}
	return nil
}

// checkOnePool refuses a lane that spans groups, unless the spec says that every unit could draw any arm.
func (l *Log) checkOnePool() error {
	if s := l.options.Spec; s != nil && s.Assignment != nil && s.Assignment.Pool == api.All {
		return nil
	}
	for _, lane := range l.lanes {
		logged := slices.DeleteFunc(slices.Clone(lane), func(arm int) bool { return l.arms[arm].lines == 0 })
		for _, arm := range logged {
			if a, b := l.arms[logged[0]], l.arms[arm]; a.group != b.group || l.spec.Arms[arm].Group != l.spec.Arms[logged[0]].Group {
				return fmt.Errorf("--covariate cannot go with this constraint, which compares %s with %s of another group. A covariate cancels only between "+
					"arms that draw from the same units. If every unit could draw any arm, say so in the spec, with sampling: split and assignment.pool: all",
					logfile.Quote(a.id), logfile.Quote(b.id))
			}
		}
	}
	return nil
}
