package engine

import (
	"bytes"
	"encoding/base64"
	"encoding/binary"
	"math/rand/v2"
	"reflect"
	"testing"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/pipeline/internal/control"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine/kv"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine/ledger"
)

// faultless is a batch for work that stores nothing.
type faultless struct{ kv.Batch }

func (faultless) Fail(err error) {
	if err != nil {
		panic(err)
	}
}

func TestSpeltOutRequestsHaveTheLibrarysBytes(t *testing.T) {
	rng, turn := rand.New(rand.NewPCG(1, 1)), new(turn)
	turn.Batch = faultless{}
	pieces := []string{"", "a", "b c", "<&>", "~", "/", `"`, `\`, "\n", "\x1f", "\x7f", "é", "\u2028", "\xff"}
	for range 2000 {
		var q api.Request
		for _, field := range reflect.ValueOf(&q).Elem().Fields() {
			if field.Kind() == reflect.String {
				field.SetString(pieces[rng.IntN(len(pieces))] + pieces[rng.IntN(3)])
			} else {
				field.SetInt(rng.Int64() >> rng.IntN(64))
			}
		}
		q.Remaining = 0
		if got, want := turn.requestJSON(q), turn.json(q); !bytes.Equal(got, want) {
			t.Fatalf("got %s, want %s", got, want)
		}
	}
}

func TestNamesAreSignedAsTheKeySigns(t *testing.T) {
	rng, key := rand.New(rand.NewPCG(1, 1)), control.Key("secret")
	e := &experiment{turn: &turn{Config: Config{Key: key}}, spec: &api.Spec{Name: "ads"}}
	number := func() int { return rng.Int() >> rng.IntN(64) }
	for i := range 200 {
		kind, creation := []string{"request", "split"}[i%2], rng.Uint64()
		ref := ledger.Ref{Address: ledger.Address{Lane: number(), Round: number(), Arm: number(), Reissue: number()}, Count: int64(number())}
		name := binary.BigEndian.AppendUint64(nil, creation)
		for _, n := range []int{ref.Lane, ref.Round, ref.Arm, ref.Reissue, int(ref.Count)} {
			name = binary.AppendUvarint(name, uint64(n))
		}
		want := kind[:1] + base64.RawURLEncoding.EncodeToString(append(name, key.Sign(kind+" ads", name)[:nameMAC]...))
		if got := (names{e, kind}).sign(creation, ref); got != want {
			t.Fatalf("got %s, want %s", got, want)
		}
	}
}
