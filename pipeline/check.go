package pipeline

import (
	"errors"
	"fmt"
	"math"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/pipeline/internal/fixed"
	"github.com/bestbasis/bestbasis/pipeline/internal/observation"
	"github.com/bestbasis/bestbasis/solver"
)

// roundingSlack is the relative error allowed in sums that a platform added up in floating point.
const roundingSlack = 1e-9

// check refuses what the spec rules out, whatever the state.
func (e *experiment) check(o *observation.Observation) error {
	event := o.Kind == observation.Exposure || o.Kind == observation.Conversion
	switch reward := &e.spec.Reward; {
	case event && e.spec.Attribution == nil:
		return errors.New(`exposures and conversions need "attribution" in the experiment's spec`)
	case o.Kind == observation.Exposure:
		return nil
	case o.Kind == observation.Total:
		return checkTotal(reward, o)
	case reward.Kind == api.Binary && o.Reward != 0 && o.Reward != 1:
		return fmt.Errorf(`"reward" is %g, out of range: a binary reward is 0 or 1`, o.Reward)
	case o.Reward < reward.Min || o.Reward > reward.Max:
		return fmt.Errorf(`"reward" is %g, out of the range from %g to %g`, o.Reward, reward.Min, reward.Max)
	}
	return nil
}

func checkTotal(reward *api.Reward, o *observation.Observation) error {
	n := float64(o.Count)
	if reward.Kind == api.Binary {
		if o.Sum != math.Trunc(o.Sum) || o.Sum < 0 || o.Sum > n {
			return fmt.Errorf(`"sum" is %g, out of range: %d binary rewards add up to a whole number from 0 to %d`, o.Sum, o.Count, o.Count)
		}
		if o.HasSumSquares && o.SumSquares != o.Sum {
			return fmt.Errorf(`"sum_squares" is %g, which is impossible: for binary rewards it equals the sum, %g`, o.SumSquares, o.Sum)
		}
		return nil
	}
	size := max(math.Abs(reward.Min), math.Abs(reward.Max))
	if slack := roundingSlack * n * size; o.Sum < n*reward.Min-slack || o.Sum > n*reward.Max+slack {
		return fmt.Errorf(`"sum" is %g, out of range: %d rewards add up to between %g and %g`, o.Sum, o.Count, n*reward.Min, n*reward.Max)
	}
	if !o.HasSumSquares {
		return errors.New(`"sum_squares" is missing, and a total of bounded rewards needs it`)
	}
	least, most := squaresRange(reward, n, o.Sum)
	if slack := roundingSlack * n * size * size; o.SumSquares < least-slack || o.SumSquares > most+slack {
		return fmt.Errorf(`"sum_squares" is %.12g, which is impossible: for %d rewards that add up to %.12g it lies between %.12g and %.12g`,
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

// totals converts sums for the solver, taking out what the slack let in.
func (e *experiment) totals(sums fixed.Sums) solver.Totals {
	if sums.Count == 0 {
		return solver.Totals{}
	}
	reward, n := &e.spec.Reward, float64(sums.Count)
	sum, squares := e.scale.Floats(sums)
	if reward.Kind == api.Bounded {
		sum = min(max(sum, n*reward.Min), n*reward.Max)
		least, most := squaresRange(reward, n, sum)
		squares = max(min(squares, most), least)
	}
	return solver.Totals{Count: sums.Count, Sum: sum, SumSquares: squares}
}
