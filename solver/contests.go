package solver

import (
	"cmp"
	"math"
	"slices"
)

const contestsShown = 10

// contests holds a contest for each arm of a lane, scaled. An arm with none has a tolerance of 0.
type contests []Contest

// raise keeps a swap for each of its arms that has none closer.
func (closest contests) raise(l *lane, s swap) {
	c := Contest{Chosen: l.members[s.chosen], Rival: l.members[s.rival], Lead: s.lead(), Tolerance: s.tolerance()}
	for _, arm := range [...]int{s.chosen, s.rival} {
		if c.Tolerance > closest[arm].Tolerance {
			closest[arm] = c
		}
	}
}

// closestContests gives each arm its least refuted swap.
func (l *lane) closestContests() contests {
	if l.pairs() > l.manyPairs {
		return l.closeContests()
	}
	closest := make(contests, len(l.members))
	l.scan(func(arm int) float64 { return closest[arm].Tolerance }, func(s swap) { closest.raise(l, s) })
	return closest
}

// closeContests is exact only for the rivals that a report shows. Other arms get their first open swap in the ranking.
func (l *lane) closeContests() contests {
	closest := make(contests, len(l.members))
	var shown []int // The closest rivals so far, the closest first.
	l.scan(func(arm int) float64 {
		switch {
		case l.inBasis[arm]:
			return ignoreArm
		case len(shown) < l.exactRivals:
			return closest[arm].Tolerance
		}
		return max(closest[arm].Tolerance, closest[shown[l.exactRivals-1]].Tolerance)
	}, func(s swap) {
		if closest.raise(l, s); !slices.Contains(shown, s.rival) {
			shown = append(shown, s.rival)
		}
		slices.SortFunc(shown, func(a, b int) int { return cmp.Compare(closest[b].Tolerance, closest[a].Tolerance) })
		shown = shown[:min(len(shown), l.exactRivals)]
	})
	l.scan(func(arm int) float64 {
		if closest[arm].Tolerance > 0 {
			return ignoreArm
		}
		return 0
	}, func(s swap) { closest.raise(l, s) })
	return closest
}

// forecast guesses the samples that an unsettled lane still needs, and by what fraction its closest contest must grow.
func (l *lane) forecast(closest contests, margin, doubt float64) (samples, growth float64) {
	for _, c := range closest {
		if c.Tolerance > margin {
			growth = max(growth, l.growthToRefute(c, margin, doubt))
		}
	}
	if l.crowded() {
		margin = 0 // No arm sleeps, so each is sampled until it is proved or the lane ends.
	}
	for arm, c := range closest {
		if c.Tolerance > margin {
			samples += min(growth, l.growthToRefute(c, margin, doubt)) * l.totals[arm].count
		}
	}
	// A round counts only when it is whole.
	return max(samples, float64(totalCount(l.open[:min(1, len(l.open))]))), growth
}

// growthToRefute guesses by what fraction a contest's samples must grow. With no doubt it supposes that the lead
// stays as it is. Some doubt allows that the closest of many contests is usually less close than it looks.
func (l *lane) growthToRefute(c Contest, margin, doubt float64) float64 {
	lead := max(c.Lead, 0)
	width, gap := lead+c.Tolerance, lead+margin
	if c.Lead < 0 && slices.ContainsFunc(l.controls, func(arm int) bool { return l.members[arm] == c.Chosen }) {
		// The contest also ends if the rival is proved better.
		gap = max(margin+c.Lead, -c.Lead)
		width = max(c.Lead+c.Tolerance, gap)
	}
	likelyGap := math.Hypot(gap, doubt*width)
	if c.Tolerance >= 1 || likelyGap < marginStep {
		return math.Inf(1)
	}
	return (width*width - gap*gap) / (likelyGap * likelyGap)
}
