package pipeline

import (
	"errors"
	"fmt"

	"github.com/bestbasis/bestbasis/internal/record"
	"github.com/bestbasis/bestbasis/internal/status"
)

type (
	// Status is all that is known of an experiment. Its JSON form is also the result message.
	Status = status.Status
	// Summary is an experiment's line in a list.
	Summary = status.Summary
	// Record is an experiment's spec, rounds and result.
	Record = record.Record
)

// Request asks a platform for Count samples of an arm.
type Request struct {
	Type       string `json:"type"`
	Experiment string `json:"experiment"`
	Request    string `json:"request"`
	Round      int    `json:"round"`
	Arm        string `json:"arm"`
	Count      int64  `json:"count"`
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
	// Concealed says that a feeder must not see the requests.
	Concealed bool `json:"concealed,omitempty"`
}

// Receipt says what became of some observations.
type Receipt struct {
	Accepted  int         `json:"accepted"`
	Duplicate int         `json:"duplicate"`
	Late      int         `json:"late"`
	Rejected  []Rejection `json:"rejected"`
}

// Rejection says why the observation at Index changed nothing.
type Rejection struct {
	Index  int    `json:"index"`
	Reason string `json:"reason"`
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

// Stats describes this instance, for metrics. The counters run from its start.
type Stats struct {
	// Accepted, Duplicate, Late and Rejected count observations.
	Accepted, Duplicate, Late, Rejected int64
	// Records and Batches count what was applied from the log, and Rounds what was folded.
	Records, Batches, Rounds int64
	// Owned counts the partitions here, of which some may be Halted.
	Owned, Halted int
	// Unsent counts the messages waiting to be published.
	Unsent int
	// Experiments counts those on this instance, by state.
	Experiments map[string]int
}

// The kinds of error that a Service's methods return, to be told apart with errors.Is.
var (
	// ErrInvalid means that the call itself is wrong.
	ErrInvalid = errors.New("invalid")
	// ErrNotFound means that there is no such experiment.
	ErrNotFound = errors.New("not found")
	// ErrConflict means that the experiment's spec or state does not allow the call.
	ErrConflict = errors.New("conflict")
	// ErrBusy means that too many writes are waiting. Nothing was written.
	ErrBusy = errors.New("busy")
	// ErrUnavailable means that the call may or may not have taken effect, and is safe to make again.
	ErrUnavailable = errors.New("unavailable")
)

// failure is an error of one of those kinds, in a form that can travel between instances.
type failure struct {
	Kind    string
	Message string
}

func fail(kind error, format string, args ...any) *failure {
	return &failure{Kind: kind.Error(), Message: fmt.Sprintf(format, args...)}
}

func (f *failure) Error() string { return f.Message }

func (f *failure) Is(target error) bool {
	switch target {
	case ErrInvalid, ErrNotFound, ErrConflict, ErrBusy, ErrUnavailable:
		return f.Kind == target.Error()
	}
	return false
}
