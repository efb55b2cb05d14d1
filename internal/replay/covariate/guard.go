package covariate

import "math"

// If the arm moves the covariate a little, adjusting for it makes a false lead. The stronger the covariate, the smaller
// the move that will do, until no test could see it. So a slope is not used beyond where that move would show.
const (
	// mostTaken is how many times as much as what is left a slope's part may vary.
	mostTaken = 1.2
	// mostFavour is by how many standard errors the covariates may flatter the arm whose lead is tested.
	mostFavour = 2
)

// risky takes what a slope adds to a lead, the variance of that, and the variance that is left.
func risky(favour, taken, left float64) bool {
	return taken > mostTaken*left || favour > mostFavour*math.Sqrt(taken)
}

// Guarded is the fit with no more of its slope than takes off as much as it leaves.
func (f Fit) Guarded() Fit {
	if part := f.Total / (2 * f.Explained); part < 1 {
		f.Slope, f.Shared = part*f.Slope, part*part*f.Shared
	}
	return f
}
