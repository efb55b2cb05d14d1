package notice

import (
	"math"
	"slices"
)

// forms are the ways in which a log may hold a chance.
var forms = []struct {
	name   string
	chance func(float64) float64
}{
	{"", func(x float64) float64 { return x }},
	{"percentages", func(x float64) float64 { return x / 100 }},
	{"inverses", func(x float64) float64 { return 1 / x }},
	{"logarithms", math.Exp},
}

// propensity looks for a column that holds the chance of each row's arm, where those chances vary.
func (in *inspection) propensity() *Finding {
	var worst *Finding
	for _, c := range in.columns {
		for _, form := range forms {
			// A blank is NaN, and passes.
			if c.content != numbers || slices.ContainsFunc(c.values, func(x float64) bool { return form.chance(x) <= 0 || form.chance(x) > 1 }) {
				continue
			}
			chances := *c
			chances.values = make([]float64, len(c.values))
			for code, x := range c.values {
				chances.values[code] = form.chance(x)
			}
			for _, contest := range in.Contests {
				if f := in.weigh(&chances, contest); f != nil {
					f.Form, f.Blanks = form.name, c.blanks()
					worst = graver(worst, f)
				}
			}
		}
	}
	return worst
}

// known lists an arm's rows that have a value in the column.
func (in *inspection) known(c *column, arm int) []int32 {
	return slices.DeleteFunc(slices.Clone(in.byArm[arm]), func(row int32) bool { return math.IsNaN(c.values[c.codes[row]]) })
}

// weighted sums an arm's rewards with the weight 1/p, and in all without it.
type weighted struct {
	moments
	all moments
	// squared is the sum of the squares of the weights, and p sums the column itself.
	squared float64
	p       moments
	// persists sums the products of consecutive values of the column, less their mean.
	persists float64
}

func (in *inspection) weighted(c *column, arm int) (w weighted) {
	rows := in.known(c, arm)
	for _, row := range rows {
		m, p := in.moments(row), c.values[c.codes[row]]
		w.all, w.moments = w.all.plus(m), w.plus(moments{m.count / p, m.sum / p, m.squares / p})
		w.squared, w.p = w.squared+m.count/(p*p), w.p.plus(moments{m.count, m.count * p, m.count * p * p})
	}
	for i := 1; i < len(rows); i++ {
		w.persists += (c.values[c.codes[rows[i-1]]] - w.p.mean()) * (c.values[c.codes[rows[i]]] - w.p.mean())
	}
	return w
}

func (in *inspection) weigh(c *column, contest Contest) *Finding {
	a, b := in.weighted(c, contest.Chosen), in.weighted(c, contest.Rival)
	if a.all.count == 0 || b.all.count == 0 {
		return nil
	}
	// Each arm's weights must add up to the units among which it was drawn.
	units, arms := 0.0, 0
	for arm, rows := range in.byArm {
		if in.Lanes[arm] == in.Lanes[contest.Chosen] && len(rows) > 0 {
			arms++
			for _, row := range rows {
				if !math.IsNaN(c.values[c.codes[row]]) {
					units += in.Rows[row].Count
				}
			}
		}
	}
	for _, w := range []weighted{a, b} {
		if math.Abs(w.count-units) > min(0.03*units+4*math.Sqrt(max(w.squared-w.count, 0)), 0.35*units) {
			return nil
		}
	}
	plainly, weighed := a.all.mean()-b.all.mean(), a.mean()-b.mean()
	variance := pair{[]moments{a.all}, []moments{b.all}}.variance()
	plainVariance := variance * (1/a.all.count + 1/b.all.count)
	weighedVariance := variance * (a.squared/(a.count*a.count) + b.squared/(b.count*b.count))
	if weighedVariance < 1.001*plainVariance {
		return nil
	}
	// A score can add up so by luck. Between two arms, a propensity also foretells the arm. Among more, it changes
	// slowly as a bandit learns, or else it moves the difference.
	tests := len(in.columns) * len(in.Contests)
	if arms == 2 {
		foretells := (a.p.mean() - (1 - b.p.mean())) / math.Sqrt(a.p.spread()/(a.p.count*a.p.count)+b.p.spread()/(b.p.count*b.p.count))
		if foretells < 0 || !significant(foretells, tests) {
			return nil
		}
	} else if persists := (a.persists + b.persists) / (a.p.spread() + b.p.spread()); (in.Totals || persists < 0.5) &&
		!significant((plainly-weighed)/math.Sqrt(weighedVariance-plainVariance), 1) {
		return nil
	}
	before, after := in.z(plainly, plainVariance), in.z(weighed, weighedVariance)
	if stride := float64(in.Stride); stride > 1 {
		before = in.z(contest.Difference, plainVariance/stride)
		after = in.z(contest.Difference+weighed-plainly, weighedVariance-plainVariance*(1-1/stride))
	}
	return &Finding{Kind: Propensity, Column: c.name, Contest: contest, Z: after, Matters: in.undone(before, after)}
}
