package covariate

import (
	"cmp"
	"math"
	"slices"
)

// The grids and their weights are fixed before any data. The guarantee needs only that each grid's weights sum to 1.
const (
	// Steepest is the largest slope that is tried, with both ranges scaled to a width of 1.
	Steepest = 16
	// The slopes other than 0 fall from there by √2. Their weights are a bell over the logarithm.
	slopeSteps, usualSlope, slopeWidth = 17, 0.7, 0.9
	flatWeight, risingWeight           = 0.35, 0.45
	// fills is how many values are tried in the place of a missing covariate.
	fills = 16
	// The bets suit standard deviations that fall from ½ by betRatio, each with betDecay of the weight before it.
	betSteps, betRatio, betDecay = 14, 1.5, 0.72
)

type weighted struct{ value, logWeight float64 }

// slopes begins with 0.
var slopes = func() []weighted {
	grid, total := []weighted{{0, math.Log(flatWeight)}}, 0.0
	for step := range slopeSteps {
		slope := Steepest * math.Exp2(-float64(step)/2)
		z := math.Log(slope/usualSlope) / slopeWidth
		weight := math.Exp(-z*z/2) + 0.03
		total += weight
		grid = append(grid, weighted{slope, math.Log(risingWeight * weight)}, weighted{-slope, math.Log((1 - flatWeight - risingWeight) * weight)})
	}
	for i := range grid[1:] {
		grid[i+1].logWeight -= math.Log(total)
	}
	return grid
}()

// arm has, for each slope, reward − slope·covariate of the rows with a covariate. The others' rewards are bare.
type arm struct {
	known []sample
	bare  sample
	// value is the mean covariate, and noise the variance that it gives to a mean over all the rows.
	value, noise float64
}

func newArm(rows []Row) arm {
	a, known := arm{known: make([]sample, len(slopes))}, rows
	if missing := func(r Row) bool { return math.IsNaN(r.Value) }; slices.ContainsFunc(rows, missing) {
		known = slices.DeleteFunc(slices.Clone(rows), missing)
		for _, r := range rows {
			if missing(r) {
				a.bare = a.bare.plus(sample{1, r.Reward, 0, r.Reward, r.Reward})
			}
		}
	}
	if len(known) == 0 {
		return a
	}
	var y, x, yy, xx, xy float64
	for _, r := range known {
		y, x = y+r.Reward, x+r.Value
	}
	n := float64(len(known))
	y, x = y/n, x/n
	for _, r := range known {
		dy, dx := r.Reward-y, r.Value-x
		yy, xx, xy = yy+dy*dy, xx+dx*dx, xy+dx*dy
	}
	a.value, a.noise = x, xx/float64(len(rows))/float64(len(rows))
	for i, slope := range slopes {
		t := slope.value
		// The terms cancel, so allow for what adding them up can have lost.
		s := sample{n, y - t*x, max(0, yy-2*t*xy+t*t*xx) + 0x1p-50*n*(yy+t*t*xx), math.Inf(1), math.Inf(-1)}
		for _, r := range known {
			z := r.Reward - t*r.Value
			if z < s.least {
				s.least = z
			}
			if z > s.most {
				s.most = z
			}
		}
		a.known[i] = s
	}
	return a
}

// at describes reward − slope·covariate over all the rows.
func (a arm) at(slope int, fill float64) sample {
	return a.known[slope].plus(a.bare.shifted(-slopes[slope].value * fill))
}

// view is two arms under one slope and fill. The mean of up plus that of down is width more than the arms' difference.
type view struct {
	up, down         sample
	width, logWeight float64
	// promise is about the bound that it would give alone.
	promise float64
}

func newView(a, b arm, slope int, fill, logWeight float64) view {
	t := slopes[slope].value
	return view{up: a.at(slope, fill).shifted(max(t, 0)), down: b.at(slope, fill).negated().shifted(1 - min(t, 0)), width: 1 + math.Abs(t), logWeight: logWeight}
}

// views lists those that may add to the evidence that a leads b. Leaving out the rest only lowers it.
func views(a, b arm, level float64) []view {
	// With nothing to fill, all fills give the same view.
	tried, kept := 1, 12
	if a.bare.count+b.bare.count > 0 {
		tried, kept = fills, 64
	}
	all := append(make([]view, 0, len(slopes)*tried), newView(a, b, 0, 0, slopes[0].logWeight))
	for slope := 1; slope < len(slopes); slope++ {
		for i := range tried {
			sine := math.Sin(math.Pi / 2 * (float64(i) + 0.5) / fills)
			v := newView(a, b, slope, sine*sine, slopes[slope].logWeight-math.Log(float64(tried)))
			need, variance := level-v.logWeight, v.up.spread/(v.up.count*v.up.count)+v.down.spread/(v.down.count*v.down.count)
			if t := slopes[slope].value; risky(t*(b.value-a.value), t*t*(a.noise+b.noise), variance) {
				continue
			}
			v.promise = v.up.mean + v.down.mean - v.width - math.Sqrt(2*need*variance) - need*v.width/(v.up.count+v.down.count)
			all = append(all, v)
		}
	}
	slices.SortStableFunc(all[1:], func(x, y view) int { return cmp.Compare(y.promise, x.promise) })
	return all[:min(kept, len(all))]
}

// term is a part of the evidence against a difference of d, which is exp(credit − stake·d).
type term struct{ credit, stake float64 }

// bets adds a view's terms. Their stakes depend on the counts, and on no reward.
func (v view) bets(terms []term, level float64) []term {
	size := v.up.count
	if v.down.count > 0 {
		size = 2 / (1/v.up.count + 1/v.down.count)
	}
	bet, left := 2*math.Sqrt((level+2)/size), 1.0
	for step := 1; left > 0; step, bet = step+1, bet*betRatio {
		weight := left * (1 - betDecay)
		// A larger bet would lose more to the width than it gains, so this one takes the weight of all the rest.
		if step == betSteps || bet*v.width >= 2 {
			bet, weight = min(bet, 2/v.width), left
		}
		stake := bet * size
		credit := v.logWeight + math.Log(weight) + v.up.payoff(stake) - 1e-12*stake*(1+v.width)
		if v.down.count > 0 {
			credit += v.down.payoff(stake) - stake*v.width
		}
		terms, left = append(terms, term{credit, stake}), left-weight
	}
	return terms
}

// bound is a difference at which the evidence of the views is at least exp(level). It is close to the largest.
// A view with no down bounds the mean of its up.
func bound(level float64, views ...view) float64 {
	var terms []term
	for _, v := range views {
		terms = v.bets(terms, level)
	}
	d := math.Inf(-1)
	for _, t := range terms {
		d = max(d, (t.credit-level)/t.stake)
	}
	// The logarithm of the evidence is convex and falls, so Newton's method comes up to the root and never passes it.
	for range 5 {
		var sum, slope float64
		for _, t := range terms {
			part := math.Exp(min(0, t.credit-level-t.stake*d))
			sum, slope = sum+part, slope+part*t.stake
		}
		if sum > 1 {
			d += math.Log(sum) * sum / slope
		}
	}
	return d
}
