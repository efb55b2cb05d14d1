package engine_test

import (
	"math"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/bestbasis/bestbasis/api"
	. "github.com/bestbasis/bestbasis/pipeline/internal/enginetest"
)

// Rewards that are no multiples of a power of two add up differently in floating point, by order.
func TestOrderAndRepeatsChangeNoBit(t *testing.T) {
	run := func(shuffle *rand.Rand) *api.Status {
		r := NewRig(t)
		r.Create(TwoGroups + "reward: {kind: bounded, min: -3, max: 7}\nrounds: {in_flight: 3, growth: 0.3}")
		var held [][]byte
		answered := map[string]bool{}
		for r.Status().State == api.Running {
			for _, q := range r.Requests() {
				if answered[q.Request] {
					continue
				}
				answered[q.Request] = true
				for i, hit := range Rewards(5, q) {
					held = append(held, r.Encode(Object{"request": q.Request, "id": i, "reward": 6.1*hit - 2.3 + float64(i%7)/3})...)
				}
			}
			count := len(held)
			if shuffle != nil {
				shuffle.Shuffle(count, func(i, j int) { held[i], held[j] = held[j], held[i] })
				count = 1 + shuffle.IntN(count)
				r.Forgetful = shuffle.IntN(2) == 0
				r.Produce(held[:count/2]...)
			}
			r.Produce(held[:count]...)
			held = held[count:]
		}
		return r.Status()
	}
	want := run(nil)
	Equal(t, "basis", want.Basis, []string{"x/b", "y/a"})
	for seed := range uint64(4) {
		SameResult(t, run(rand.New(rand.NewPCG(seed, 0))), want)
	}
}

// A retry may put a command in the journal twice. Its caller must hear that the reward was accepted.
func TestRepeatedCommandKeepsItsFirstAnswer(t *testing.T) {
	r := NewRig(t)
	r.Create(TwoArms)
	c := r.Stamp(ObserveCommand(r.Encode(Totals(r.Requests()[:1])...)))
	record := Key.Seal(0, c)[0]
	Equal(t, "the receipt", r.Produce(record, record).Answers[c.ID].Receipt, api.Receipt{Accepted: 1})
}

func TestHighestRevisionWinsInAnyOrder(t *testing.T) {
	rewards := []float64{0.125, 0.3, 0.9}
	var want *api.Status
	for _, order := range [][]int{{2, 1, 0}, {0, 1, 2}, {1, 2, 0}, {0, 2, 1}} {
		for foldAfter := range order {
			r := NewRig(t)
			r.Create(TwoArms + "reward: {kind: bounded}\nrounds: {min_size: 50}")
			units := r.Enrol()
			r.Forgetful = true
			for i, revision := range order {
				r.Report(units["a"][:1], rewards[revision], revision)
				if i == foldAfter {
					r.Report(append(units["a"][1:], units["b"]...), 0.5, 0)
				}
			}
			receipt := r.Post(
				Object{"id": units["a"][0], "reward": 0.9, "revision": 2},
				Object{"id": units["a"][0], "reward": 0.8, "revision": 2},
				Object{"id": units["b"][0], "reward": 0.8})
			Equal(t, "a repeat, and two outcomes that need a higher revision", []int{receipt.Duplicate, len(receipt.Rejected)}, []int{1, 2})
			if want == nil {
				want = r.Status()
				Equal(t, "mean", math.Round(want.Arms[0].Mean*1e9), 0.516e9)
			}
			SameResult(t, r.Status(), want)
		}
	}
}

func TestEarliestConversionCountsInAnyOrder(t *testing.T) {
	for _, order := range [][]int{{0, 1, 2}, {2, 1, 0}, {1, 0, 2}, {0, 2, 1}} {
		r := NewRig(t)
		r.Create(Attributed + "reward: {kind: bounded, max: 100}\nrounds: {min_size: 50}")
		a, b := r.Requests()[0], r.Requests()[1]
		messages := []Object{Exposure(a, "x", 0), Conversion("x", time.Minute), Conversion("x", 2*time.Minute)}
		messages[1]["reward"], messages[2]["reward"] = 30, 70
		for _, i := range order {
			r.Post(messages[i])
		}
		r.Post(Object{"request": a.Request, "id": "rest", "count": 24, "sum": 0, "sum_squares": 0}, Object{"request": b.Request, "id": "rest", "count": 25, "sum": 0, "sum_squares": 0})
		r.Wait(2 * time.Hour)
		Equal(t, "mean", r.Status().Arms[0].Mean, 1.2)
	}
}
