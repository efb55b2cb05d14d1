package solver

import (
	"cmp"
	"slices"
)

// evidence is what a lane's history says about each arm, in a form that compares any two. It is never saved.
//
// A row holds a sum over rounds: a payoff for each strategy, and then the round weight times the mean.
// The rows of stakes hold a stake for each strategy, and then the round weight.
type evidence struct {
	*rules
	*terms
	arms    []armEvidence
	started []bool // By strategy.
	// exposure times a bet's square and the variance is the log evidence that the bet could have won by now.
	exposure float64
	stakes   []float64 // A row for each count of rounds folded, from none.
	rounds   int
	// tabled says that arms keep a row for each count of rounds, and not only the last.
	// That is needed once two of them have been sampled in different rounds.
	tabled  bool
	cohorts int
	level   float64 // What the last round added to every arm's mean.
	// lastVariance is what the last round was expected to have.
	lastVariance float64
}

// terms is what a lane's evidence is held to.
type terms struct {
	threshold float64 // Minus the logarithm of the lane's share of delta.
	patience  float64
	foci      []focus // By strategy. They are saved, because they depend on the basis of their day.
}

type armEvidence struct {
	// ignored arms keep only past and score.
	ignored bool
	past    moments
	// score is the arm's mean net of each round's level, averaged by round weight. It only ranks arms.
	score, weight float64
	// Arms of one cohort have been sampled in the same rounds, which spans lists.
	cohort int
	spans  []span
	// up is the evidence that the arm's mean is high, and down that it is low.
	up, down []float64
}

// span is the rounds from one count of rounds folded to another.
type span struct{ from, to int }

func newEvidence(r *rules, t *terms, arms int, tabled bool) *evidence {
	v := &evidence{rules: r, terms: t, arms: make([]armEvidence, arms), started: make([]bool, len(r.strategies)), tabled: tabled}
	v.stakes = make([]float64, v.rowSize())
	return v
}

func (v *evidence) rowSize() int { return len(v.strategies) + 1 }

func (v *evidence) row(table []float64, i int) []float64 {
	return table[i*v.rowSize():][:v.rowSize()]
}

func (v *evidence) lastRow(table []float64) []float64 { return table[len(table)-v.rowSize():] }

func (v *evidence) ignore(arm int) {
	a := &v.arms[arm]
	a.ignored, a.spans, a.up, a.down = true, nil, nil, nil
}

// add folds a round. Stakes and cuts depend on earlier rounds and on this round's counts, never on its rewards.
// It calls start for each strategy that starts with this round, before anything has changed.
func (v *evidence) add(entries []entry, start func(strategy int, gap, variance float64)) {
	weight, variance := roundWeight(entries), v.variance(entries)
	stakes := make([]float64, v.rowSize())
	last := len(v.strategies)
	least := slices.MinFunc(entries, func(a, b entry) int { return cmp.Compare(a.count, b.count) }).count
	exposure := v.exposure + weight*weight/least
	for j, s := range v.strategies {
		bet := s.bet(v.tunedEpsilon, variance)
		if !v.started[j] && (s.onGap >= eagerBet || exposure*bet*bet*variance >= v.patience) {
			v.started[j] = true
			start(j, 2*bet*variance, variance)
		}
		if v.started[j] {
			stakes[j] = weight * bet
		}
	}
	stakes[last], v.lastVariance, v.exposure = weight, variance, exposure
	v.stakes = append(v.stakes, v.lastRow(v.stakes)...)
	for j, total := 0, v.lastRow(v.stakes); j < len(total); j++ {
		total[j] += stakes[j]
	}
	v.rescore(entries, weight)

	successor := map[int]int{}
	for _, e := range entries {
		a := &v.arms[e.arm]
		if !a.ignored {
			if successor[a.cohort] == 0 {
				v.cohorts++
				successor[a.cohort] = v.cohorts
			}
			a.cohort = successor[a.cohort]
			if n := len(a.spans); n > 0 && a.spans[n-1].to == v.rounds {
				a.spans[n-1].to++
			} else {
				a.spans = append(a.spans, span{v.rounds, v.rounds + 1})
			}
			a.up, a.down = v.extend(a.up), v.extend(a.down)
			up, down := v.lastRow(a.up), v.lastRow(a.down)
			addPayoffs(up, stakes[:last], a.past, e.moments)
			addPayoffs(down, stakes[:last], a.past.flipped(), e.flipped())
			up[last] += weight * e.sum / e.count
			down[last] = up[last]
		}
		a.past = a.past.plus(e.moments)
	}
	v.rounds++
}

// extend makes a table's last row the one for the round being folded.
func (v *evidence) extend(table []float64) []float64 {
	if table == nil {
		table = make([]float64, v.rowSize())
	}
	for v.tabled && len(table) < len(v.stakes) {
		table = append(table, v.lastRow(table)...)
	}
	return table
}

// variance pools the past of a round's arms. With no past it is the most that a variance can be.
func (v *evidence) variance(entries []entry) float64 {
	spread, freedom := 1.0, 4.0
	for _, e := range entries {
		past := v.arms[e.arm].past
		spread, freedom = spread+past.spread(), freedom+max(0, past.count-1)
	}
	return spread / freedom
}

func (v *evidence) rescore(entries []entry, weight float64) {
	var shift, precision float64
	for _, e := range entries {
		a := &v.arms[e.arm]
		p := e.count * a.past.count / (e.count + a.past.count)
		shift, precision = shift+p*(e.sum/e.count-a.score), precision+p
	}
	if precision > 0 {
		v.level = shift / precision
	}
	for _, e := range entries {
		a := &v.arms[e.arm]
		a.weight += weight
		a.score += (e.sum/e.count - v.level - a.score) * (weight / a.weight)
	}
}

// needsTables reports whether two arms that are not ignored have been sampled in different rounds.
func (v *evidence) needsTables() bool {
	cohort := 0
	for i := range v.arms {
		if a := &v.arms[i]; !a.ignored && a.cohort != 0 {
			if cohort != 0 && a.cohort != cohort {
				return true
			}
			cohort = a.cohort
		}
	}
	return false
}

// appendShared appends the rounds that lie in both a and b.
func appendShared(shared, a, b []span) []span {
	for len(a) > 0 && len(b) > 0 {
		if from, to := max(a[0].from, b[0].from), min(a[0].to, b[0].to); from < to {
			shared = append(shared, span{from, to})
		}
		if a[0].to < b[0].to {
			a = a[1:]
		} else {
			b = b[1:]
		}
	}
	return shared
}

// sumOver sets out to the sum of a table over spans.
func (v *evidence) sumOver(out, table []float64, spans []span) {
	clear(out)
	for _, s := range spans {
		from, to := v.row(table, s.from), v.row(table, s.to)
		for j := range out {
			out[j] += to[j] - from[j]
		}
	}
}

// project returns an arm's row over the shared rounds, with its log weights added: up for an arm inside the basis, else down.
func (v *evidence) project(arm int, inside bool, shared []span, space *scratch) []float64 {
	a := &v.arms[arm]
	table := a.down
	if inside {
		table = a.up
	}
	out := space.take(v.rowSize())
	if len(shared) > 0 && slices.Equal(a.spans, shared) {
		copy(out, v.lastRow(table))
	} else {
		v.sumOver(out, table, shared)
	}
	for j := range v.foci {
		out[j] += v.foci[j].logWeight(arm)
	}
	return out
}

// scratch hands out slices that last until it is reset.
type scratch struct {
	space []float64
	used  int
}

func (s *scratch) take(n int) []float64 {
	if s.used+n > len(s.space) {
		s.space, s.used = make([]float64, 2*len(s.space)+n), 0
	}
	s.used += n
	return s.space[s.used-n : s.used]
}
