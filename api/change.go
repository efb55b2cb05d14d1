package api

import (
	"slices"
	"time"

	"github.com/bestbasis/bestbasis/internal/strict"
	"github.com/bestbasis/bestbasis/solver"
)

// ArmChange changes the arms of a running adaptive experiment. It is made whole or not at all, and names an arm at most once.
type ArmChange struct {
	// Add has new arms, with ids that the experiment has never had.
	Add []Arm `json:"add,omitempty"`
	// The rest hold ids. A retired arm can no longer be chosen. A paused one can, but gets no units until it is resumed.
	Retire []string `json:"retire,omitempty"`
	Pause  []string `json:"pause,omitempty"`
	Resume []string `json:"resume,omitempty"`
	// Reason is kept with the change, for whoever reads the result. It has at most 1,000 bytes.
	Reason string `json:"reason,omitempty"`
}

// PastChange is a change that an experiment has had.
type PastChange struct {
	ArmChange
	// Restart says that a stop was undone.
	Restart bool `json:"restart,omitempty"`
	// Rounds is how many had been counted by then.
	Rounds int       `json:"rounds"`
	Time   time.Time `json:"time"`
}

// DeltaAfter is the chance of a wrong answer that holds for a normalized spec after some changes: its Delta,
// or twice that once arms were added or retired, or a stop was undone, unless the spec is Open.
func (s *Spec) DeltaAfter(changes []PastChange) float64 {
	if !s.Open && slices.ContainsFunc(changes, func(c PastChange) bool { return len(c.Add)+len(c.Retire) > 0 || c.Restart }) {
		return min(1, 2*s.Delta)
	}
	return s.Delta
}

func (s *Spec) checkOpen() error {
	switch {
	case !s.Open:
	case s.Algorithm != string(solver.Adaptive):
		return strict.At("open").Errorf("%s fixes its plan at the start; only adaptive can have its arms changed", s.Algorithm)
	case s.Delta >= 1: // The solver sees only half of it.
		return strict.At("delta").Errorf("must lie between 0 and 1, not %g", s.Delta)
	}
	return nil
}
