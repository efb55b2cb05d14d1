package replay

import (
	"math"

	"gonum.org/v1/gonum/stat/distuv"
)

// dispersion tests whether lines of totals share one rate, as in Tarone's test: it sets the squared distances of
// their successes from that rate against what binomial counts would give.
type dispersion struct {
	lines                          int
	s, ss, sn, n, nSquared, nCubed float64
}

func (d *dispersion) add(successes, trials float64) {
	if trials > 0 {
		d.lines++
	}
	d.s, d.ss, d.sn = d.s+successes, d.ss+successes*successes, d.sn+successes*trials
	d.n, d.nSquared, d.nCubed = d.n+trials, d.nSquared+trials*trials, d.nCubed+trials*trials*trials
}

// excess is the variance between lines as a multiple of the binomial one, and the chance of one so large.
func (d *dispersion) excess() (ratio, chance float64) {
	if d.lines < 2 || d.s == 0 || d.s == d.n {
		return 1, 1
	}
	rate := d.s / d.n
	unit := rate * (1 - rate)
	observed := (d.ss - 2*rate*d.sn + rate*rate*d.nSquared) / unit
	share := d.nSquared / d.n
	expected := d.n - share
	// The last term is the kurtosis of rare successes.
	variance := 2*(d.nSquared-2*d.nCubed/d.n+share*share) + expected*max(0, 1/unit-6)
	if !(expected > 0 && variance > 0 && observed > 0) {
		return 1, 1
	}
	freedom := 2 * expected * expected / variance
	if ratio = observed / expected; freedom > 1e5 {
		return ratio, distuv.Normal{Mu: freedom, Sigma: math.Sqrt(2 * freedom)}.Survival(ratio * freedom)
	}
	return ratio, distuv.ChiSquared{K: freedom}.Survival(ratio * freedom)
}
