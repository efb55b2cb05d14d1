package enginetest

import (
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine/dedupe"
)

// Small specs, to which a test may append lines.
const (
	TwoArms = `
name: pair
constraint: {type: uniform, k: 1}
arms: [{id: a}, {id: b}]
`
	Attributed = TwoArms + "attribution: {window: 1h, grace: 5m}\n"
	TwoGroups  = `
name: groups
constraint: {type: partition, capacity: 1}
arms:
  - {id: x/a, group: x}
  - {id: x/b, group: x}
  - {id: x/c, group: x}
  - {id: y/a, group: y}
  - {id: y/b, group: y}
`
)

// Means holds the true mean of each of their arms.
var Means = map[string]float64{"a": 0.7, "b": 0.3, "x/a": 0.2, "x/b": 0.8, "x/c": 0.45, "y/a": 0.7, "y/b": 0.35}

// Object is a message before it is JSON.
type Object = map[string]any

// Rewards depends only on the seed, the arm and the round, like a world that does not care about timing.
func Rewards(seed uint64, q api.Request) []float64 {
	id := dedupe.Hash(fmt.Appendf(nil, "%d/%s/%d", seed, q.Arm, q.Round))
	rng := rand.New(rand.NewChaCha8([32]byte(append(id[:], id[:]...))))
	rewards := make([]float64, q.Count)
	for i := range rewards {
		if rng.Float64() < Means[q.Arm] {
			rewards[i] = 1
		}
	}
	return rewards
}

// Totals answers each request with the sum of its rewards.
func Totals(requests []api.Request) (totals []Object) {
	for _, q := range requests {
		var sum float64
		for _, reward := range Rewards(1, q) {
			sum += reward
		}
		totals = append(totals, Object{"experiment": q.Experiment, "request": q.Request, "id": "total", "count": q.Count, "sum": sum})
	}
	return totals
}

// Exposure is dated from the Epoch.
func Exposure(q api.Request, id any, at time.Duration) Object {
	return Object{"type": "exposure", "request": q.Request, "id": id, "time": Epoch.Add(at)}
}

// Conversion is dated from the Epoch too, in the other form that a time may have.
func Conversion(id any, at time.Duration) Object {
	return Object{"type": "conversion", "id": id, "time": Epoch.Add(at).UnixMilli()}
}
