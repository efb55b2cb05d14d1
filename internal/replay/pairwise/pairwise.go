// Package pairwise turns a test of two arms into a verdict on a basis. See "From pairs to the verdict" in docs/proof-logs.md.
package pairwise

import (
	"cmp"
	"context"
	"math"
	"slices"

	"github.com/bestbasis/bestbasis/matroid"
	"github.com/bestbasis/bestbasis/solver"
)

// Test compares arms whose rewards are scaled to lie from 0 to 1.
type Test interface {
	// Estimates ranks the arms, and has intervals for a chance of delta. The verdict does not rest on them.
	Estimates(delta float64) ([]solver.Estimate, error)
	// Lead is how far a's mean is above b's, and about how many standard errors that is.
	Lead(a, b int) (lead, z float64)
	// Tolerance is the most by which b's mean may be above a's. If it is above, this is wrong with at most the chance given.
	Tolerance(a, b int, chance float64) (float64, error)
	// Lift has bounds that all hold but for the chance given. It is nil for arms that were never compared.
	Lift(arm, against int, chance float64) (*solver.Lift, error)
}

const (
	contestsShown = 10
	// An arm is tried against at most mostTried of those ranked just above it, if they lead by leastZ.
	mostTried = 256
	leastZ    = 2.5
)

type judge struct {
	matroid   matroid.Matroid
	config    solver.Config
	test      Test
	estimates []solver.Estimate
	lanes     []*lane
	laneOf    []*lane
	isControl []bool
	tested    map[[2]int]float64
	// err is the first error. After it, nothing is proved.
	err error
}

type lane struct {
	// ranked has its arms, the best mean first.
	ranked, controls []int
	// delta is its share, and chance what each pair gets of that.
	delta, chance float64
	// gain is the most that any of its swaps can gain.
	gain float64
}

// Assess judges basis, or if that is nil chooses one and gives its lifts. It reports Done or Undecided.
func Assess(ctx context.Context, m matroid.Matroid, config solver.Config, test Test, basis []int) (solver.Report, error) {
	j := &judge{matroid: m, config: config, test: test, tested: map[[2]int]float64{}}
	if j.estimates, j.err = test.Estimates(config.Delta); j.err != nil {
		return solver.Report{}, j.err
	}
	j.divide()
	r := solver.Report{State: solver.Undecided, Basis: basis}
	if basis == nil {
		r.Basis = j.choose()
	}
	for _, e := range j.estimates {
		r.Samples += e.Count
		r.Arms = append(r.Arms, solver.Estimate{Count: e.Count, Mean: j.unscale(e.Mean), Low: j.unscale(e.Low), High: j.unscale(e.High)})
	}
	swaps := matroid.Swaps(m, r.Basis)
	j.judgeSwaps(ctx, &r, swaps)
	if basis == nil {
		r.Lifts = j.lifts(r.Basis, swaps)
	}
	return r, cmp.Or(j.err, ctx.Err())
}

// Pairs counts the pairs of an arm inside a basis and one outside it in the same lane, which is what a verdict costs.
func Pairs(m matroid.Matroid) (pairs float64) {
	for _, arms := range matroid.Components(m) {
		rank := len(matroid.Greedy(m, arms))
		pairs += float64(rank) * float64(len(arms)-rank)
	}
	return pairs
}

func (j *judge) width() float64 { return j.config.Reward.Max - j.config.Reward.Min }

func (j *judge) unscale(mean float64) float64 {
	return min(j.config.Reward.Min+mean*j.width(), j.config.Reward.Max)
}

// divide ranks each lane, and shares delta among the pairs that could mislead.
func (j *judge) divide() {
	j.laneOf, j.isControl = make([]*lane, len(j.estimates)), make([]bool, len(j.estimates))
	if j.config.Controls != nil {
		for _, arm := range j.config.Controls.Arms {
			j.isControl[arm] = true
		}
	}
	contested := 0
	for _, arms := range matroid.Components(j.matroid) {
		l := &lane{ranked: arms}
		for _, arm := range arms {
			if j.laneOf[arm] = l; j.isControl[arm] {
				l.controls = append(l.controls, arm)
			}
		}
		slices.SortStableFunc(l.ranked, j.compare)
		if j.lanes = append(j.lanes, l); len(arms) > 1 {
			contested += len(arms)
		}
	}
	for _, l := range j.lanes {
		n, rank, controls := float64(len(l.ranked)), float64(len(matroid.Greedy(j.matroid, l.ranked))), float64(len(l.controls))
		l.delta = j.config.Delta * n / float64(max(contested, 1))
		l.chance = l.delta / max(1, min(n*(n-1)/2, rank*(n-rank)+controls*(n-controls)))
	}
}

// compare puts the better mean first, and arms with no samples last. Rounding keeps the last bit from deciding.
func (j *judge) compare(a, b int) int {
	x, y := j.estimates[a], j.estimates[b]
	byMean := cmp.Compare(math.Round(y.Mean*0x1p36), math.Round(x.Mean*0x1p36))
	if j.config.Reward.Minimize {
		byMean = -byMean
	}
	return cmp.Or(cmp.Compare(min(y.Count, 1), min(x.Count, 1)), byMean)
}

// higherFirst orders two arms, given with the one that should be better first, as the test takes them.
func (j *judge) higherFirst(better, worse int) (a, b int) {
	if j.config.Reward.Minimize {
		return worse, better
	}
	return better, worse
}

// tolerance is the most by which rival may be better than arm.
func (j *judge) tolerance(arm, rival int) float64 {
	t, known := j.tested[[2]int{arm, rival}]
	if !known && j.err == nil {
		a, b := j.higherFirst(arm, rival)
		t, j.err = j.test.Tolerance(a, b, j.laneOf[arm].chance)
		// A proof from the early part of a log must not stand against the whole of it.
		lead, _ := j.test.Lead(a, b)
		t = max(t, -lead)
		j.tested[[2]int{arm, rival}] = t
	}
	return t
}

// choose takes the greedy basis, with no arm before a control that it is not proved to beat.
func (j *judge) choose() []int {
	var order []int
	for _, l := range j.lanes {
		slot := make(map[int]int, len(l.ranked))
		for place, arm := range l.ranked {
			slot[arm] = 2 * place
		}
		for _, arm := range l.ranked {
			for _, control := range l.controls {
				if !j.isControl[arm] && slot[arm] < slot[control] && j.tolerance(arm, control) > 0 {
					slot[arm] = slot[control] + 1
				}
			}
		}
		order = append(order, slices.SortedStableFunc(slices.Values(l.ranked), func(a, b int) int { return slot[a] - slot[b] })...)
	}
	return slices.Sorted(slices.Values(matroid.Greedy(j.matroid, order)))
}

func (j *judge) judgeSwaps(ctx context.Context, r *solver.Report, swaps []matroid.Block) {
	worst := make([]float64, len(j.estimates))
	for _, block := range swaps {
		for _, rival := range block.Outside {
			if ctx.Err() != nil {
				return
			}
			closest := solver.Contest{Rival: rival}
			for _, arm := range block.Inside {
				if t := j.tolerance(arm, rival); t > closest.Tolerance {
					closest.Chosen, closest.Tolerance = arm, t
				}
			}
			if closest.Tolerance == 0 || j.provedOut(rival) {
				continue
			}
			for _, arm := range block.Inside {
				worst[arm] = max(worst[arm], j.tolerance(arm, rival))
			}
			lead, _ := j.test.Lead(j.higherFirst(closest.Chosen, rival))
			j.laneOf[rival].gain = max(j.laneOf[rival].gain, closest.Tolerance)
			closest.Lead, closest.Tolerance = lead*j.width(), closest.Tolerance*j.width()
			r.Contests = append(r.Contests, closest)
		}
	}
	for _, t := range worst {
		if j.config.Goal == solver.Average {
			r.Tolerance += t * j.width() / float64(max(1, len(r.Basis)))
		} else {
			r.Tolerance = max(r.Tolerance, t*j.width())
		}
	}
	if r.Tolerance <= j.config.Epsilon {
		r.State = solver.Done
	} else {
		r.Remaining = j.remaining(r)
	}
	slices.SortFunc(r.Contests, func(a, b solver.Contest) int { return cmp.Or(cmp.Compare(b.Tolerance, a.Tolerance), a.Rival-b.Rival) })
	r.Contests = r.Contests[:min(len(r.Contests), contestsShown)]
}

// provedOut reports whether the arms that are proved to beat rival leave no room for it. So an arm that lost to the
// leader of its day need not meet a later one.
func (j *judge) provedOut(rival int) bool {
	ranked := j.laneOf[rival].ranked
	place, _ := slices.BinarySearchFunc(ranked, rival, j.compare)
	var better []int
	for _, arm := range ranked[max(0, place-mostTried):place] {
		if _, z := j.test.Lead(j.higherFirst(arm, rival)); z < leastZ || j.tolerance(arm, rival) > 0 {
			continue
		}
		if better = append(better, arm); !slices.Contains(matroid.Greedy(j.matroid, append(slices.Clip(better), rival)), rival) {
			return true
		}
	}
	return false
}

// remaining supposes that the leads stay as they are, and that their margins shrink with the root of the samples.
func (j *judge) remaining(r *solver.Report) int64 {
	growth := 0.0
	for _, c := range r.Contests {
		lead := max(c.Lead, 0)
		if c.Tolerance >= j.width() {
			return 0
		}
		excess := (lead + c.Tolerance) / (lead + j.config.Epsilon)
		growth = max(growth, excess*excess-1)
	}
	if more := math.Ceil(growth * float64(r.Samples)); more < 1<<53 {
		return int64(more)
	}
	return 0
}
