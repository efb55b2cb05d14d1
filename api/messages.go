package api

// Request asks a platform for exactly Count samples of an arm. Serve the open requests side by side,
// giving each unit to one of them at random.
type Request struct {
	// Type is "request". On the requests topic, "cancel" withdraws one.
	Type       string `json:"type"`
	Experiment string `json:"experiment"`
	// Request is an opaque id, which each Observation in answer repeats.
	Request string `json:"request"`
	Round   int    `json:"round"`
	Arm     string `json:"arm"`
	// Group is the arm's, if it has one.
	Group string `json:"group,omitempty"`
	Count int64  `json:"count"`
	// Remaining counts the places not yet taken. Published requests leave it out.
	Remaining int64 `json:"remaining,omitempty"`
}

// RequestPage lists open requests, the oldest first.
type RequestPage struct {
	Requests []Request `json:"requests"`
	// Next is the cursor of the following page, or empty on the last.
	Next string `json:"next"`
	// State is the experiment's, so that a feeder can tell a pause from the end.
	State string `json:"state"`
	// Concealed says that a feeder must not see the requests: see [AssignmentRules].
	Concealed bool `json:"concealed,omitempty"`
}

// SplitMessage tells a platform with what probability to give a unit each arm. Keep the last one, and draw by it.
type SplitMessage struct {
	// Type is "split".
	Type       string `json:"type"`
	Experiment string `json:"experiment"`
	// State is the experiment's. After the end the pools name the chosen arms.
	State string `json:"state"`
	// Salt stays the same for the experiment's life. It is for a platform that draws by hashing.
	Salt  string `json:"salt"`
	Pools []Pool `json:"pools"`
	// Concealed says that a feeder must not see the split: see [AssignmentRules].
	Concealed bool `json:"concealed,omitempty"`
}

// Pool is the arms among which one unit is drawn: a group, or all arms.
type Pool struct {
	Group string `json:"group"`
	// Split is an opaque id, which each Observation of a unit drawn by these weights repeats.
	Split string `json:"split"`
	// Weights maps arms' ids to probabilities that sum to 1. It is empty if none of the pool's arms is wanted.
	Weights map[string]float64 `json:"weights"`
}

// Receipt says what became of some observations.
type Receipt struct {
	// Accepted counts those that are new and stored.
	Accepted int `json:"accepted"`
	// Duplicate counts those whose id was seen before. They change nothing.
	Duplicate int `json:"duplicate"`
	// Late counts those that came after their place was gone. They stay out of the result.
	Late     int         `json:"late"`
	Rejected []Rejection `json:"rejected"`
}

// Rejection says why the observation at Index, counted from 0, was refused.
type Rejection struct {
	Index  int    `json:"index"`
	Reason string `json:"reason"`
}

// Enrolment asks for a unit's arm.
type Enrolment struct {
	Unit string `json:"unit"`
	// Group is needed if the arms have groups.
	Group string `json:"group,omitempty"`
	// Stratum is the unit's site, or any other class within which the arms are to stay balanced.
	Stratum string `json:"stratum,omitempty"`
	// Covariate counts only in the first call for a unit, before its arm is known. See Spec.Covariate.
	Covariate *float64 `json:"covariate,omitempty"`
}

// Assignment is a unit's arm, which is nil if it has none. Only the outcome of a counted unit is used.
type Assignment struct {
	Arm     *string `json:"arm"`
	Counted bool    `json:"counted"`
}

// Change raises an experiment's limits. Zero leaves a value as it is.
type Change struct {
	Budget  int64   `json:"budget,omitempty"`
	Epsilon float64 `json:"epsilon,omitempty"`
}
