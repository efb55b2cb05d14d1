package notice

import (
	"math"

	"gonum.org/v1/gonum/stat/distuv"
)

// moments sums rewards.
type moments struct{ count, sum, squares float64 }

func (m moments) plus(o moments) moments {
	return moments{m.count + o.count, m.sum + o.sum, m.squares + o.squares}
}
func (m moments) mean() float64   { return m.sum / m.count }
func (m moments) spread() float64 { return max(0, m.squares-m.sum*m.mean()) }

func (in *inspection) moments(row int32) moments {
	r := &in.Rows[row]
	if in.Totals {
		return moments{r.Count, r.Sum, r.Sum}
	}
	return moments{1, r.Sum, r.Sum * r.Sum}
}

// table sums each arm's rewards by stratum, as they are asked for.
type table struct {
	*inspection
	*strata
	// period has each stratum's, and byArm the sums.
	period []int32
	sums   map[int][]moments
}

func (in *inspection) table(s *strata) *table {
	t := &table{inspection: in, strata: s, period: make([]int32, s.count), sums: map[int][]moments{}}
	for row := 0; row < len(s.of) && in.periods.count > 1; row++ {
		t.period[s.of[row]] = in.periods.of[row]
	}
	return t
}

func (t *table) arm(arm int) []moments {
	if t.sums[arm] == nil {
		sums := make([]moments, t.count)
		for _, row := range t.byArm[arm] {
			sums[t.of[row]] = sums[t.of[row]].plus(t.moments(row))
		}
		t.sums[arm] = sums
	}
	return t.sums[arm]
}

// pair has the sums of a contest's two arms, by stratum.
type pair struct{ chosen, rival []moments }

func (t *table) pair(c Contest) pair { return pair{t.arm(c.Chosen), t.arm(c.Rival)} }

// pooled joins strata into fewer, or with nil into one.
func (p pair) pooled(into []int32, count int) pair {
	q := pair{make([]moments, count), make([]moments, count)}
	for s := range p.chosen {
		var to int32
		if into != nil {
			to = into[s]
		}
		q.chosen[to], q.rival[to] = q.chosen[to].plus(p.chosen[s]), q.rival[to].plus(p.rival[s])
	}
	return q
}

// difference compares the arms within strata, as Mantel and Haenszel do. Its variance is that of a reward over weight.
func (p pair) difference() (difference, weight float64) {
	for s, a := range p.chosen {
		if b := p.rival[s]; a.count > 0 && b.count > 0 {
			w := a.count * b.count / (a.count + b.count)
			difference, weight = difference+w*(a.mean()-b.mean()), weight+w
		}
	}
	return difference / max(weight, 1e-9), weight
}

// variance is that of one reward, within its arm.
func (p pair) variance() float64 {
	all := p.pooled(nil, 1)
	a, b := all.chosen[0], all.rival[0]
	return max((a.spread()+b.spread())/(a.count+b.count), 1e-12)
}

// adjusted is the contest's standard errors if its arms are compared within the strata of p. Of a sample it takes only
// how far that moves the difference, and adds the error of that.
func (in *inspection) adjusted(c Contest, p pair) float64 {
	within, weight := p.difference()
	if weight == 0 {
		return 0
	}
	variance := p.variance() / weight
	if in.Stride == 1 {
		return in.z(within, variance)
	}
	overall, all := p.pooled(nil, 1).difference()
	return in.z(c.Difference+within-overall, variance-p.variance()/all*(1-1/float64(in.Stride)))
}

// imbalance tests whether the chosen arm's share is the same in all the strata of a period. It also gives how much
// of each arm would have to move for that, as a share of the most that could.
func (t *table) imbalance(c Contest) (chance, distance float64) {
	const fewExpected = 5
	p := t.pair(c)
	periods := p.pooled(t.period, t.periods.count)
	type gap struct{ excess, variance float64 }
	var statistic, cut, freedom float64
	var running, whole gap
	small, used := make([]gap, t.periods.count), make([]bool, t.periods.count)
	gaps := make([]gap, t.count)
	for s, a := range p.chosen {
		own, n := periods.chosen[t.period[s]].count, a.count+p.rival[s].count
		if n > 0 {
			share := own / (own + periods.rival[t.period[s]].count)
			gaps[s] = gap{a.count - n*share, n * share * (1 - share)}
			whole.variance, distance = whole.variance+gaps[s].variance, distance+math.Abs(gaps[s].excess)
		}
	}
	if whole.variance == 0 {
		return 1, 0
	}
	add := func(period int32, g gap) {
		if statistic += g.excess * g.excess / max(g.variance, fewExpected); used[period] {
			freedom++
		}
		used[period] = true
	}
	for s, g := range gaps {
		if rest := &small[t.period[s]]; g.variance > 0 {
			if *rest = (gap{rest.excess + g.excess, rest.variance + g.variance}); rest.variance >= fewExpected {
				add(t.period[s], *rest)
				*rest = gap{}
			}
		}
		// One cut finds a step that is too slight for the sum over all strata.
		running = gap{running.excess + g.excess, running.variance + g.variance}
		cut = max(cut, running.excess*running.excess/max(running.variance*(1-running.variance/whole.variance), 4*fewExpected))
	}
	for period, rest := range small {
		if rest.variance > 0 {
			add(int32(period), rest)
		}
	}
	chance = 1
	inflation := max(t.clustering, t.runEffect(c, p))
	if freedom > 0 {
		chance = distuv.ChiSquared{K: freedom}.Survival(statistic / inflation)
	}
	if t.ordered {
		chance = 2 * min(chance, float64(t.count)*math.Erfc(math.Sqrt(cut/inflation/2)))
	}
	return chance, distance / (2 * whole.variance)
}

// runEffect is how much more a sample's counts vary because it takes consecutive rows, which may be of one arm.
func (t *table) runEffect(c Contest, p pair) float64 {
	if t.Stride == 1 {
		return 1
	}
	const probes = 8192
	var squares, expected, excess float64
	for start := 0; start < len(t.Rows); start += t.Run * (len(t.Rows)/probes + 1) {
		for row := start; row < min(start+t.Run, len(t.Rows)); row++ {
			if r, s := &t.Rows[row], t.of[row]; r.Arm == c.Chosen || r.Arm == c.Rival {
				share := p.chosen[s].count / (p.chosen[s].count + p.rival[s].count)
				if excess, expected = excess-r.Count*share, expected+r.Count*share*(1-share); r.Arm == c.Chosen {
					excess += r.Count
				}
			}
		}
		squares, excess = squares+excess*excess, 0
	}
	return max(1, squares/max(expected, 1))
}

// significant holds for a normal statistic that is beyond chance, among so many tests.
func significant(z float64, tests int) bool {
	return math.Erfc(math.Abs(z)/math.Sqrt2) < chance/float64(tests)
}
