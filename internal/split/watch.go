package split

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/internal/digits"
	"github.com/bestbasis/bestbasis/internal/risk"
	"github.com/bestbasis/bestbasis/solver"
)

const (
	// falseAlarms bounds the chance that counts which follow their probabilities raise a doubt while a run goes on,
	// and finalFalseAlarms is about the chance that they do at its end.
	falseAlarms, finalFalseAlarms = 0.001, 0.002
	// leastVariance is where the normal law begins to fit a count.
	leastVariance = 10
	// tilts is the number of sizes of mismatch that are tried on each side, halving from 2.
	tilts = 16
	// armsNamed is the most arms that a message names.
	armsNamed = 3
)

// Watch looks for a mismatch of counts and probabilities that is too small for any one round to show.
// One serves all tracks of an experiment. Its zero value is ready, and its JSON form is its whole state.
type Watch struct {
	Arms []tally `json:"arms,omitempty"`
	// Worst is the strongest mismatch so far. It stays, because the rounds that it spoiled do.
	Worst mismatch `json:"worst,omitzero"`
	// Sorted is an arm that had far too many of the units which the budget cut off.
	Sorted *mismatch `json:"sorted,omitempty"`
}

// tally sums an arm's rounds: those that it sat out, and its counts in the others.
type tally struct {
	SatOut   int64   `json:"sat_out,omitempty"`
	Count    int64   `json:"count,omitempty"`
	Expected float64 `json:"expected,omitempty"`
	Variance float64 `json:"variance,omitempty"`
}

type mismatch struct {
	Arm      int     `json:"arm"`
	Count    int64   `json:"count"`
	Expected float64 `json:"expected"`
	Evidence float64 `json:"evidence"`
}

// Add takes a round as [solver.Splitter.FoldPools] took it, with what that returned.
func (w *Watch) Add(pools [][]solver.Drawn, satOut []int) {
	for _, pool := range pools {
		var kept []solver.Drawn
		var units, chance float64
		for _, d := range pool {
			w.Arms = append(w.Arms, make([]tally, max(0, d.Arm+1-len(w.Arms)))...)
			if _, out := slices.BinarySearch(satOut, d.Arm); out {
				w.Arms[d.Arm].SatOut++
			} else {
				kept, units, chance = append(kept, d), units+float64(d.Count), chance+d.Probability
			}
		}
		if len(kept) < 2 {
			continue
		}
		for _, d := range kept {
			t, p := &w.Arms[d.Arm], d.Probability/chance
			t.Count, t.Expected, t.Variance = t.Count+d.Count, t.Expected+units*p, t.Variance+units*p*(1-p)
			// Of two arms, each shows the other's mismatch. The one that falls short is the one to name.
			evidence := t.evidence()
			if float64(t.Count) > t.Expected {
				evidence *= 0.999
			}
			if evidence > w.Worst.Evidence {
				w.Worst = mismatch{d.Arm, t.Count, t.Expected, evidence}
			}
		}
	}
}

// AddCut takes the units of each arm that came after the budget was spent. Only there does the order of arrival decide
// what counts. If it was the order of the arms, it may have been that of the rewards too.
func (w *Watch) AddCut(s *api.Spec, pool []solver.Drawn, turnedAway []int64) {
	var all float64
	for _, count := range turnedAway {
		all += float64(count)
	}
	for i, d := range pool {
		own, expected := float64(turnedAway[i]), all*d.Probability
		if own > expected && risk.Surprise(own, expected, all) > math.Log(float64(len(s.Arms))/finalFalseAlarms) {
			w.Sorted = &mismatch{Arm: d.Arm, Count: turnedAway[i], Expected: expected}
		}
	}
}

// evidence is the logarithm of the largest of some supermartingales, one for each tilt and side, by Bennett's bound.
func (t tally) evidence() float64 {
	excess, best := math.Abs(float64(t.Count)-t.Expected), 0.0
	for i := range tilts {
		tilt := math.Ldexp(2, -i)
		best = max(best, tilt*excess-t.Variance*(math.Expm1(tilt)-tilt))
	}
	return best
}

// Warnings words what the rounds so far have shown.
func (w *Watch) Warnings(s *api.Spec) []api.Warning { return w.warnings(s, w.lasting(s)) }

// FinalWarnings is Warnings for an experiment that has ended. Since that is a single look, it sees a smaller shortfall.
func (w *Watch) FinalWarnings(s *api.Spec) []api.Warning {
	return w.warnings(s, cmp.Or(w.lasting(s), w.shortfall(s)))
}

func (w *Watch) lasting(s *api.Spec) *mismatch {
	if w.Worst.Evidence > math.Log(2*tilts*float64(len(s.Arms))/falseAlarms) {
		return &w.Worst
	}
	return nil
}

// shortfall finds the arm that is furthest below its expected count, if that is too far.
func (w *Watch) shortfall(s *api.Spec) (worst *mismatch) {
	bar := math.Sqrt2 * math.Erfcinv(2*finalFalseAlarms/float64(len(s.Arms)))
	for arm, t := range w.Arms {
		if z := (t.Expected - float64(t.Count) - 0.5) / math.Sqrt(t.Variance); t.Variance >= leastVariance && z > bar {
			worst, bar = &mismatch{Arm: arm, Count: t.Count, Expected: t.Expected}, z
		}
	}
	return worst
}

func (w *Watch) warnings(s *api.Spec, m *mismatch) []api.Warning {
	var warnings []api.Warning
	if m != nil {
		warnings = append(warnings, api.Warning{Code: "split_mismatch", Doubt: true, Message: fmt.Sprintf(
			"The counts do not fit the split: %q had %s units where its probabilities give %s. "+
				"A cap, a filter or lost messages may be choosing its units, or servers may not draw by the split that they name. "+
				"Mend that, and start a new experiment.",
			s.Arms[m.Arm].ID, digits.Grouped(m.Count), digits.Grouped(int64(math.Round(m.Expected))))})
	}
	if cut := w.Sorted; cut != nil {
		warnings = append(warnings, api.Warning{Code: "sorted_cut", Doubt: true, Message: fmt.Sprintf(
			"The budget ran out among messages that were sorted: %q had %s of those left out, where its probability gives %s. "+
				"So the last round may lack that arm's best or worst units. Send units in the order in which they were served, and start a new experiment.",
			s.Arms[cut.Arm].ID, digits.Grouped(cut.Count), digits.Grouped(int64(math.Round(cut.Expected))))})
	}
	if arms := w.satOut(s); arms != "" {
		warnings = append(warnings, api.Warning{Code: "sat_out", Message: fmt.Sprintf(
			"Rounds were sat out by %s: the counts were far from the split, as when a cap, a filter or a broken logger holds an arm back. "+
				"Those units are left out, and the other arms went on. Serve and report every arm as it is drawn, or the answer will take longer. "+
				"Pause an arm that cannot be served for a while, and retire one that will not come back.",
			arms)})
	}
	return warnings
}

// satOut names the arms that sat out most, each with its number of rounds.
func (w *Watch) satOut(s *api.Spec) string {
	var arms []int
	for arm, t := range w.Arms {
		if t.SatOut > 0 {
			arms = append(arms, arm)
		}
	}
	slices.SortStableFunc(arms, func(a, b int) int { return int(w.Arms[b].SatOut - w.Arms[a].SatOut) })
	var names []string
	for _, arm := range arms[:min(len(arms), armsNamed)] {
		names = append(names, fmt.Sprintf("%q (%s)", s.Arms[arm].ID, digits.Grouped(w.Arms[arm].SatOut)))
	}
	if len(arms) > armsNamed {
		names = append(names, "and "+strconv.Itoa(len(arms)-armsNamed)+" more")
	}
	return strings.Join(names, ", ")
}
