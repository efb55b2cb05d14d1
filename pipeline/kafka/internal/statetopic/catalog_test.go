package statetopic

import (
	"math/rand/v2"
	"testing"

	"github.com/bestbasis/bestbasis/pipeline/kafka/internal/wire"
)

// Owners take the steps of save in any interleaving, each with its own stale catalog and its own late tombstones.
func TestNoInterleavingLosesAConfirmedSnapshot(t *testing.T) {
	t.Parallel()
	type writer struct {
		catalog *catalog
		last    string
		next    int64
		step    int
		doomed  []string
	}
	for seed := range uint64(150) {
		random := rand.New(rand.NewPCG(seed, 0))
		var topic []wire.Record
		refresh := func(c *catalog) {
			for ; c.Next < int64(len(topic)); c.Next++ {
				check(t, c.add(0, c.Next, string(topic[c.Next].Key), topic[c.Next].Value))
			}
		}
		truth, confirmed := newCatalog(wire.TopicID{}, 0), int64(0)
		writers := []*writer{{catalog: newCatalog(wire.TopicID{}, 0)}, {catalog: newCatalog(wire.TopicID{}, 0)}, {catalog: newCatalog(wire.TopicID{}, 0)}}
		for serial := range int64(60) {
			w := writers[random.IntN(len(writers))]
			switch w.step++; w.step % 3 {
			case 1:
				w.next += 1 + random.Int64N(10)
				out := &chunkWriter{manifest: manifest{Format: format, Next: w.next}, pending: []byte("state")}
				if w.catalog.secure(w.last) && random.IntN(3) > 0 {
					out.manifest.Parent = w.last
				}
				w.last = snapshotID(out.manifest.position(), serial, "")
				out.prefix = snapshotPrefix(0) + w.last + "/"
				topic = append(topic, out.finalRecords()...)
			case 2:
				refresh(w.catalog)
				if w.catalog.secure(w.last) {
					confirmed = max(confirmed, w.next)
				}
				w.doomed = w.catalog.obsolete(0)
			default:
				for _, key := range w.doomed {
					topic = append(topic, wire.Record{Key: []byte(key)})
				}
			}
			if refresh(truth); truth.position().Next < confirmed {
				t.Fatalf("seed %d: offset %d was confirmed, and only %d can be restored", seed, confirmed, truth.position().Next)
			}
		}
	}
}
