package transport

import (
	"context"
	"time"

	"github.com/bestbasis/bestbasis/pipeline/internal/control"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine"
)

// Homes is a Host that takes events from a platform's own topics.
type Homes interface {
	// Sources is nil for a partition that knows none. It is running once it has caught up here.
	Sources(partition int) (_ *engine.SourcesView, running bool)
	// Deliver writes a delivery to the journal, and waits until it is applied. After an error it may still be.
	// It returns how many of the events that name no experiment have found their exposure.
	Deliver(ctx context.Context, partition int, c *control.Command) (matched int64, _ error)
}

// SourceReader is a Journal that reads such topics.
type SourceReader interface {
	SourceStats() map[string]SourceStats
}

// SourceStats describes an instance's reading of one source. The counters run from its start.
type SourceStats struct {
	// Taken counts the events for this instance's experiments, Passed the other records, and Bad the unreadable events.
	Taken, Passed, Bad int64
	// Unmatched counts the conversions that name no experiment and had no exposure, though one may have come since.
	Unmatched int64
	// Lag is the age of the watermark. Failing says that the source is halted or cannot be read.
	Lag     time.Duration
	Failing bool
}
