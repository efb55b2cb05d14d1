package covariate

import "math"

// If the arm moves the covariate a little, adjusting for it makes a false lead. The stronger the covariate, the smaller
// the move that will do, until no test could see it. So a slope is not used beyond where that move would show.
const (
	// mostTaken is how many times as much as what is left a slope's part may vary.
	mostTaken = 1.2
	// mostFavour is by how many standard errors the covariates may flatter the arm whose lead is tested.
	mostFavour = 1.5
)

// risky takes what a slope adds to a lead, the variance of that, and the variance that is left.
func risky(favour, taken, left float64) bool {
	return taken > mostTaken*left || favour > mostFavour*math.Sqrt(taken)
}

// Guarded is the fit with as much of its slope as is not risky. The leader is the arm whose mean times sign is highest.
func (f Fit) Guarded(arms [][]Row, lane []int, sign float64) Fit {
	if f.Explained == 0 {
		return f
	}
	// With this part of the slope, as much is taken as is left.
	part := min(1, f.Total/(2*f.Explained))
	f.Slope, f.Shared = part*f.Slope, part*part*f.Shared
	var rows, leaderRows, favour float64
	most := math.Inf(-1)
	for _, arm := range lane {
		var adjusted, added float64
		for _, r := range arms[arm] {
			adjusted, added = adjusted+sign*f.Adjusted(r), added+sign*(f.Adjusted(r)-r.Reward)
		}
		n := float64(len(arms[arm]))
		if rows += n; adjusted/n > most {
			most, leaderRows, favour = adjusted/n, n, added
		}
	}
	if share := leaderRows / rows; risky(favour, part*part*f.Explained*share*(1-share), math.Inf(1)) {
		f.Slope, f.Shared = 0, 0
	}
	return f
}
