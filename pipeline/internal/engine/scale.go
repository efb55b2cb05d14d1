package engine

import (
	"errors"
	"math"
	"strconv"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine/ledger"
	"github.com/bestbasis/bestbasis/pipeline/internal/fixed"
	"github.com/bestbasis/bestbasis/pipeline/internal/observation"
	"github.com/bestbasis/bestbasis/solver"
)

// roundingSlack is the relative error allowed in sums that a platform added up in floating point.
const roundingSlack = 1e-9

// check refuses what the spec rules out, whatever the state.
func check(s *api.Spec, o *observation.Observation) error {
	event := o.Kind == observation.Exposure || o.Kind == observation.Conversion
	switch reward := &s.Reward; {
	case event && s.Attribution == nil:
		return errors.New(`exposures and conversions need "attribution" in the experiment's spec`)
	case o.Kind == observation.Exposure || o.Kind == observation.Withdrawal:
		return nil
	case o.Kind == observation.Total:
		return checkTotal(reward, o)
	case reward.Cap && (o.Reward < reward.Min || o.Reward > reward.Max):
		return nil
	case reward.Kind == api.Binary && o.Reward != 0 && o.Reward != 1:
		return outOfRange(`"reward" is %g, out of range: a binary reward is 0 or 1`, o.Reward)
	case o.Reward < reward.Min || o.Reward > reward.Max:
		return outOfRange(`"reward" is %g, out of the range from %g to %g`, o.Reward, reward.Min, reward.Max)
	}
	return nil
}

func checkTotal(reward *api.Reward, o *observation.Observation) error {
	n := float64(o.Count)
	if reward.Kind == api.Binary {
		if o.Sum != math.Trunc(o.Sum) || o.Sum < 0 || o.Sum > n {
			return outOfRange(`"sum" is %g, out of range: %d binary rewards add up to a whole number from 0 to %d`, o.Sum, o.Count, o.Count)
		}
		if o.HasSumSquares && o.SumSquares != o.Sum {
			return outOfRange(`"sum_squares" is %g, which is impossible: for binary rewards it equals the sum, %g`, o.SumSquares, o.Sum)
		}
		return nil
	}
	size := max(math.Abs(reward.Min), math.Abs(reward.Max))
	if slack := roundingSlack * n * size; o.Sum < n*reward.Min-slack || o.Sum > n*reward.Max+slack {
		return outOfRange(`"sum" is %g, out of range: %d rewards add up to between %g and %g`, o.Sum, o.Count, n*reward.Min, n*reward.Max)
	}
	if !o.HasSumSquares {
		return errors.New(`"sum_squares" is missing, and a total of bounded rewards needs it`)
	}
	least, most := squaresRange(reward, n, o.Sum)
	if slack := roundingSlack * n * size * size; o.SumSquares < least-slack || o.SumSquares > most+slack {
		return outOfRange(`"sum_squares" is %.12g, which is impossible: for %d rewards that add up to %.12g it lies between %.12g and %.12g`,
			o.SumSquares, o.Count, o.Sum, least, most)
	}
	return nil
}

// squaresRange is least when the rewards are all equal, and most when all but one are at an end of the range.
func squaresRange(reward *api.Reward, n, sum float64) (least, most float64) {
	low, high := reward.Min, reward.Max
	tops := min(max((sum-n*low)/(high-low), 0), n)
	whole := min(math.Floor(tops), n-1)
	between := low + (tops-whole)*(high-low)
	return sum * sum / n, whole*high*high + between*between + (n-1-whole)*low*low
}

// scale takes an experiment's rewards into exact sums, and those out again.
type scale struct {
	fixed.Scale
	reward *api.Reward
	// covariate is nil unless the spec has one.
	covariate *api.Covariate
}

func newScale(s *api.Spec) scale {
	return scale{fixed.For(s.Reward.Min, s.Reward.Max), &s.Reward, s.Covariate}
}

// covariateOf is NaN if a message has none that counts.
func (s scale) covariateOf(o *observation.Observation) float64 {
	if s.covariate != nil && len(o.Covariate) > 0 {
		if x, err := strconv.ParseFloat(string(o.Covariate), 64); err == nil {
			return x
		}
	}
	return math.NaN()
}

// unit is the total of one reward, with its unit's covariate unless that is NaN.
func (s scale) unit(reward, covariate float64) fixed.Sums {
	sums := s.One(reward)
	if c := s.covariate; c != nil && !math.IsNaN(covariate) {
		scaled := func(x, low, high float64) float64 { return (min(max(x, low), high) - low) / (high - low) }
		sums.Covaried = fixed.Covary(scaled(covariate, c.Min, c.Max), scaled(reward, s.reward.Min, s.reward.Max))
	}
	return sums
}

// sums is what a reward or a total adds to its round.
func (s scale) sums(o *observation.Observation) fixed.Sums {
	switch {
	case o.Kind == observation.Reward:
		return s.unit(o.Reward, s.covariateOf(o))
	case s.reward.Kind == api.Binary:
		return s.Total(o.Count, o.Sum, o.Sum)
	}
	return s.Total(o.Count, o.Sum, o.SumSquares)
}

// totals converts sums for the solver, taking out what the slack let in.
func (s scale) totals(arm int, sums fixed.Sums) solver.ArmTotals {
	if sums.Count == 0 {
		return solver.ArmTotals{Arm: arm}
	}
	n := float64(sums.Count)
	sum, squares := s.Floats(sums)
	if s.reward.Kind == api.Bounded {
		sum = min(max(sum, n*s.reward.Min), n*s.reward.Max)
		least, most := squaresRange(s.reward, n, sum)
		squares = max(min(squares, most), least)
	}
	return solver.ArmTotals{Arm: arm, Totals: solver.Totals{Count: sums.Count, Sum: sum, SumSquares: squares, Covariate: sums.Covaried.Totals()}}
}

func (s scale) armTotals(draws []*ledger.Draw) []solver.ArmTotals {
	totals := make([]solver.ArmTotals, len(draws))
	for i, d := range draws {
		totals[i] = s.totals(d.Arm, d.Total())
	}
	return totals
}

func (s scale) exported(f *ledger.Folded) api.Round {
	round := api.Round{Lane: f.Lane, Number: f.Number, Draws: make([]api.Draw, len(f.Draws))}
	for i, d := range f.Draws {
		round.Draws[i] = s.exportedDraw(d)
	}
	return round
}

func (s scale) exportedDraw(d *ledger.Draw) api.Draw {
	t := s.totals(d.Arm, d.Total())
	return api.Draw{
		Arm: d.Arm, Count: t.Count, Sum: t.Sum, SumSquares: t.SumSquares, Missing: d.Missing, Imputed: d.Imputed, Amended: d.Amended,
		Probability: d.Probability, SatOut: d.SatOut, Untaken: d.Untaken, Covariate: t.Covariate,
	}
}

// outcomes describes at least one.
func (s scale) outcomes(sums fixed.Sums) api.Outcomes {
	sum, _ := s.Floats(sums)
	return api.Outcomes{Count: sums.Count, Mean: sum / float64(sums.Count)}
}

func (s scale) better(a, b float64) bool {
	if s.reward.Direction == api.Minimize {
		return a < b
	}
	return a > b
}
