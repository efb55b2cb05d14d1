package diagnose

import (
	"fmt"
	"math"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/internal/status"
)

// An arm stands out when chance would give its losses less than once in missingOdds times the number of arms.
const missingOdds = 50

// missingWatch compares each arm's lost outcomes with those of its group in the same round, as the Mantel-Haenszel
// test does. So losses that differ by group, or that change over time for all arms, raise nothing.
type missingWatch struct {
	// Arms stays empty until an outcome is lost.
	Arms []losses `json:"arms,omitempty"`
}

type losses struct {
	Lost     float64 `json:"lost,omitempty"`
	Expected float64 `json:"expected,omitempty"`
	Variance float64 `json:"variance,omitempty"`
}

func (w *missingWatch) add(s *api.Spec, round []api.Draw) {
	lost := map[string]float64{}
	for _, d := range round {
		if n := d.Missing + d.Imputed; n > 0 {
			lost[s.Arms[d.Arm].Group] += float64(n)
		}
	}
	if len(lost) == 0 {
		return
	}
	w.Arms = forEachArm(s, w.Arms)
	units := map[string]float64{}
	for _, d := range round {
		units[s.Arms[d.Arm].Group] += float64(d.Count + d.Missing)
	}
	for _, d := range round {
		group := s.Arms[d.Arm].Group
		if lost[group] == 0 {
			continue
		}
		own, rate := float64(d.Count+d.Missing), lost[group]/units[group]
		arm := &w.Arms[d.Arm]
		arm.Lost += float64(d.Missing + d.Imputed)
		arm.Expected += own * rate
		arm.Variance += own * rate * (1 - rate) * (units[group] - own) / max(units[group]-1, 1)
	}
}

// surprise is minus the logarithm of Bennett's bound on the chance of so large a gap. It holds for small counts too.
func (l losses) surprise() float64 {
	if l.Variance <= 0 {
		return 0
	}
	gap := math.Abs(l.Lost - l.Expected)
	return (l.Variance+gap)*math.Log1p(gap/l.Variance) - gap
}

func (w *missingWatch) message(s *api.Spec) string {
	worst, threshold := -1, math.Log(missingOdds*float64(len(s.Arms)))
	for arm, l := range w.Arms {
		if surprise := l.surprise(); surprise > threshold {
			worst, threshold = arm, surprise
		}
	}
	if worst < 0 {
		return ""
	}
	return fmt.Sprintf("Outcomes go missing unevenly: %q lost %s where the rate of all arms would give %s. "+
		"They may not be missing at random, which would bias the answer.",
		s.Arms[worst].ID, status.Count(int64(w.Arms[worst].Lost)), status.Count(int64(math.Round(w.Arms[worst].Expected))))
}
