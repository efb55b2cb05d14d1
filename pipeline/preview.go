package pipeline

import (
	"slices"
	"sync"
	"time"

	"github.com/bestbasis/bestbasis/pipeline/internal/engine"
	"github.com/bestbasis/bestbasis/pipeline/internal/transport"
)

// stall is how long a partition must have stood still for its coming records to be read ahead, which parses them twice.
const stall = 150 * time.Millisecond

// preview finds how far a partition has nothing to forward. All clocks wait for that, and so need not wait while it
// folds a large round or sends its requests.
type preview struct {
	mu sync.Mutex
	// coming holds the batches that are fetched and not applied, in order.
	coming []comingBatch
	// applied has stood still since moved. No record from forwarded up to it has put a forward in the outbox.
	applied, forwarded int64
	moved              time.Time
	// clear is how far the coming records are known to stay here, and blocked says that the next does not.
	clear   int64
	blocked bool
}

type comingBatch struct {
	records transport.Batch
	end     int64
}

// announce takes a batch that may begin with the records of the one before it.
func (v *preview) announce(records transport.Batch, end int64, now time.Time) {
	v.mu.Lock()
	defer v.mu.Unlock()
	if len(v.coming) == 0 {
		v.moved = now
	} else if last := len(v.coming) - 1; first(records) < v.coming[last].end && first(records) >= 0 {
		v.coming = v.coming[:last]
	}
	if end > v.applied {
		v.coming = append(v.coming, comingBatch{records, end})
	}
}

// first is the offset of a batch's first record, or -1.
func first(records transport.Batch) int64 {
	for offset := range records.Records() {
		return offset
	}
	return -1
}

// advance is told of each batch once it is committed.
func (v *preview) advance(applied int64, forwards bool, now time.Time) {
	v.mu.Lock()
	defer v.mu.Unlock()
	if v.applied, v.moved = applied, now; forwards {
		v.forwarded = applied
	}
	if applied > v.clear {
		v.clear, v.blocked = applied, false
	}
	v.coming = slices.DeleteFunc(v.coming, func(b comingBatch) bool { return b.end <= applied })
}

// reach is the offset below which no record has anything left to forward, given that those below sent have sent all that they caused.
func (v *preview) reach(sent int64, home engine.Config, now time.Time) int64 {
	v.mu.Lock()
	defer v.mu.Unlock()
	if sent < v.forwarded {
		return sent
	}
	for _, b := range v.coming {
		if v.blocked || now.Sub(v.moved) < stall {
			break
		}
		for offset, record := range b.records.Records() {
			if offset >= v.clear && home.Forwards(record) {
				v.clear, v.blocked = offset, true
				return v.clear
			}
		}
		v.clear = max(v.clear, b.end)
	}
	return v.clear
}
