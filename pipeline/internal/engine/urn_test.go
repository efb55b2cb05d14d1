package engine

import (
	"math/bits"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/bestbasis/bestbasis/pipeline/internal/engine/dedupe"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine/kv"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine/ledger"
)

type emptyBatch struct{ kv.Batch }

func (emptyBatch) Scan(_, _ []byte, _ func(_, _ []byte) bool) {}

// naiveDraw lays out every place that may be drawn.
func naiveDraw(all []*request, luck uint64) *request {
	var places []*request
	for _, q := range all {
		ref := q.ids.Ref
		if ref.Reissue > 0 || !slices.ContainsFunc(all, func(o *request) bool {
			return o.ids.Ref.Lane == ref.Lane && o.ids.Ref.Round < ref.Round && o.ids.Ref.Reissue == 0 && o.Room() > 0
		}) {
			places = append(places, slices.Repeat([]*request{q}, int(q.Room()))...)
		}
	}
	if len(places) == 0 {
		return nil
	}
	pick, _ := bits.Mul64(luck, uint64(len(places)))
	return places[pick]
}

func TestUrnDrawsAsAListOfPlacesDoes(t *testing.T) {
	for seed := range uint64(100) {
		random := rand.New(rand.NewPCG(seed, 0))
		rounds := ledger.Load(&kv.Space{Key: (&kv.Store{Batch: emptyBatch{}}).Root()}, new(ledger.Spending), func() {})
		var all []*request
		for number := range 6 {
			r := rounds.Add(random.IntN(3), number)
			for range 1 + random.IntN(8) {
				counts := r.Draw(random.IntN(8)).Ask(1 + random.Int64N(4))
				all = append(all, &request{Request: counts, ids: &dedupe.Set{Ref: counts.Ref()}})
			}
		}
		b := &board{byGroup: map[string][]*request{"": slices.Clone(all)}, urns: map[string]*urn{}}
		for more := true; more; {
			switch q := all[random.IntN(len(all))]; random.IntN(10) {
			case 0:
				q.leaveUrn()
				q.Withdraw(false)
			case 1, 2:
				q.take(min(q.Room(), 2))
			}
			luck := random.Uint64()
			want := naiveDraw(all, luck)
			got := b.draw(lot{luck: luck})
			if more = want != nil; got.Open() != more || more && got.Address() != want.ids.Ref.Address {
				t.Fatalf("seed %d: drew %+v, want %+v", seed, got, want)
			}
		}
	}
}
