package api

import (
	"iter"

	"github.com/bestbasis/bestbasis/solver"
)

// Record is what an experiment was asked, what it saw and what it answered: the content of an export.
// Anyone can recompute the result from it, with [Record.Verify].
type Record struct {
	// Spec is as it was created, with its seed, and at its end any arms that were added.
	// Result has the budget and epsilon now in force.
	Spec *Spec `json:"spec"`
	// Rounds are in the order in which they were counted.
	Rounds []Round `json:"rounds"`
	Result *Status `json:"result"`
	// Trail, if set, yields the audit trail from its start, and may be run more than once. [Record.Verify] then checks it.
	// [Record.WriteJSON] writes as much of it as Result.Audit covers, without ids and reasons.
	Trail iter.Seq2[AuditEvent, error] `json:"-"`

	// file is set if the record was read from one.
	file ends
}

// Round is one batch of samples, counted as a whole.
type Round struct {
	// Lane is a part of the constraint whose rounds wait for no other. A passive experiment has one.
	// Under Split, lanes that share a pool count as one.
	Lane int `json:"lane"`
	// Number counts from 1 in each lane.
	Number int    `json:"number"`
	Draws  []Draw `json:"draws"`
}

// Draw is one arm's totals in a round, exactly as the solver holds them, corrections included.
// Count can fall short of what the solver planned, even to 0, when reissues have used up the budget.
type Draw struct {
	// Arm is a position in the spec.
	Arm        int     `json:"arm"`
	Count      int64   `json:"count"`
	Sum        float64 `json:"sum"`
	SumSquares float64 `json:"sum_squares"`
	// Missing units are not in Count. Imputed ones are.
	Missing int64 `json:"missing,omitempty"`
	Imputed int64 `json:"imputed,omitempty"`
	// Amended says that a correction changed the totals after the round was counted.
	Amended bool `json:"amended,omitempty"`
	// Probability is, under Split, the chance that a unit of the arm's pool had of drawing it. A round then lists
	// every arm that had one, even with a Count of 0.
	Probability float64 `json:"probability,omitempty"`
	// SatOut says that Count did not fit Probability, so that these totals are no part of the result.
	SatOut bool `json:"sat_out,omitempty"`
	// Untaken counts the places that a pause or a retirement withdrew after the round had begun.
	// They are not in Count, and the proof holds them against the arm.
	Untaken int64 `json:"untaken,omitempty"`
	// Covariate is set if some of the units had one.
	Covariate *solver.CovariateTotals `json:"covariate,omitempty"`
}
