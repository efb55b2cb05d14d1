package api

import (
	"encoding/json"
	"fmt"
	"time"
	"unicode/utf8"
)

// The types of [Observation] that an experiment with [Attribution] joins by ID.
const (
	Exposure   = "exposure"
	Conversion = "conversion"
)

// Observation is what a platform reports. Send the JSON of one, or of a slice, to the service.
// Besides Experiment and ID, each kind has these fields:
//
//	a reward      Request, Reward
//	a total       Request, Count, Sum, and SumSquares for bounded rewards
//	an exposure   Type, Request, Time
//	a conversion  Type, Time, and Reward unless it is 1
//
// Rewards and sums are pointers, so that a 0 is always sent and a forgotten one is never taken for 0.
// Write new(0.0) or new(x).
type Observation struct {
	// Type is Exposure, Conversion or Withdrawal. A reward or a total leaves it empty.
	Type       string `json:"type,omitempty"`
	Experiment string `json:"experiment"`
	// Request is that of the Request answered. The outcome of an assigned unit needs none.
	Request string `json:"request,omitempty"`
	// Arm takes the place of Request in a passive experiment. Under a split, so do Split and Arm together.
	Arm   string `json:"arm,omitempty"`
	Split string `json:"split,omitempty"`
	// Unit names the visitor or patient behind an exposure or a reward, who may come again. See Spec.PerUnit.
	Unit string `json:"unit,omitempty"`
	// ID makes a message count once, however often it is sent. A conversion has the ID of its exposure,
	// and the outcome of an assigned unit has the unit's. It is UTF-8 text of up to 1,024 bytes.
	ID     string   `json:"id"`
	Reward *float64 `json:"reward,omitempty"`
	// Count rewards add up to Sum, and their squares to SumSquares.
	Count      int64    `json:"count,omitempty"`
	Sum        *float64 `json:"sum,omitempty"`
	SumSquares *float64 `json:"sum_squares,omitempty"`
	// Time is when the exposure or conversion happened. An immediate reward may have one too.
	Time time.Time `json:"time,omitzero"`
	// Covariate goes on an exposure, or on a reward that has none. See Spec.Covariate.
	Covariate *float64 `json:"covariate,omitempty"`
	// Revision corrects the outcome of an assigned unit. The highest wins.
	Revision int64 `json:"revision,omitempty"`
	// Reason goes into the audit trail with an assigned unit's outcome or withdrawal. Its first 1,000 bytes are kept.
	Reason string `json:"reason,omitempty"`
}

// MarshalJSON refuses an ID that is not UTF-8. JSON would replace its bytes, and different ids could pass for duplicates.
func (o Observation) MarshalJSON() ([]byte, error) {
	if !utf8.ValidString(o.ID) {
		return nil, fmt.Errorf("the id %.60q is not UTF-8; write raw bytes in hex or base64", o.ID)
	}
	type fields Observation
	return json.Marshal(fields(o))
}
