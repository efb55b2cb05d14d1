package pipeline

import (
	"encoding/binary"
	"fmt"
	"testing"

	"github.com/bestbasis/bestbasis/pipeline/internal/control"
	"github.com/bestbasis/bestbasis/pipeline/internal/durable"
	"github.com/bestbasis/bestbasis/pipeline/internal/observation"
	"github.com/bestbasis/bestbasis/pipeline/internal/transport"
)

func TestPackedForwardsAreSmallAndCountOnce(t *testing.T) {
	source, home := newRig(t), newRig(t)
	home.create(twoArms + "rounds: {min_size: 1000}")
	request := home.requests()[0].Request
	var plain control.Bundle
	for i := range 100 {
		plain = plain.Add(control.Position{0, int64(i)}, home.encode(object{"request": request, "id": fmt.Sprint(i), "reward": 1})[0])
	}
	source.m = check(durable.Open(1, transport.Layout{Homes: 1, Key: testKey}, source.store))
	var records [][]byte
	for _, message := range plain.All() {
		records = append(records, message)
	}
	source.produce(records...)
	record := check(source.store.Outbox(sendBytes))[0].Value
	equal(t, "it is packed", len(record) < len(plain)/2, true)
	equal(t, "verdicts", home.produce(record, record).Verdicts, observation.Verdicts{accepted: 100})

	// The stored form, spelt out: field 11 holds a Snappy block, here of one literal.
	plain = control.Bundle{}.Add(control.Position{0, 100}, home.encode(object{"request": request, "id": "last", "reward": 1})[0])
	block := append(append(binary.AppendUvarint(nil, uint64(len(plain))), 60<<2, byte(len(plain)-1)), plain...)
	var stored control.Command
	equal(t, "decoding", control.Decode(control.Encode(map[int]any{1: 7, 10: 1, 11: block}), &stored), nil)
	equal(t, "verdicts", home.produce(testKey.Seal(0, &stored)...).Verdicts, observation.Verdicts{accepted: 1})
}
