package kafka

import (
	"context"

	"github.com/bestbasis/bestbasis/pipeline/kafka/internal/wire"
	"github.com/bestbasis/bestbasis/state"
)

// watchCopies gives a stopped owner to each partition that has had none, for what an earlier process left of it.
// The caller holds the lock.
func (m *member) watchCopies(partitions int) {
	for number := range partitions {
		if m.owners[number] != nil || m.subscription.Err() != nil {
			continue
		}
		ctx, abandon := context.WithCancel(m.journal.life)
		o := &owner{journal: m.journal, member: m, number: number, abandon: abandon, done: make(chan struct{})}
		o.lastFlushed.Store(-1)
		o.tenure, o.stop = context.WithCancel(ctx)
		o.stop()
		m.owners[number] = o
		go func() {
			defer close(o.done)
			defer abandon()
			// The partition's next owner here reports one that cannot be opened.
			o.archive, _ = m.journal.stateTopic.Archive(number)
			o.dropCopy(ctx)
		}()
	}
}

// dropCopy empties a partition that has gone to another instance, once that has written a newer snapshot.
// Taking it back would replace the copy anyway, and until then it would keep what the other instance erases.
func (o *owner) dropCopy(ctx context.Context) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(o.member.subscription, cancel)()
	for o.archive != nil && o.archive.Partition.Position() != (state.Position{}) && wire.Sleep(ctx, o.journal.timing.snapshot/4) {
		newer, err := o.archive.HasNewer(ctx)
		if newer {
			err = o.archive.Partition.Restore()
		}
		if err != nil && ctx.Err() == nil {
			o.journal.config.Logger.Warn("an old copy of a partition stays in the store", "partition", o.number, "cause", err)
			return
		}
	}
}
