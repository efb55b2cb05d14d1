// Package covariate compares arms net of something that was known of each unit before it drew its arm.
// See "Covariates" in docs/proof-logs.md.
package covariate

import "math"

// Row is a unit's reward, and its covariate, which is NaN if it has none.
type Row struct{ Reward, Value float64 }

// Fit is the least-squares line of reward on covariate within the arms of one lane.
type Fit struct {
	// Centre is the mean covariate. A row that has none is taken to lie there.
	Slope, Centre float64
	// Total is the rewards' sum of squares within arms, and Explained the part that the line removes.
	Total, Explained float64
	// Freedom is the rows less the arms that have any.
	Freedom float64
	// Shared is the variance that the error of Centre adds to every adjusted mean alike.
	Shared float64
}

// NewFit fits the arms of a lane.
func NewFit(arms [][]Row, lane []int) (f Fit) {
	var rows, known, origin, sum float64
	for _, arm := range lane {
		for _, r := range arms[arm] {
			if rows++; math.IsNaN(r.Value) {
				continue
			}
			if known++; known == 1 {
				origin = r.Value // A constant then has exactly no spread.
			}
			sum += r.Value - origin
		}
	}
	f.Centre = origin + sum/max(known, 1)
	var spread, product, about float64
	for _, arm := range lane {
		var reward, value float64
		for _, r := range arms[arm] {
			reward, value = reward+r.Reward, value+f.offset(r)
		}
		n := float64(len(arms[arm]))
		for _, r := range arms[arm] {
			y, x := r.Reward-reward/n, f.offset(r)-value/n
			f.Total, spread, product, about = f.Total+y*y, spread+x*x, product+x*y, about+f.offset(r)*f.offset(r)
		}
		f.Freedom += max(n-1, 0)
	}
	if spread > 1e-12*about && f.Freedom > 2 && len(lane) > 1 {
		f.Slope = product / spread
		f.Explained, f.Shared = min(f.Slope*product, f.Total), f.Slope*f.Slope*about/(rows*rows)
	}
	return f
}

func (f Fit) offset(r Row) float64 {
	if math.IsNaN(r.Value) {
		return 0
	}
	return r.Value - f.Centre
}

// Adjusted is what the row's reward would have been with an average covariate.
func (f Fit) Adjusted(r Row) float64 { return r.Reward - f.Slope*f.offset(r) }

// Explained is the share of the variance within arms that the lanes' lines remove, less what chance alone would.
func Explained(arms [][]Row, lanes [][]int) float64 {
	var total, explained float64
	for _, lane := range lanes {
		f := NewFit(arms, lane)
		if total += f.Total; f.Slope != 0 {
			explained += f.Explained - (f.Total-f.Explained)/(f.Freedom-1)
		}
	}
	if explained <= 0 {
		return 0
	}
	return explained / total
}
