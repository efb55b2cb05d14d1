package solver

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strings"
)

const (
	defaultDelta = 0.05
	maxGrowth    = 100
	maxInFlight  = 1000
	// sampleLimit ends every run. Up to it, a float64 holds a count exactly.
	sampleLimit = 1 << 53
	// rewardLimit keeps a sum of squares finite, and a squared range above zero.
	rewardLimit = 1e100
	// leastFixedEpsilon is the share of the reward's range below which a sample size set by epsilon overflows.
	leastFixedEpsilon = 1e-7
)

var algorithmsFor = map[Goal][]Algorithm{
	Exact:   {Adaptive, ExactExpGap},
	PAC:     {Adaptive, ExactExpGap, PACSamplePrune, NaiveI},
	Average: {Adaptive, ExactExpGap, PACSamplePrune, AvgPACRecurElim, NaiveI, NaiveII},

	BestEffort: {Adaptive},
}

// withDefaults fills in every zero field that has a default.
func (c Config) withDefaults() Config {
	c.Algorithm = cmp.Or(c.Algorithm, Adaptive)
	if c.Goal == "" {
		c.Goal = Exact
		if c.Epsilon != 0 {
			c.Goal = PAC
		}
	}
	c.Delta = cmp.Or(c.Delta, defaultDelta)
	if c.Reward.Min == 0 && c.Reward.Max == 0 {
		c.Reward.Max = 1
	}
	c.InFlight = cmp.Or(c.InFlight, 1)
	c.Rules = cmp.Or(c.Rules, len(ruleTable))
	return c
}

// Validate returns a *ConfigError for the first field that is wrong, or nil.
func (c Config) Validate() error {
	c = c.withDefaults()
	return cmp.Or(validateRules(c.Rules), c.validateReward(), c.validateGoal(), c.validateRounds(), c.validateAlgorithm())
}

func configErrorf(field, format string, args ...any) error {
	return &ConfigError{Field: field, Reason: fmt.Sprintf(format, args...)}
}

func (c Config) validateReward() error {
	r := c.Reward
	switch {
	case !r.Bounded && (r.Min != 0 || r.Max != 1):
		return configErrorf("reward.kind", "binary rewards are 0 or 1; a range from %g to %g needs bounded", r.Min, r.Max)
	case !(math.Abs(r.Min) <= rewardLimit):
		return configErrorf("reward.min", "must lie within %g of 0, not %g", rewardLimit, r.Min)
	case !(math.Abs(r.Max) <= rewardLimit):
		return configErrorf("reward.max", "must lie within %g of 0, not %g", rewardLimit, r.Max)
	case r.Max <= r.Min:
		return configErrorf("reward.max", "must be above min (%g), not %g", r.Min, r.Max)
	case r.Max-r.Min < max(1/rewardLimit, 1e-12*math.Abs(r.Min)):
		return configErrorf("reward.max", "is too close to min (%g) for sums to tell rewards apart; shift or rescale them", r.Min)
	}
	return nil
}

func (c Config) validateGoal() error {
	switch {
	case algorithmsFor[c.Goal] == nil:
		return configErrorf("goal", "must be exact, pac, average or best-effort, not %q", c.Goal)
	case !(c.Epsilon >= 0) || math.IsInf(c.Epsilon, 0):
		return configErrorf("epsilon", "must be a number above 0, not %g", c.Epsilon)
	case c.Goal == Exact && c.Epsilon != 0:
		return configErrorf("epsilon", "an exact goal takes no epsilon; remove it, or set the goal to pac")
	case c.Goal != Exact && c.Goal != BestEffort && c.Epsilon == 0:
		return configErrorf("epsilon", "the %s goal needs an epsilon above 0", c.Goal)
	case !(c.Delta > 0 && c.Delta < 1):
		return configErrorf("delta", "must lie between 0 and 1, not %g", c.Delta)
	case c.Budget < 0:
		return configErrorf("budget", "must be above 0, not %d", c.Budget)
	case c.Goal == BestEffort && c.Budget == 0:
		return configErrorf("budget", "the best-effort goal plans for a budget, and so needs one")
	case c.Goal == BestEffort && c.Passive:
		return configErrorf("sampling", "the best-effort goal steers the samples, which a passive experiment cannot; use active or split, or another goal")
	case c.Goal == BestEffort && c.Controls != nil:
		return configErrorf("control", "a control stays until a rival is proved better, and the best-effort goal picks without a proof; remove one of the two")
	}
	return c.Reward.validateEpsilon(c.Epsilon)
}

// validateEpsilon refuses one that any answer would meet, which is most often a percentage.
func (r Reward) validateEpsilon(epsilon float64) error {
	if epsilon >= r.width() {
		return configErrorf("epsilon", "%g spans all rewards from %g to %g, so any answer would do; give it in the reward's own units, not in percent", epsilon, r.Min, r.Max)
	}
	return nil
}

func (c Config) validateRounds() error {
	switch {
	case c.MinRoundSize < 0 || c.MinRoundSize > sampleLimit:
		return configErrorf("rounds.min_size", "must be from 1 to %d, not %d", int64(sampleLimit), c.MinRoundSize)
	case !(c.Growth >= 0 && c.Growth <= maxGrowth):
		return configErrorf("rounds.growth", "must be above 0 and at most %d, not %g", maxGrowth, c.Growth)
	case c.InFlight < 0 || c.InFlight > maxInFlight:
		return configErrorf("rounds.in_flight", "must be from 1 to %d, not %d", maxInFlight, c.InFlight)
	case c.Split && c.Passive:
		return configErrorf("sampling", "cannot be both passive and split")
	}
	return nil
}

func (c Config) validateAlgorithm() error {
	switch {
	case c.Algorithm == Adaptive:
		return nil
	case !slices.Contains(algorithmsFor[Average], c.Algorithm):
		return configErrorf("algorithm", "must be one of %s, not %q", algorithmNames(Average), c.Algorithm)
	case !slices.Contains(algorithmsFor[c.Goal], c.Algorithm):
		return configErrorf("algorithm", "%s cannot meet the %s goal; these can: %s", c.Algorithm, c.Goal, algorithmNames(c.Goal))
	case c.Passive:
		return configErrorf("sampling", "%s chooses its own samples; only adaptive can be passive", c.Algorithm)
	case c.Controls != nil:
		return configErrorf("control", "%s may drop a control for an arm that is not proved better; only adaptive takes one", c.Algorithm)
	case c.Split:
		return configErrorf("sampling", "%s needs exact counts; only adaptive can follow a split", c.Algorithm)
	case c.Algorithm != ExactExpGap && c.Epsilon < leastFixedEpsilon*(c.Reward.Max-c.Reward.Min):
		return configErrorf("epsilon", "%g is so small that %s would ask for more samples than can be counted; raise it, or use adaptive", c.Epsilon, c.Algorithm)
	}
	return nil
}

func algorithmNames(goal Goal) string {
	var names []string
	for _, a := range algorithmsFor[goal] {
		names = append(names, string(a))
	}
	return strings.Join(names, ", ")
}
