package kafka

import (
	"context"
	"testing"

	"github.com/bestbasis/bestbasis/pipeline/kafka/internal/wire"
)

// endsOnceMoved is a context that ends between a fetch's records being read and their being offered.
type endsOnceMoved struct {
	context.Context
	cancel context.CancelFunc
	cursor *wire.Cursor
}

func (e endsOnceMoved) Err() error {
	if e.Context.Err() == nil && e.cursor.Next > 0 {
		e.cancel()
	}
	return e.Context.Err()
}

// A batch moves the position to its end, so one that left records out would lose them for every later owner.
func TestFeedStoppedInMidFetchSkipsNothing(t *testing.T) {
	t.Parallel()
	b := newBroker(t, 1)
	in := b.newInstance()
	check(t, in.open(b.context()))
	b.produce(0, numbered("v", 5)...)
	// A select among ready cases is random, so once proves nothing.
	for range 30 {
		f := newFeed(&owner{journal: in.journal, archive: in.archive(0).Archive}, in.journal.stateTopic.Layout.ObservationsID, wire.NoEpoch)
		ctx, cancel := context.WithCancel(b.context())
		go func() {
			defer close(f.ready)
			f.fill(endsOnceMoved{ctx, cancel, f.cursor})
		}()
		var records, end int64
		for offered := range f.ready {
			for range offered.batch.Records() {
				records++
			}
			end = offered.end
		}
		if records != end {
			t.Fatalf("%d records were offered, and the position would move to %d", records, end)
		}
	}
}
