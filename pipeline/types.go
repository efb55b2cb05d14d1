package pipeline

import (
	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine"
	"github.com/bestbasis/bestbasis/pipeline/internal/transport"
)

type (
	// Status is all that is known of an experiment. Its JSON form is also the result message.
	Status = api.Status
	// Summary is an experiment's line in a list.
	Summary = api.Summary
	// Record is an experiment's spec, rounds and result.
	Record = api.Record
	// Request asks a platform for samples of an arm.
	Request = api.Request
	// RequestPage lists open requests, the oldest first.
	RequestPage = api.RequestPage
	// Receipt says what became of some observations.
	Receipt = api.Receipt
	// Rejection says why an observation changed nothing.
	Rejection = api.Rejection
	// Assignment is a unit's arm.
	Assignment = api.Assignment
	// Change raises an experiment's limits.
	Change = api.Change
)

// Stats describes this instance, for metrics. The counters run from its start.
type Stats struct {
	// Accepted, Duplicate, Late and Rejected count observations.
	Accepted, Duplicate, Late, Rejected int64
	// Records and Batches count what was applied from the journal, and Rounds what was folded.
	Records, Batches, Rounds int64
	// Owned counts the partitions here, of which some may be Halted.
	Owned, Halted int
	// Unsent counts the messages waiting to be published.
	Unsent int
	// Experiments counts those on this instance, by state.
	Experiments map[string]int
	// Sources has an entry for each of the platform's own topics that is read.
	Sources map[string]SourceStats
}

// SourceStats describes this instance's reading of one source. Its int64 fields Taken, Passed, Bad and Unmatched count
// events, its Lag is the age of the watermark, and Failing says that the source is halted or cannot be read.
type SourceStats = transport.SourceStats

// The kinds of error that a Service's methods return, to be told apart with errors.Is.
var (
	// ErrInvalid means that the call itself is wrong.
	ErrInvalid = engine.ErrInvalid
	// ErrNotFound means that there is no such experiment.
	ErrNotFound = engine.ErrNotFound
	// ErrConflict means that the experiment's spec or state does not allow the call.
	ErrConflict = engine.ErrConflict
	// ErrForbidden means that the call is beyond the limits of its [Caller].
	ErrForbidden = engine.ErrForbidden
	// ErrBusy means that too many writes are waiting. Nothing was written.
	ErrBusy = engine.ErrBusy
	// ErrUnavailable means that the call may or may not have taken effect, and is safe to make again.
	ErrUnavailable = engine.ErrUnavailable
)
