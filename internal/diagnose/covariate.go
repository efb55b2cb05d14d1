package diagnose

import (
	"fmt"
	"math"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/internal/split"
	"github.com/bestbasis/bestbasis/internal/status"
)

const (
	// Among two arms, a squared z-score passes these by chance in about 0.3% of runs on the way, and in 0.5% at the end.
	runningTilt, endingTilt = 14, 7.9
	// A few units show nothing.
	fewestUnits = 20
)

// covariateWatch compares each arm's covariates with those of its group in the same round. Known before the draw,
// they can differ only by chance, and so can the share of units that have one.
type covariateWatch struct {
	Arms []tilts `json:"arms,omitempty"`
	// Units counts all of them, and Known those with a covariate, of which Varied lay in rounds where it varied.
	Units  int64 `json:"units,omitempty"`
	Known  int64 `json:"known,omitempty"`
	Varied int64 `json:"varied,omitempty"`
}

// tilts has the values' and the counts'.
type tilts [2]tilt

// tilt is by how much an arm's sum exceeds its share of the group's, and the variance of that.
type tilt struct {
	Excess   float64 `json:"excess,omitempty"`
	Variance float64 `json:"variance,omitempty"`
}

type sums struct{ count, sum, squares float64 }

func sumsOf(d api.Draw) [2]sums {
	c := d.Covariate
	if c == nil {
		return [2]sums{1: {count: float64(d.Count)}}
	}
	known := float64(c.Count)
	return [2]sums{{known, c.Sums[0], c.Sums[2]}, {float64(d.Count), known, known}}
}

func (w *covariateWatch) add(s *api.Spec, round []api.Draw) {
	w.Arms = forEachArm(s, w.Arms)
	// The spec has made sure that arms which are compared share their units.
	pool := func(arm int) string { return split.PoolOf(s, s.Arms[arm]) }
	pools := map[string][2]sums{}
	for _, d := range round {
		all := pools[pool(d.Arm)]
		for i, own := range sumsOf(d) {
			all[i] = sums{all[i].count + own.count, all[i].sum + own.sum, all[i].squares + own.squares}
		}
		pools[pool(d.Arm)] = all
	}
	for _, d := range round {
		own, all := sumsOf(d), pools[pool(d.Arm)]
		w.Units, w.Known = w.Units+d.Count, w.Known+int64(own[0].count)
		for i, all := range all {
			spread := all.squares - all.sum*all.sum/max(1, all.count)
			if spread <= 1e-12*all.count || all.count < 2 {
				continue
			}
			t := &w.Arms[d.Arm][i]
			t.Excess += own[i].sum - own[i].count*all.sum/all.count
			t.Variance += own[i].count * (1 - own[i].count/all.count) * spread / (all.count - 1)
			if i == 0 {
				w.Varied += int64(own[0].count)
			}
		}
	}
}

// CovariateWarnings looks closer once the experiment has ended, since no more looks will follow.
func (m *Monitor) CovariateWarnings(s *api.Spec, ended bool) (warnings []api.Warning) {
	w := &m.Covariate
	if w.Units < fewestUnits {
		return nil
	}
	most, message := 2*math.Log(max(1, float64(len(w.Arms))/2))+runningTilt, ""
	if ended {
		most -= runningTilt - endingTilt
	}
	for arm, tilts := range w.Arms {
		for i, t := range tilts {
			// A count moves by whole units, so a stray one or two show nothing.
			if score := t.Excess * t.Excess / (t.Variance + 2*float64(i)); score > most {
				most, message = score, fmt.Sprintf([...]string{
					"The covariates of %.80q differ from its rivals' by more than chance would give. They were probably measured after the arm was drawn",
					"The units of %.80q have a covariate more or less often than its rivals', by more than chance would give",
				}[i], s.Arms[arm].ID)
			}
		}
	}
	if message != "" {
		warnings = append(warnings, api.Warning{Code: "covariate_differs", Doubt: true,
			Message: message + ", and then adjusting for it biases the answer. Start again, with no covariate or with one that is known beforehand."})
	}
	switch {
	case 2*w.Known < w.Units:
		warnings = append(warnings, api.Warning{Code: "covariate_unused", Message: fmt.Sprintf(`Only %s of %s units have a covariate. `+
			`Send it as "covariate", on the exposure, the immediate reward or the call to assign.`, status.Count(w.Known), status.Count(w.Units))})
	case 2*w.Varied < w.Known:
		warnings = append(warnings, api.Warning{Code: "covariate_unused", Message: fmt.Sprintf(
			"The covariate hardly varies within its range, from %v to %v. Values outside that count as its nearer end.", s.Covariate.Min, s.Covariate.Max)})
	}
	return warnings
}
