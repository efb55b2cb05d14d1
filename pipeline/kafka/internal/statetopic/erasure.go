package statetopic

import (
	"context"
	"fmt"

	"github.com/bestbasis/bestbasis/pipeline/kafka/internal/wire"
	"github.com/bestbasis/bestbasis/state"
)

// What a partition erases may have been forwarded to it by any other, and so lie in that one's files and snapshots.
const erasureKey = "erasure"

// announceErasure tells every partition of an erasure that no snapshot has yet. It comes before the snapshot, so that
// a crash repeats it.
func (a *Archive) announceErasure(ctx context.Context) error {
	scrubbed, err := a.Partition.Scrubbed()
	if err != nil || !before(a.catalog.position(), scrubbed) {
		return err
	}
	notice := []wire.Record{{Key: []byte(erasureKey), Value: fmt.Appendf(nil, `{"format":%d}`, format)}}
	for shelf := range a.topic.Layout.StatePartitions {
		if err := a.topic.Client.Write(ctx, a.topic.target(shelf), notice); err != nil {
			return err
		}
	}
	return nil
}

// heedErasure has the sent messages scrubbed if a notice has come, and the snapshots replaced if they may hold any.
func (a *Archive) heedErasure() (noticed bool, err error) {
	if !a.catalog.Erasure {
		return false, nil
	}
	if err := a.topic.Store.ScrubSent(); err != nil {
		return true, err
	}
	a.catalog.Erasure = false
	if saved := a.catalog.position(); saved != (state.Position{}) && !before(a.Partition.Position(), saved) {
		a.mustReplace = a.mustReplace || a.chainHadOutbox || a.last == ""
	}
	return true, nil
}
