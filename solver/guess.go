package solver

import "math"

// A run that plans for its budget ranks and samples arms by these guesses. They have no bearing on the guarantee.

// guess is what an arm's scaled mean is likely to be, and by how much that is likely to be off.
type guess struct{ mean, doubt float64 }

// guesses draws each arm's mean toward those of its lane, the further the fewer samples it has.
// Pooled means waste no sample, so they serve unless the level has moved. Then the scores do, which are net of it.
func (l *lane) guesses() []guess {
	var all moments
	var spread, freedom float64
	for _, t := range l.totals {
		all, spread, freedom = all.plus(t), spread+t.spread(), freedom+max(0, t.count-1)
	}
	// One sample of the lane as a whole stands in where no arm has two.
	variance := max(marginStep*marginStep, (spread+all.spread()/max(1, all.count))/(freedom+1))
	pooled := l.shrink(variance, func(arm int) float64 { return l.totals[arm].sum / l.totals[arm].count })
	if l.swing(pooled) <= l.steadySwing*math.Sqrt(variance*all.count) {
		return pooled
	}
	return l.shrink(variance, func(arm int) float64 { return l.evidence.arms[arm].score })
}

// shrink takes the true means to be spread as widely as the means seen are, less their noise.
func (l *lane) shrink(variance float64, mean func(arm int) float64) []guess {
	var seen moments
	noise := 0.0
	for arm, t := range l.totals {
		if t.count > 0 {
			m := mean(arm)
			seen, noise = seen.plus(moments{1, m, m * m}), noise+variance/t.count
		}
	}
	guesses := make([]guess, len(l.totals))
	if seen.count == 0 {
		return guesses
	}
	centre, noise := seen.sum/seen.count, noise/seen.count
	between := max(seen.spread()/max(1, seen.count-1)-noise, l.leastSpread*noise)
	for arm, t := range l.totals {
		kept := variance / (variance + between*t.count) // Of the centre.
		if guesses[arm] = (guess{centre, math.Sqrt(kept * between)}); t.count > 0 {
			guesses[arm].mean += (1 - kept) * (mean(arm) - centre)
		}
	}
	return guesses
}

// swing is the furthest that the sum of the rewards has strayed, round by round, from what steady means would give.
func (l *lane) swing(steady []guess) float64 {
	var excess, furthest float64
	for _, entries := range l.history.rounds(len(l.members)) {
		for _, e := range entries {
			excess += e.sum - e.count*steady[e.arm].mean
		}
		furthest = max(furthest, math.Abs(excess))
	}
	return furthest
}

// ranking gives the number by which an arm that has samples is ranked. The last bit of a mean decides nothing.
func (l *lane) ranking() func(arm int) float64 {
	if l.cfg.Goal != BestEffort {
		return l.roundedScore
	}
	guesses := l.guesses()
	return func(arm int) float64 { return math.Round(guesses[arm].mean / marginStep) }
}
