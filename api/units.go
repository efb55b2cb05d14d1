package api

import "time"

// Withdrawal is the type of [Observation] by which an assigned unit leaves. It has an ID, and may have a Reason.
const Withdrawal = "withdrawal"

// Unit is a row of the allocation list: someone who was assigned, such as a patient.
type Unit struct {
	// Unit is the id, which is empty once it is Erased. Subject stands for it in the audit trail.
	Unit    string `json:"unit"`
	Subject string `json:"subject"`
	// Arm and Counted are what the unit was told.
	Arm     *string `json:"arm"`
	Counted bool    `json:"counted"`
	Group   string  `json:"group"`
	Stratum string  `json:"stratum"`
	// Time is that of the assignment. It is unknown for a unit that is older than the audit trail.
	Time      time.Time `json:"time,omitzero"`
	Covariate *float64  `json:"covariate,omitempty"`
	Outcome   *float64  `json:"outcome"`
	Revision  int64     `json:"revision"`
	// Revisions holds the outcomes that were replaced, the oldest first: at most the last 100.
	Revisions []Revision `json:"revisions"`
	// State is the JSON name of the field of [Flow] that counts the unit, from "awaited" to "not_counted".
	State string `json:"state"`
	// Withdrawn is set even if the unit left after its outcome, which then still counts.
	Withdrawn bool `json:"withdrawn,omitempty"`
	Erased    bool `json:"erased,omitempty"`
}

// Revision is an outcome that a correction replaced.
type Revision struct {
	Revision int64   `json:"revision"`
	Outcome  float64 `json:"outcome"`
}

// UnitPage lists up to 1,000 units, in the order assigned.
type UnitPage struct {
	Units []Unit `json:"units"`
	// Next is the cursor of the following page, or empty on the last.
	Next string `json:"next"`
}

// Allocation is an assignment that a restored store has forgotten.
type Allocation struct {
	Unit    string    `json:"unit"`
	Arm     string    `json:"arm"`
	Stratum string    `json:"stratum,omitempty"`
	Time    time.Time `json:"time,omitzero"`
}

// Accounts says what became of every assigned unit. Each of its three parts counts each unit once.
type Accounts struct {
	Total Flow `json:"total"`
	// Arms is in the order of the spec, and leaves out arms with no unit. Units that got no arm come last.
	Arms []Flow `json:"arms"`
	// Strata has each stratum's arms, and is empty if no unit has a stratum.
	Strata []Flow `json:"strata,omitempty"`
}

// Flow counts some units by what became of them. Awaited to AfterEnd add up to Randomised.
type Flow struct {
	Arm        string `json:"arm,omitempty"`
	Stratum    string `json:"stratum,omitempty"`
	Randomised int64  `json:"randomised"`
	// Awaited units have no outcome yet. Reported ones have, and wait for the rest of their round.
	Awaited  int64 `json:"awaited"`
	Reported int64 `json:"reported"`
	// Analysed units have their outcome in the result.
	Analysed int64 `json:"analysed"`
	// Withdrawn units left before their outcome. If the spec imputes, so it does for them.
	Withdrawn int64 `json:"withdrawn"`
	// Imputed and Lost units missed their deadline. The result has the spec's value for the first, and nothing for the second.
	Imputed int64 `json:"imputed"`
	Lost    int64 `json:"lost"`
	// LeftOut units reported in a round that was then dropped, and AfterEnd units after that. A close analyses both.
	LeftOut  int64 `json:"left_out"`
	AfterEnd int64 `json:"after_end"`
	// NotCounted units were not randomised: they found no place, and got the fallback.
	NotCounted int64 `json:"not_counted"`
	// AsAssigned covers all randomised units that have an outcome, however late, and others that the spec imputes.
	// It is an estimate with no guarantee.
	AsAssigned *Outcomes `json:"as_assigned,omitempty"`
}

// Closing describes an experiment that was told to close.
type Closing struct {
	Time time.Time `json:"time"`
	// Finished says that no outcome is awaited any more.
	Finished bool `json:"finished"`
	// Unproved then has, by arm, the outcomes of partial and dropped rounds. They are in Samples, and in each arm's
	// Count and Mean. No tolerance, interval or lift rests on them.
	Unproved map[string]Outcomes `json:"unproved,omitempty"`
}
