// Package platform plays the system that serves an experiment: an ad platform, or a trial's sites.
//
// It draws rewards from the spec's simulation block and speaks only the public messages. Every draw depends on the
// seed and on what was asked, never on the time, so a repeat or a restart changes no result. The exception is a
// trial under a split, or one that reissues with several rounds in flight: there the service's secret draw decides a
// round's counts. On Kafka a split is served by the clock, so that no two runs are alike.
package platform

import (
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/zeebo/xxh3"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/internal/simulate"
	"github.com/bestbasis/bestbasis/pipeline"
)

// mostEvents bounds the units that are reported one by one while all rounds in flight are served.
// Larger requests get a total, since the paper's algorithms ask for hundreds of millions.
const mostEvents = 200_000

// Platform serves one experiment.
type Platform struct {
	spec  *api.Spec
	world *simulate.World
	seed  uint64
	arms  map[string]int
	best  map[int]bool
}

// New fails if the spec has no simulation block.
func New(s *api.Spec, seed uint64) (*Platform, error) {
	world, err := simulate.NewWorld(s, seed)
	if err != nil {
		return nil, err
	}
	p := &Platform{spec: s, world: world, seed: seed, arms: map[string]int{}, best: map[int]bool{}}
	for i, arm := range s.Arms {
		p.arms[arm.ID] = i
	}
	for _, arm := range world.Best() {
		p.best[arm] = true
	}
	return p, nil
}

// Right reports whether a basis meets the goal under the true means.
func (p *Platform) Right(basis []string) bool {
	indexes := make([]int, len(basis))
	for i, id := range basis {
		indexes[i] = p.arms[id]
	}
	return p.world.Right(indexes)
}

// message is an observation of any kind.
type message struct {
	Type       string    `json:"type,omitempty"`
	Experiment string    `json:"experiment"`
	Request    string    `json:"request,omitempty"`
	Split      string    `json:"split,omitempty"`
	Arm        string    `json:"arm,omitempty"`
	Unit       string    `json:"unit,omitempty"`
	ID         string    `json:"id"`
	Time       time.Time `json:"time,omitzero"`
	Reward     *float64  `json:"reward,omitempty"`
	Revision   int       `json:"revision,omitempty"`
	Count      int64     `json:"count,omitempty"`
	Sum        *float64  `json:"sum,omitempty"`
	SumSquares *float64  `json:"sum_squares,omitempty"`

	// arrives orders the events of a stream.
	arrives time.Time
}

// moment is when something is served: by the clock, and by the samples before it, which set the drift.
type moment struct {
	time   time.Time
	served int64
}

// subseed gives each draw a generator of its own.
func (p *Platform) subseed(key ...int64) uint64 {
	var data []byte
	for _, n := range key {
		data = binary.AppendVarint(data, n)
	}
	return xxh3.HashSeed(data, p.seed)
}

func (p *Platform) random(key ...int64) *rand.Rand {
	return rand.New(rand.NewPCG(p.subseed(key...), 0))
}

func (p *Platform) reward(rng *rand.Rand, arm int, served int64) float64 {
	return p.world.TotalsAt(rng.Uint64(), served, arm, 1).Sum
}

// answer serves requests side by side. It returns the messages in the order in which they reach the service.
func (p *Platform) answer(requests []pipeline.Request, when func(pipeline.Request) moment) ([]message, error) {
	var messages []message
	for _, request := range requests {
		arm, known := p.arms[request.Arm]
		if !known {
			return nil, fmt.Errorf("the service asks for the arm %q, which the spec lacks", request.Arm)
		}
		at := when(request)
		if p.spec.Attribution != nil && request.Count*int64(len(p.arms)*max(1, p.spec.Rounds.InFlight)) <= mostEvents {
			messages = p.impressions(messages, request, arm, at)
		} else {
			messages = append(messages, p.total(request, p.subseed(int64(arm), int64(request.Round)), at.served))
		}
	}
	return byArrival(messages), nil
}

func (p *Platform) total(request pipeline.Request, seed uint64, served int64) message {
	totals := p.world.TotalsAt(seed, served, p.arms[request.Arm], request.Count)
	return message{
		Experiment: p.spec.Name, Request: request.Request, ID: "all",
		Count: totals.Count, Sum: &totals.Sum, SumSquares: &totals.SumSquares,
	}
}
