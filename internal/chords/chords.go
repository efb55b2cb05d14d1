// Package chords integrates a payoff over its cuts. See "One arm, one round" in docs/proof.md.
package chords

import "math"

// Path is where the chords lie: Count of them on each side of the Best cut, each about Step long.
type Path struct {
	Best, Step float64
	Count      int
	// Next moves a cut by a step of either sign, and keeps it below 1.
	Next func(cut, step float64) float64
}

// BlindPayoff bounds from below the logarithm of the payoff on n samples that needs no cut. The payoff's logarithm at
// each cut must be concave, so that the chords lie under it. Saved solvers plan by this, so its results must not change.
func BlindPayoff(n float64, at func(cut float64) float64, path Path) float64 {
	peak, area := at(path.Best), 0.0
	for _, step := range [...]float64{-path.Step, path.Step} {
		cut, drop, height := path.Best, 0.0, 1.0
		for range path.Count {
			nextCut := path.Next(cut, step)
			nextDrop := min(0, at(nextCut)-peak)
			nextHeight := math.Exp(nextDrop)
			mean := min(height, nextHeight)
			if math.Abs(drop-nextDrop) > 1e-4 {
				mean = (height - nextHeight) / (drop - nextDrop)
			}
			area += math.Abs(nextCut-cut) * mean
			cut, drop, height = nextCut, nextDrop, nextHeight
		}
	}
	return peak + math.Log(area*math.Sqrt(n/(2*math.Pi))) - 1/(12*n)
}
