package dedupe

import (
	"fmt"
	"log/slog"
	"math/rand/v2"
	"testing"

	"github.com/bestbasis/bestbasis/pipeline/internal/engine/kv"
	"github.com/bestbasis/bestbasis/state"
)

// countedBatch counts lookups.
type countedBatch struct {
	*state.Batch
	gets *int
}

func (b countedBatch) Get(key []byte) []byte {
	*b.gets++
	return b.Batch.Get(key)
}

type recentRig struct {
	*Recent
	t         *testing.T
	partition *state.Partition
	gets      int
}

func newRecentRig(t *testing.T) *recentRig {
	store, err := state.Open("", state.Options{Logger: slog.New(slog.DiscardHandler)})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = store.Close() })
	partition, err := store.Partition(0)
	if err != nil {
		t.Fatal(err)
	}
	return &recentRig{Recent: NewRecent(&kv.Space{Key: new(kv.Store).Root()}, new(Generations), func() {}), t: t, partition: partition}
}

func (r *recentRig) restart() {
	r.Recent = NewRecent(&kv.Space{Key: new(kv.Store).Root()}, r.head, func() {})
}

func (r *recentRig) batch(work func()) {
	batch := r.partition.Begin()
	defer batch.Close()
	r.notes.Store().Batch = countedBatch{batch, &r.gets}
	work()
	r.Save()
	if err := batch.Commit(0); err != nil {
		r.t.Fatal(err)
	}
}

func TestRecentMatchesTwoMaps(t *testing.T) {
	r, rng := newRecentRig(t), rand.New(rand.NewPCG(1, 1))
	newer, older := map[ID]int{}, map[ID]int{}
	for step := range 40 {
		if rng.IntN(5) == 0 {
			r.restart()
		}
		operations := 1 + rng.IntN(500)
		if step == 20 {
			operations = 3 * maxUnsaved
		}
		r.batch(func() {
			for i := range operations {
				// With few shards, their filters fill up.
				id := Hash(fmt.Append(nil, rng.IntN(3000)))
				id[0] = byte(rng.IntN(20) / 19 * 255)
				want, found := newer[id]
				if !found {
					want = older[id]
				}
				if got := Get[int](r.Recent, id); got != want {
					t.Fatalf("step %d: the note is %d, want %d", step, got, want)
				}
				if rng.IntN(2) == 0 {
					newer[id] = 1 + i
					r.Put(id, 1+i)
				} else if step != 20 && rng.IntN(1000) == 0 {
					r.Forget(0, nil)
					newer, older = map[ID]int{}, newer
				}
			}
		})
	}
}

func TestFewNewIDsAreLookedUp(t *testing.T) {
	const batches, each = 10, 4000
	r := newRecentRig(t)
	for step := range batches {
		if step == batches/2 {
			r.restart()
		}
		r.batch(func() {
			for i := range each {
				id := Hash(fmt.Append(nil, step, i))
				r.Put(id, Get[int](r.Recent, id)+1)
			}
		})
	}
	if r.gets > batches*each/25 {
		t.Errorf("%d of %d new ids were looked up", r.gets, batches*each)
	}
}
