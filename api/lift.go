package api

// Lift says how one arm differs from another, over the rounds that sampled both.
//
// The intervals of all the lifts of a status, relative ones included, hold together and at all times with probability 1-Delta.
type Lift struct {
	// Against is the control of Arm. If it has none, Arm is chosen and Against is its closest rival.
	Arm     string `json:"arm"`
	Against string `json:"against"`
	// Lift is Mean minus AgainstMean, in the reward's own units. So under Minimize the better arm has a lift below 0.
	// Low and High bound its true value.
	Lift float64 `json:"lift"`
	Low  float64 `json:"low"`
	High float64 `json:"high"`
	// Mean and AgainstMean weigh each shared round alike, so they can be compared even if both moved over time.
	Mean        float64 `json:"mean"`
	AgainstMean float64 `json:"against_mean"`
	// Count and AgainstCount are the rewards behind them.
	Count        int64 `json:"count"`
	AgainstCount int64 `json:"against_count"`
	// Relative is unset if rewards can be negative, or if AgainstMean is 0.
	Relative *RelativeLift `json:"relative,omitempty"`
}

// RelativeLift is a lift as a fraction of the other arm's mean: 0.21 is 21% more.
type RelativeLift struct {
	Lift float64 `json:"lift"`
	Low  float64 `json:"low"`
	// High is unset while the other arm's true mean may be 0, since there is then no bound.
	High *float64 `json:"high,omitempty"`
}
