// Package transport is the seam between the pipeline and the journal that drives it, on Kafka or in the store.
package transport

import (
	"context"
	"sync"

	"github.com/ThreeDotsLabs/watermill/message"
	"github.com/segmentio/kafka-go"

	"github.com/bestbasis/bestbasis/pipeline/internal/engine"
	"github.com/bestbasis/bestbasis/state"
)

// The topics, as the pipeline calls them. A Journal maps them to its own names.
const (
	Observations = engine.Observations
	Requests     = engine.Requests
	Results      = engine.Results
	Rejected     = engine.Rejected
)

// The metadata of a published message.
const (
	// MetaKey is the record's key.
	MetaKey = "key"
	// MetaPartition is the partition in decimal. It is set for Observations, and only there.
	MetaPartition = "partition"
)

// DefaultHomes is the number of partitions that experiments are spread over, unless the operator chooses.
const DefaultHomes = 12

// Journal is the ordered, partitioned sequence of records that the pipeline applies, and the topics that it writes to.
//
// The pipeline calls Open, then Subscribe for Observations, once. To shut down it cancels the subscription's
// context and calls Close, perhaps more than once. Close returns when every partition is released and no goroutine
// of the Journal is left. The store stays open until then.
//
// Each message of the subscription carries one [Batch], and a partition has one unacknowledged at a time.
// An ack means that the batch is committed. A nack means that the Host has halted the partition: deliver no more of
// it. At shutdown a message may get neither. Host.Release still waits for a batch that is being applied.
//
// Publish returns nil once all its messages are durable, those for one partition in order. It gives up with an error
// when the first message's context ends, or sooner; the pipeline then publishes them all again. What a failed call
// leaves in a partition must be a prefix of its messages, since a home drops forwards that come out of order. Outside Observations,
// Kafka skips a message that it can never take, and says so; a caller's Publisher is tried for ever. The pipeline's messages stay under 900 kB.
type Journal interface {
	message.Publisher
	message.Subscriber

	// Open waits for the journal, creates what is missing, and returns the layout that all instances agree on.
	// It fails if ctx ends or if waiting cannot help. It must refuse a store that belongs to another journal: see [Adopt].
	Open(ctx context.Context, store *state.Store, host Host) (Layout, error)

	// Barrier returns once every record that any partition of Observations held at the call has been forwarded,
	// if it belongs elsewhere: that is, once each owner's Host.Flushed has passed it.
	// The pipeline calls it before it writes ticks, up to five times a second, and wants it to take well under a second.
	Barrier(ctx context.Context) error

	// Holds reports whether this instance is sure that it still owns a claimed partition, even if it was just paused.
	// It is asked before each call is answered, and must be cheap.
	Holds(partition int) bool

	// Owner returns the base URL of the other instance that owns a partition, or "" if there is none or it is not known.
	Owner(ctx context.Context, partition int) string

	// Health says cheaply why the journal cannot be used now, or nil.
	Health() error
}

// Host is the pipeline as a Journal sees it. Calls for one partition come one at a time, apart from Flushed.
type Host interface {
	// Claim loads a partition from the store and starts to send its outbox. The Journal restores any snapshot before it,
	// and delivers records from the partition's state.Position after it. Partitions past Layout.Homes only forward.
	// A Claim that fails has halted the partition.
	Claim(partition int) error
	// CaughtUp says that all that the partition held when it was claimed has been acknowledged, so calls can be answered.
	CaughtUp(partition int)
	// Halt says that a partition, claimed or not, cannot go on. The cause tells what was lost and what to do.
	// The pipeline logs it, fails its readiness probe and refuses the partition's calls with it, until Release.
	Halt(partition int, cause error)
	// Release waits for the batch being applied, stops sending and forgets the partition, but leaves it in the store.
	Release(partition int)
	// Flushed is the offset below which a claimed partition's records have nothing left to forward, or -1 if that is
	// not known yet. They are applied, unless they were previewed. It is the offset to commit for the group.
	Flushed(partition int) int64
}

// Previewer is a Host that wants to see batches as soon as they are fetched, at any time.
type Previewer interface {
	// Preview takes every batch of a claimed partition before it is delivered, in order, with the offset after it.
	// A batch that has grown since is shown again.
	Preview(records Batch, end int64)
}

// Layout is fixed when a journal is first used.
type Layout struct {
	// Homes is the number of partitions that experiments live on.
	Homes int
	// Key holds 32 secret bytes, which sign the service's own records and draw assignments.
	Key []byte
	// Polled says that the Journal drops what is published to Requests.
	Polled bool
}

var partitionLists sync.Map

// Home is the partition that an experiment lives on: the one that a Java producer picks for its name.
func Home(name []byte, homes int) int {
	list, ok := partitionLists.Load(homes)
	if !ok {
		partitions := make([]int, homes)
		for i := range partitions {
			partitions[i] = i
		}
		list, _ = partitionLists.LoadOrStore(homes, partitions)
	}
	return kafka.Murmur2Balancer{Consistent: true}.Balance(kafka.Message{Key: name}, list.([]int)...)
}
