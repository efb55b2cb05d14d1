// Package roster follows which of an experiment's arms are paused or retired, by their ids.
// The service and the check of an export share it, so that they allow the same changes.
package roster

import (
	"fmt"
	"maps"

	"github.com/bestbasis/bestbasis/solver"
)

// The states of an arm that does not take part.
const (
	Paused  = "paused"
	Retired = "retired"
)

// Roster has the state of each arm that has one, by id. It is never changed in place, and nil is empty.
type Roster map[string]string

// After returns the roster that a change leaves, and the change in the solver's numbers. Positions has the arms so far.
func (r Roster) After(positions map[string]int, retire, pause, resume []string) (Roster, solver.Change, error) {
	after, named, change := Roster{}, map[string]bool{}, solver.Change{}
	maps.Copy(after, r)
	for _, move := range []struct {
		field, to string
		ids       []string
		arms      *[]int
	}{{"retire", Retired, retire, &change.Retire}, {"pause", Paused, pause, &change.Pause}, {"resume", "", resume, &change.Resume}} {
		for _, id := range move.ids {
			arm, known := positions[id]
			var fault string
			switch {
			case !known:
				fault = "is no arm of the experiment"
			case named[id]:
				fault = "is named twice in the change"
			case r[id] == Retired:
				fault = "has been retired, which is for good"
			case r[id] == Paused && move.to == Paused:
				fault = "is paused already"
			case r[id] != Paused && move.to == "":
				fault = "is not paused"
			}
			if fault != "" {
				return nil, change, fmt.Errorf("%s: %.80q %s", move.field, id, fault)
			}
			if after[id] = move.to; move.to == "" {
				delete(after, id)
			}
			named[id], *move.arms = true, append(*move.arms, arm)
		}
	}
	return after, change, nil
}
