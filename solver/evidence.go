package solver

import (
	"cmp"
	"slices"
)

// From manyArms on, short cuts that give the same numbers repay their setting up.
const manyArms = 1000

// evidence is what a lane's history says about each arm, in a form that compares any two. It is never saved.
//
// Rounds fall into phases: a new one begins whenever an arm falls asleep or wakes. A table has a row for each phase,
// with sums over all rounds up to that phase's end. An arm's row holds a payoff for each strategy, and then the
// round weight times its mean. A row of stakes holds a stake for each strategy, and then the round weight.
type evidence struct {
	*setup
	*terms
	arms   []armEvidence
	stakes []float64
	rounds int
	phases int
	// sampled counts the arms of the last round that are not ignored.
	sampled int
	cohorts int

	started []bool // By strategy.
	// exposure times the variance and a bet's square is the log evidence that the bet could have won by now.
	exposure float64
	variance float64 // What the last round was expected to have.
	level    float64 // What the last round added to every arm's mean.

	// covaried says that some unit had a covariate, and saved guesses the samples that those have spared.
	covaried bool
	saved    float64
}

// terms is what a lane's evidence is held to.
type terms struct {
	threshold float64 // Minus the logarithm of the lane's share of delta.
	patience  float64
	foci      []focus // By strategy. They are saved, because they depend on the basis of their day.
	// inherited counts the first rounds, which came from other lanes. They share no level, so it is taken as 0 in them.
	inherited int
}

type armEvidence struct {
	// An ignored arm keeps only past, covaried, score and weight.
	ignored  bool
	past     moments
	covaried *covaried
	// score is the arm's mean net of each round's level, averaged by round weight. It only ranks arms.
	score, weight float64
	lastRound     int
	// Arms of one cohort have been sampled in the same phases, which spans lists.
	cohort int
	spans  []span
	// up is the table of evidence that the arm's mean is high, and down that it is low.
	up, down []float64
	// Under a split, excess is by how much its units exceed those expected, and spread the variance of that.
	excess, spread float64
}

func (a *armEvidence) joint() joint { return joint{a.past, covaried{}.plus(a.covaried)} }

// span is the phases from first to last.
type span struct{ first, last int }

func newEvidence(given *setup, t *terms, arms int) *evidence {
	return &evidence{setup: given, terms: t, arms: make([]armEvidence, arms), started: make([]bool, len(given.strategies))}
}

func (v *evidence) rowSize() int { return len(v.strategies) + 1 }

func (v *evidence) row(table []float64, i int) []float64 {
	return table[i*v.rowSize():][:v.rowSize()]
}

func (v *evidence) inLastRound(a *armEvidence) bool { return a.lastRound == v.rounds && v.rounds > 0 }

func (v *evidence) ignore(arm int) {
	a := &v.arms[arm]
	if v.inLastRound(a) {
		v.sampled--
	}
	a.ignored, a.spans, a.up, a.down = true, nil, nil, nil
}

// add folds a round. Stakes, cuts and slopes depend on earlier rounds and on this round's sizes, never on its rewards.
// It calls start for each strategy that starts with this round, before the rewards have changed anything.
func (v *evidence) add(entries []entry, start func(strategy int, gap, variance float64)) {
	f := fit{rules: v.rules}
	if v.covaried {
		f = v.fitTo(len(entries), func(i int) joint { return v.arms[entries[i].arm].joint() })
	}
	stakes := v.nextStakes(entries, &f, start)
	v.enterPhase(entries)
	v.stakes = v.extend(v.stakes)
	for j, total := 0, v.row(v.stakes, v.phases-1); j < len(total); j++ {
		total[j] += stakes[j]
	}
	last := len(v.strategies)
	weight, payers := stakes[last], f.payersFor(stakes[:last], stakes[last])
	means := v.means(entries)
	for i := 0; f.slope != 0 && i < len(entries); i++ {
		means[i].sum -= f.taken(entries[i].joint())
	}
	v.rescore(entries, means, weight)
	v.tallyCounts(entries)
	v.rounds++
	var known knownPayoffs
	if len(entries) >= manyArms && len(payers) == 1 && f.slope == 0 {
		known = knownPayoffs{}
	}
	for i, e := range entries {
		a := &v.arms[e.arm]
		if !a.ignored {
			a.up, a.down = v.extend(a.up), v.extend(a.down)
			up, down := v.row(a.up, v.phases-1), v.row(a.down, v.phases-1)
			if known == nil || !known.pay(&payers[0], up, down, a.past, e) {
				for p := range payers {
					payers[p].payBoth(up, down, a.joint(), e)
				}
			}
			up[last] += weight * means[i].sum / means[i].count
			down[last] = up[last]
		}
		if a.past, a.lastRound = a.past.plus(e.moments), v.rounds; e.covaried != nil {
			a.covaried, v.covaried = new(e.covaried.plus(a.covaried)), true
		}
	}
}

// nextStakes returns a round's own row of stakes. Of the round it reads only arms and sizes.
func (v *evidence) nextStakes(entries []entry, f *fit, start func(strategy int, gap, variance float64)) []float64 {
	// With no past, the variance is the most that one can be.
	spread, freedom := v.priorSamples/4, v.priorSamples
	for _, e := range entries {
		past := v.arms[e.arm].past
		spread, freedom = spread+past.spread(), freedom+max(0, past.count-1)
	}
	if slope := f.usual().slope; slope != 0 {
		left := spread - f.rewards + f.left(slope)
		for _, e := range entries {
			v.saved += e.size() * (spread/left - 1)
		}
		spread = left
	}
	v.variance = spread / freedom
	weight := roundWeight(entries)
	least := slices.MinFunc(entries, func(a, b entry) int { return cmp.Compare(a.size(), b.size()) }).size()
	if v.cfg.Split { // Nobody chose the pools' sizes, and a bet far too large on a slow pool's arm loses for good.
		weight = min(weight, 2*least)
	}
	v.exposure += weight * weight / least

	stakes := make([]float64, len(v.strategies), v.rowSize())
	for j, s := range v.strategies {
		bet := v.bet(s, v.tunedEpsilon, v.variance)
		if !v.started[j] && (s.onGap >= v.eagerBet || v.exposure*v.variance*bet*bet >= v.patience) {
			v.started[j] = true
			start(j, 2*bet*v.variance, v.variance)
		}
		if v.started[j] {
			stakes[j] = weight * bet
		}
	}
	return append(stakes, weight)
}

// enterPhase begins a phase, unless the round samples the same arms as the last.
func (v *evidence) enterPhase(entries []entry) {
	sampled, again := 0, 0
	for _, e := range entries {
		if a := &v.arms[e.arm]; !a.ignored {
			sampled++
			if v.inLastRound(a) {
				again++
			}
		}
	}
	if v.phases > 0 && again == sampled && again == v.sampled {
		return
	}
	successor := map[int]int{}
	for _, e := range entries {
		a := &v.arms[e.arm]
		if a.ignored {
			continue
		}
		if successor[a.cohort] == 0 {
			v.cohorts++
			successor[a.cohort] = v.cohorts
		}
		a.cohort = successor[a.cohort]
		if v.inLastRound(a) {
			a.spans[len(a.spans)-1].last++
		} else {
			a.spans = append(a.spans, span{v.phases, v.phases})
		}
	}
	v.phases, v.sampled = v.phases+1, sampled
}

// extend gives a table a row for every phase.
func (v *evidence) extend(table []float64) []float64 {
	if table == nil {
		table = make([]float64, v.rowSize())
	}
	for len(table) < v.phases*v.rowSize() {
		table = append(table, table[len(table)-v.rowSize():]...)
	}
	return table
}

// means gives each entry the count and sum that rank its arm. Under a split they are those of the expected count,
// with the units above or below it taken at the arm's usual mean, which is how the payoff sees them.
func (v *evidence) means(entries []entry) []moments {
	means, all := make([]moments, len(entries)), moments{}
	for _, e := range entries {
		all = all.plus(v.arms[e.arm].past).plus(e.moments)
	}
	for i, e := range entries {
		if means[i] = e.moments; e.expected > 0 || e.untaken > 0 {
			seen := v.arms[e.arm].past.plus(e.moments)
			if seen.count == 0 {
				seen = all
			}
			means[i] = moments{count: e.size(), sum: e.sum + (e.size()-e.count)*seen.sum/max(1, seen.count)}
		}
	}
	return means
}

func (v *evidence) rescore(entries []entry, means []moments, weight float64) {
	var shift, precision float64
	for i, e := range means {
		a := &v.arms[entries[i].arm]
		p := e.count * a.past.count / (e.count + a.past.count)
		shift, precision = shift+p*(e.sum/e.count-a.score), precision+p
	}
	if precision > 0 && v.rounds >= v.inherited {
		v.level = shift / precision
	}
	for i, e := range means {
		a := &v.arms[entries[i].arm]
		a.weight += weight
		a.score += (e.sum/e.count - v.level - a.score) * (weight / a.weight)
	}
}

// appendShared appends the phases that lie in both a and b.
func appendShared(shared, a, b []span) []span {
	for len(a) > 0 && len(b) > 0 {
		if first, last := max(a[0].first, b[0].first), min(a[0].last, b[0].last); first <= last {
			shared = append(shared, span{first, last})
		}
		if a[0].last < b[0].last {
			a = a[1:]
		} else {
			b = b[1:]
		}
	}
	return shared
}

// sumOver sets out to the sum of a table over spans.
func (v *evidence) sumOver(out, table []float64, spans []span) {
	if len(spans) > 0 && spans[0].first == 0 {
		copy(out, v.row(table, spans[0].last))
		spans = spans[1:]
	} else {
		clear(out)
	}
	for _, s := range spans {
		before, after := v.row(table, s.first-1), v.row(table, s.last)
		for j := range out {
			out[j] += after[j] - before[j]
		}
	}
}

// project appends to rows each arm's row over the shared phases, with its log weights added.
// It takes the rows from up for arms inside the basis, and else from down.
func (v *evidence) project(rows [][]float64, arms []int, inside bool, shared []span, space *scratch) [][]float64 {
	first, all := len(rows), space.take(len(arms)*v.rowSize())
	rows = slices.Grow(rows, len(arms))
	for i := range arms {
		rows = append(rows, v.row(all, i))
	}
	if len(arms) < max(manyArms, len(v.arms)/8) {
		for i, arm := range arms {
			v.projectArm(rows[first+i], arm, inside, shared)
		}
		return rows
	}
	// The arms come by rank. Their tables are read several times as fast in the order in which they lie in memory.
	ranks, row := make([]int, len(v.arms)), space.take(v.rowSize())
	for i, arm := range arms {
		ranks[arm] = i + 1
	}
	for arm, rank := range ranks {
		if rank > 0 {
			v.projectArm(row, arm, inside, shared)
			copy(v.row(all, rank-1), row)
		}
	}
	return rows
}

func (v *evidence) projectArm(row []float64, arm int, inside bool, shared []span) {
	table := v.arms[arm].down
	if inside {
		table = v.arms[arm].up
	}
	v.sumOver(row, table, shared)
	discount := v.discount(arm)
	for j := range v.foci {
		if dimness := v.foci[j].dimness; dimness != nil {
			row[j] += logWeights[dimness[arm]] - discount
		}
	}
}

// scratch hands out slices that last until it is reset.
type scratch struct {
	space []float64
	used  int
}

func (s *scratch) reset() { s.used = 0 }

func (s *scratch) take(n int) []float64 {
	if s.used+n > len(s.space) {
		s.space, s.used = make([]float64, len(s.space)+n+n/2), 0
	}
	s.used += n
	return s.space[s.used-n : s.used]
}
