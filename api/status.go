package api

import "time"

// The states of an experiment.
const (
	Running   = "running"
	Done      = "done"      // The goal is certified.
	Undecided = "undecided" // The samples ran out first.
	Stopped   = "stopped"   // It was ended early.
)

// The tests that a replay with --final can use. They hold for one look at a log whose length was fixed beforehand.
const (
	OneLookExact       = "one-look-exact"        // For rewards of 0 and 1. It holds at any count.
	OneLookLargeSample = "one-look-large-sample" // For other rewards. It is an approximation, and so proves nothing.
)

// Summary is an experiment's line in a list.
type Summary struct {
	Name string `json:"name"`
	// State is Running, Done, Undecided or Stopped.
	State string `json:"state"`
	// Algorithm to Budget are as in the [Spec], with any [Change] applied. Delta is what holds after the status's Changes.
	Algorithm string  `json:"algorithm"`
	Goal      string  `json:"goal"`
	Epsilon   float64 `json:"epsilon"`
	Delta     float64 `json:"delta"`
	Direction string  `json:"direction"`
	Budget    int64   `json:"budget,omitempty"`
	// Samples and Rounds cover what is counted in the result, which leaves out open rounds.
	Samples int64 `json:"samples"`
	Rounds  int   `json:"rounds"`
	// Tolerance is the smallest epsilon certified now.
	Tolerance float64 `json:"tolerance"`
	// Test is OneLookExact or OneLookLargeSample if that test gave State, Tolerance and the intervals. It is empty for
	// the usual test, which holds at all times.
	Test string `json:"test,omitempty"`
	// Closed says that it was told to close, and so cannot go on.
	Closed bool `json:"closed,omitempty"`
	// Warnings can put even a Done result in doubt: see [Warning.Doubt].
	Warnings []Warning `json:"warnings"`
	Created  time.Time `json:"created,omitzero"`
}

// Status is all that is known of an experiment. Its JSON form is also the result message.
type Status struct {
	Summary
	// RewardKind and Constraint are the spec's Reward.Kind and Constraint.Type.
	RewardKind string `json:"reward_kind,omitempty"`
	Constraint string `json:"constraint,omitempty"`
	// Basis holds the ids of the chosen arms: the answer if the state is Done, and else the best guess so far.
	Basis []string `json:"basis"`
	// Arms are in the order of the spec.
	Arms []ArmStatus `json:"arms"`
	// Lifts has each arm against its control, and each chosen arm that has no control against its closest rival,
	// in the order of Arms. It leaves out two arms that no round has sampled together, and holds at most 1,000:
	// those of chosen arms, and then the best. Only the adaptive algorithm has lifts.
	Lifts []Lift `json:"lifts,omitempty"`
	// LiftDelta is the chance that any interval of Lifts ever misses. It includes Delta, and is a little more, or with a Test twice as much.
	LiftDelta float64 `json:"lift_delta,omitempty"`
	// Adjustment is set when a covariate is in use.
	Adjustment *Adjustment `json:"covariate,omitempty"`
	// Contests are the swaps that are furthest from being ruled out.
	Contests []Contest `json:"contests,omitempty"`
	// Remaining guesses how many more samples would certify the goal.
	Remaining int64 `json:"remaining,omitempty"`
	// Requested is what counts against the budget: the samples, with rounds that are open or were cancelled, and reissues.
	Requested int64 `json:"requested,omitempty"`
	// WorstCaseTolerance is the tolerance with every missing outcome filled in against the basis. It is set when some
	// are missing. It is a sensitivity analysis, with no guarantee of its own.
	WorstCaseTolerance *float64 `json:"worst_case_tolerance,omitempty"`
	// LateOutcomes describes, by arm, the outcomes that came after their deadline or after sampling ended.
	// They stay out of Arms, which is part of the result and must not change after the end.
	LateOutcomes map[string]Outcomes `json:"late_outcomes,omitempty"`
	// History traces the tolerance, in at most a few hundred points.
	History  []Point   `json:"history,omitempty"`
	Waiting  *Waiting  `json:"waiting,omitempty"`
	Outlook  *Outlook  `json:"outlook,omitempty"`
	Messages *Messages `json:"messages,omitempty"`
	// Needed is what an adaptive experiment would have used of a replayed log. It is unset if the log ran out first.
	Needed *int64 `json:"needed,omitempty"`
	// Rules is the number of the planning rules that the run follows. Absent, it is 1.
	Rules int `json:"rules,omitempty"`
	// Changes lists what has been done to the arms, and the stops that were undone, the oldest first.
	Changes []PastChange `json:"changes,omitempty"`
	// Accounts and Audit are set once a unit has been assigned.
	Accounts *Accounts  `json:"accounts,omitempty"`
	Audit    *AuditHead `json:"audit,omitempty"`
	Closing  *Closing   `json:"closing,omitempty"`
	// LeftOut counts the outcomes that were in when a stop dropped their rounds.
	LeftOut int64 `json:"left_out,omitempty"`
	// Omitted names the fields dropped from a result that was too large to send.
	Omitted []string `json:"omitted,omitempty"`
}

// ArmStatus is one arm's estimate, and what became of its units.
type ArmStatus struct {
	ID    string `json:"id"`
	Group string `json:"group,omitempty"`
	// Count is the number of rewards behind Mean. With none, Mean is the middle of the range.
	Count int64   `json:"count"`
	Mean  float64 `json:"mean"`
	// Low and High bound the true mean, for all arms at all times, with probability 1-Delta.
	Low  float64 `json:"low"`
	High float64 `json:"high"`
	// Missing counts outcomes left out: empty in a log, or replaced by a reissue.
	Missing int64 `json:"missing,omitempty"`
	// Imputed counts outcomes that were filled in. They are part of Count.
	Imputed int64 `json:"imputed,omitempty"`
	// Withdrawn counts the assigned units that left before their outcome.
	Withdrawn int64 `json:"withdrawn,omitempty"`
	// State is "paused" or "retired", or else empty.
	State string `json:"state,omitempty"`
	// Control marks an arm that Spec.Control names, unless it is retired.
	Control bool `json:"control,omitempty"`
}

// Adjustment says what a covariate has done. The verdict and the lifts allow for it, and the arms' own means do not.
type Adjustment struct {
	// Explained is the share of the rewards' variance, within arms, that it explains.
	Explained float64 `json:"explained"`
	// Saved estimates how many more samples the same evidence would have taken without it.
	Saved int64 `json:"saved"`
	// Missing counts the samples that came without one, and were not adjusted.
	Missing int64 `json:"missing,omitempty"`
}

// Outcomes describes some rewards.
type Outcomes struct {
	Count int64   `json:"count"`
	Mean  float64 `json:"mean"`
}

// Contest is a chosen arm and a rival that could take its place.
type Contest struct {
	Chosen string `json:"chosen"`
	Rival  string `json:"rival"`
	// Lead is how far Chosen is ahead, and Tolerance the most by which Rival can still be better.
	Lead      float64 `json:"lead"`
	Tolerance float64 `json:"tolerance"`
}

// Point is the tolerance after so many samples.
type Point struct {
	Samples   int64   `json:"samples"`
	Tolerance float64 `json:"tolerance"`
}

// Warning is something that the reader of a result should know.
type Warning struct {
	// Code is a word for programs, such as "order_changed". docs/reference/warnings.md lists them.
	Code    string `json:"code"`
	Message string `json:"message"`
	// Doubt marks a warning that puts the guarantee in doubt, and so belongs beside the verdict.
	Doubt bool `json:"doubt,omitempty"`
}

// Waiting says what holds up a running experiment.
type Waiting struct {
	// Requests counts those that still have room, and Places that room.
	Requests int   `json:"requests"`
	Places   int64 `json:"places"`
	// Outcomes counts assigned units with no outcome, and Windows exposures whose window is open.
	Outcomes int64 `json:"outcomes"`
	Windows  int64 `json:"windows"`
	// Since is when the oldest open round began.
	Since time.Time `json:"since,omitzero"`
	// Arms names a few arms that the oldest rounds wait for.
	Arms []string `json:"arms,omitempty"`
}

// Outlook says where a running experiment is heading. It is no part of the result.
type Outlook struct {
	// Settled lists the groups whose part of the answer meets the goal already.
	Settled []string `json:"settled,omitempty"`
	// Split maps arms' ids to their present share of their pool's units. It is empty if the platform chooses the split,
	// or if the spec conceals it.
	Split map[string]float64 `json:"split,omitempty"`
	// SamplesPerHour is the recent traffic. Ends is when that would bring the Remaining samples, or spend the budget.
	SamplesPerHour float64   `json:"samples_per_hour,omitempty"`
	Ends           time.Time `json:"ends,omitzero"`
}

// Messages counts what became of an experiment's observations.
type Messages struct {
	// Accepted to Rejected are as in a [Receipt].
	Accepted  int64 `json:"accepted"`
	Duplicate int64 `json:"duplicate"`
	Late      int64 `json:"late"`
	Rejected  int64 `json:"rejected"`
	// SurplusRewards and SurplusExposures came for a request that was full.
	SurplusRewards   int64 `json:"surplus_rewards,omitempty"`
	SurplusExposures int64 `json:"surplus_exposures,omitempty"`
	// Conversions counts those that gave an exposure its reward, once its window has closed.
	Conversions int64 `json:"conversions,omitempty"`
	// A conversion is late after its exposure has settled, outside when its time misses the window,
	// and unmatched when no exposure came for it.
	LateConversions      int64 `json:"late_conversions,omitempty"`
	OutsideConversions   int64 `json:"outside_conversions,omitempty"`
	UnmatchedConversions int64 `json:"unmatched_conversions,omitempty"`
	// Capped counts the values that Reward.Cap moved to the nearer end of the range.
	Capped int64 `json:"capped,omitempty"`
	// Repeats counts the duplicates that were not their unit's first message, under Spec.PerUnit.
	Repeats int64 `json:"repeats,omitempty"`
	// Corrections replaced a unit's outcome. LateOutcomes are stored, but came too late to count.
	Corrections  int64 `json:"corrections,omitempty"`
	LateOutcomes int64 `json:"late_outcomes,omitempty"`
	// Uncounted units were given the fallback.
	Uncounted int64 `json:"uncounted,omitempty"`
	// Unneeded counts the late ones that followed a split which wanted no more samples of their pool.
	Unneeded int64 `json:"unneeded,omitempty"`
}
