package solver

import (
	"cmp"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/bestbasis/bestbasis/matroid"
)

func (s *paper) Tolerance() float64 {
	if s.State() != Done {
		return s.assessment().Tolerance
	}
	// The theorems give just this. The intervals may give less, but taking the lesser would spend delta twice.
	if s.cfg.Algorithm == ExactExpGap || s.samples == 0 {
		return 0
	}
	return min(s.cfg.Epsilon, s.cfg.Reward.width())
}

func (s *paper) Report() Report {
	r := *s.assessment()
	r.Basis, r.Arms, r.Contests = slices.Clone(r.Basis), slices.Clone(r.Arms), slices.Clone(r.Contests)
	return r
}

// assessment judges a run that is not done by the arms' intervals, since the procedures promise nothing until they end.
func (s *paper) assessment() *Report {
	if s.cached != nil {
		return s.cached
	}
	r := &Report{State: s.State(), Samples: s.samples, Arms: make([]Estimate, len(s.totals))}
	s.cached = r
	level := math.Log(2*float64(len(s.totals))) - math.Log(s.cfg.Delta)
	for arm, m := range s.totals {
		r.Arms[arm] = s.cfg.rules().estimate(s.cfg.Reward, m, level)
	}
	if r.State == Done {
		r.Basis, r.Tolerance = append([]int{}, s.stack.Chosen...), s.Tolerance()
		return r
	}

	sign := 1.0
	if s.cfg.Reward.Minimize {
		sign = -1
	}
	means, doubted := make([]float64, len(r.Arms)), make([]float64, len(r.Arms))
	for arm, e := range r.Arms {
		means[arm], doubted[arm] = sign*e.Mean, max(sign*e.Low, sign*e.High)
		if e.Count == 0 {
			means[arm] = min(sign*e.Low, sign*e.High) // So that any sampled arm is the better guess.
		}
	}
	r.Basis = bestByMeans(s.stack.whole, means, rand.New(rand.NewPCG(s.cfg.Seed, 1)))
	for _, arm := range r.Basis {
		doubted[arm] = min(sign*r.Arms[arm].Low, sign*r.Arms[arm].High)
	}
	r.Contests = openContests(matroid.Swaps(s.stack.whole, r.Basis), means, doubted)
	if s.cfg.Goal == Average {
		r.Tolerance = matroid.Shortfall(s.stack.whole, doubted, r.Basis).Average
	} else if len(r.Contests) > 0 {
		r.Tolerance = r.Contests[0].Tolerance
	}
	return r
}

// openContests lists the swaps that gain most when every doubt goes against the basis, at most one for each rival.
func openContests(blocks []matroid.Block, means, doubted []float64) []Contest {
	var contests []Contest
	for _, block := range blocks {
		chosen := slices.MinFunc(block.Inside, func(a, b int) int { return cmp.Or(cmp.Compare(doubted[a], doubted[b]), a-b) })
		for _, rival := range block.Outside {
			gain := doubted[rival] - doubted[chosen]
			if gain <= 0 || len(contests) == contestsShown && gain <= contests[contestsShown-1].Tolerance {
				continue
			}
			contests = append(contests, Contest{Chosen: chosen, Rival: rival, Lead: means[chosen] - means[rival], Tolerance: gain})
			slices.SortStableFunc(contests, func(a, b Contest) int { return cmp.Compare(b.Tolerance, a.Tolerance) })
			contests = contests[:min(len(contests), contestsShown)]
		}
	}
	return contests
}
