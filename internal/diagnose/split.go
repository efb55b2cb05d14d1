package diagnose

import (
	"fmt"
	"math"

	"github.com/bestbasis/bestbasis/api"
)

const (
	// A share has changed when the likelihood ratio for it reaches splitOdds times the number of arms.
	splitOdds = 1000
	// leastShift is the smallest relative change of a share that is worth a warning.
	leastShift = 0.05
)

// splitWatch compares each arm's share of recent units with its share of all earlier ones.
// It looks whenever the units have grown by a twentieth, so a round costs no more than its own size on average.
type splitWatch struct {
	Earlier []int64 `json:"earlier,omitempty"`
	Recent  []int64 `json:"recent,omitempty"`
	// Units counts all units. Looked and Merged are that count at the last look, and when Recent was last emptied.
	Units  int64 `json:"units"`
	Looked int64 `json:"looked"`
	Merged int64 `json:"merged"`
	// Shift is the first change found. It stays, because the rounds that it spoiled do.
	Shift *shift `json:"shift,omitempty"`
}

type shift struct {
	Arm    int     `json:"arm"`
	Before float64 `json:"before"`
	After  float64 `json:"after"`
}

func (w *splitWatch) add(s *api.Spec, round []api.Draw) {
	if w.Shift != nil {
		return
	}
	w.Earlier, w.Recent = forEachArm(s, w.Earlier), forEachArm(s, w.Recent)
	for _, d := range round {
		w.Recent[d.Arm] += d.Count
		w.Units += d.Count
	}
	if w.Units-w.Looked <= w.Looked/20 {
		return
	}
	if w.Looked, w.Shift = w.Units, w.strongestShift(s); w.Shift != nil {
		w.Earlier, w.Recent = nil, nil
	} else if w.Units-w.Merged >= w.Merged/2 {
		for arm, count := range w.Recent {
			w.Earlier[arm] += count
		}
		clear(w.Recent)
		w.Merged = w.Units
	}
}

func (w *splitWatch) strongestShift(s *api.Spec) *shift {
	totals := map[string][2]float64{}
	for arm := range w.Recent {
		t := totals[field(s, arm)]
		totals[field(s, arm)] = [2]float64{t[0] + float64(w.Earlier[arm]), t[1] + float64(w.Recent[arm])}
	}
	var strongest *shift
	threshold := math.Log(splitOdds * float64(len(s.Arms)))
	for arm := range w.Recent {
		t, earlier, recent := totals[field(s, arm)], float64(w.Earlier[arm]), float64(w.Recent[arm])
		if t[0] == 0 || t[1] == 0 {
			continue
		}
		before, after, overall := earlier/t[0], recent/t[1], (earlier+recent)/(t[0]+t[1])
		evidence := t[0]*divergence(before, overall) + t[1]*divergence(after, overall)
		if evidence > threshold && math.Abs(after-before) >= leastShift*overall {
			strongest, threshold = &shift{arm, before, after}, evidence
		}
	}
	return strongest
}

// divergence is the Kullback-Leibler divergence between two coins.
func divergence(p, q float64) float64 {
	term := func(p, q float64) float64 {
		if p == 0 {
			return 0
		}
		return p * math.Log(p/q)
	}
	return term(p, q) + term(1-p, 1-q)
}

func (w *splitWatch) message(s *api.Spec) string {
	if w.Shift == nil {
		return ""
	}
	return fmt.Sprintf("The split changed: the share of %q went from %.3g%% to %.3g%%. "+
		"The guarantee allows that between rounds, but not within a round while rewards drift, nor if the split follows the rewards.",
		s.Arms[w.Shift.Arm].ID, 100*w.Shift.Before, 100*w.Shift.After)
}
