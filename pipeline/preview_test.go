package pipeline

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/bestbasis/bestbasis/pipeline/internal/control"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine"
	"github.com/bestbasis/bestbasis/pipeline/internal/enginetest"
)

// The engine says which records it forwards. The preview must stop at the first whose forward is unsent, and after a stall no sooner.
func TestPreviewPassesAllButUnsentForwards(t *testing.T) {
	const here, there = `{"experiment":"here","id":"1","reward":1}`, `{"experiment":"there","id":"1","reward":1}`
	place := engine.Config{Key: testKey, Home: func(name []byte) int { return len(name) % 2 }}
	kinds := [][]byte{
		[]byte(there), []byte(here + "\n" + there), []byte("[" + here + "," + there + "]"), []byte(`{"experiment":"there"}`),
		[]byte(here), []byte(here + "\n" + here), []byte("stray text"), nil, testKey.Seal(0, &control.Command{Kind: control.Tick})[0],
	}
	forwarded := make([]bool, len(kinds))
	for i, record := range kinds {
		batch := enginetest.NewRig(t).Store.Begin()
		effects := check(check(engine.Open(place, batch)).Apply(batch, 0, func(yield func(int64, []byte) bool) { yield(0, record) }))
		forwarded[i] = slices.ContainsFunc(effects.Messages, func(m engine.Message) bool { return m.Topic == engine.Observations })
		batch.Close()
	}
	equal(t, "forwarded", forwarded, []bool{true, true, true, true, false, false, false, false, false})

	rng, now := rand.New(rand.NewPCG(1, 1)), epoch
	var v preview
	var records [][]byte
	var leaves []bool
	// ends has those of the batches that are not applied.
	var ends []int
	var sent, applied int
	for range 5000 {
		switch rng.IntN(4) {
		case 0:
			if len(ends) > 1 && rng.IntN(2) == 0 {
				ends = ends[:len(ends)-1]
			}
			for range rng.IntN(3) {
				kind := 4 + rng.IntN(len(kinds)-4)
				if rng.IntN(6) == 0 {
					kind = rng.IntN(4)
				}
				records, leaves = append(records, kinds[kind]), append(leaves, forwarded[kind])
			}
			from := slices.Max(append([]int{applied}, ends...))
			v.announce(enginetest.Batch(0, int64(from), records[from:]), int64(len(records)), now)
			ends = append(ends, len(records))
		case 1, 2:
			if len(ends) > 0 {
				v.advance(int64(ends[0]), slices.Contains(leaves[applied:ends[0]], true), now)
				applied, ends = ends[0], ends[1:]
			}
		case 3:
			sent = applied
		}
		stalled := rng.IntN(2) == 0
		if stalled {
			now = now.Add(time.Second)
		}
		most := len(records)
		if i := slices.Index(leaves[sent:], true); i >= 0 {
			most = sent + i
		}
		if got := int(v.reach(int64(sent), place, now)); got > most || got < sent || stalled && most >= applied && got != most {
			t.Fatalf("it reaches %d; %d are sent, %d applied, and the first forward is at %d", got, sent, applied, most)
		}
	}
}
