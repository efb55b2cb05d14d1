// This program was written against the first release, and must never be changed to suit a later one.
// It uses each field and method that the release offers through a type of an internal package.
package main

import (
	"context"
	"encoding"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"time"

	"github.com/ThreeDotsLabs/watermill/message"

	"github.com/bestbasis/bestbasis/matroid"
	"github.com/bestbasis/bestbasis/pipeline"
	"github.com/bestbasis/bestbasis/pipeline/kafka"
	"github.com/bestbasis/bestbasis/solver"
	"github.com/bestbasis/bestbasis/state"
)

const document = `
name: client
seed: 5
epsilon: 0.05
budget: 30
rounds: {min_size: 12, growth: 0.5, in_flight: 1}
missing: {after: 30d, then: impute}
assignment: {conceal: true, fallback: {x: a}}
constraint: {type: partition, capacity: {x: 1}}
arms: [{id: a, group: x}, {id: b, group: x}]
simulation: {means: {a: 0.2, b: 0.8}, drift: {type: step, size: 0.1, samples: 100}}`

func check(err error) {
	if err != nil {
		panic(err)
	}
}

func must[T any](value T, err error) T {
	check(err)
	return value
}

func main() {
	quiet := slog.New(slog.DiscardHandler)
	store := must(state.Open(os.Args[1], state.Options{Logger: quiet}))
	service := pipeline.New(pipeline.Config{Store: store, Logger: quiet})
	ctx, cancel := context.WithCancel(context.Background())
	ended := make(chan error)
	go func() { ended <- service.Run(ctx) }()
	check(service.WaitReady(ctx))
	play(ctx, service)
	cancel()
	check(<-ended)
	check(store.Close())
}

func play(ctx context.Context, service *pipeline.Service) {
	st, created, err := service.Create(ctx, []byte(document))
	check(err)
	w := st.Waiting
	fmt.Println(created, w.Requests, w.Places, w.Outcomes, w.Windows, w.Arms, w.Since.After(time.Now()))
	st = must(service.Change(ctx, "client", pipeline.Change{Budget: 10_000, Epsilon: 0.06}))

	for unit := 0; st.State == "running"; st = must(service.Status(ctx, "client")) {
		var page pipeline.RequestPage = must(service.Requests(ctx, "client", ""))
		fmt.Println(page.Next, page.State, page.Concealed)
		for _, r := range page.Requests {
			var request pipeline.Request = r
			fmt.Println(request.Type, request.Experiment, request.Request != "", request.Round, request.Arm, request.Count, request.Remaining)
			for range request.Remaining {
				unit++
				var assignment pipeline.Assignment = must(service.Assign(ctx, "client", fmt.Sprint(unit), "x"))
				reward := map[string]int{"b": 1}[*assignment.Arm]
				var receipt pipeline.Receipt = must(service.Observe(ctx, fmt.Appendf(nil, `[{"experiment":"client","id":%d,"reward":%d},{}]`, unit, reward)))
				var rejection pipeline.Rejection = receipt.Rejected[0]
				fmt.Println(assignment.Counted, receipt.Accepted, receipt.Duplicate, receipt.Late, rejection.Index, rejection.Reason != "")
			}
		}
	}
	showStatus(must(service.Stop(ctx, "client")))
	showSummary(must(service.List(ctx))[0])
	showRecord(must(service.Export(ctx, "client")))
	check(service.Delete(ctx, "client"))
	_, err = service.Status(ctx, "client")
	fmt.Println(errors.Is(err, pipeline.ErrNotFound))
}

func showSummary(s pipeline.Summary) {
	fmt.Println(s.Name, s.State, s.Algorithm, s.Goal, s.Epsilon, s.Delta, s.Direction, s.Budget, s.Samples, s.Rounds, s.Tolerance, s.Created.IsZero())
	for _, w := range s.Warnings {
		fmt.Println(w.Code, w.Message, w.Doubt)
	}
}

func showStatus(st *pipeline.Status) {
	showSummary(st.Summary)
	fmt.Println(st.Basis, st.Remaining, st.Requested, st.WorstCaseTolerance == nil, st.Needed == nil, st.Omitted)
	for _, a := range st.Arms {
		late := st.LateOutcomes[a.ID]
		fmt.Println(a.ID, a.Count, a.Mean, a.Low, a.High, a.Missing, a.Imputed, late.Count, late.Mean)
	}
	for _, c := range st.Contests {
		fmt.Println(c.Chosen, c.Rival, c.Lead, c.Tolerance)
	}
	for _, p := range st.History {
		fmt.Println(p.Samples, p.Tolerance)
	}
	m := st.Messages
	fmt.Println(m.Accepted, m.Duplicate, m.Late, m.Rejected, m.SurplusRewards, m.SurplusExposures, m.Conversions, m.LateConversions,
		m.OutsideConversions, m.UnmatchedConversions, m.Corrections, m.LateOutcomes, m.Uncounted)
}

func showRecord(r *pipeline.Record) {
	check(r.Verify())
	fmt.Println(r.Checksum(), r.Changes())
	showStatus(r.Result)
	for _, round := range r.Rounds {
		fmt.Println(round.Lane, round.Number, round.String())
		for _, d := range round.Draws {
			fmt.Println(d.Arm, d.Count, d.Sum, d.SumSquares, d.Missing, d.Imputed, d.Amended)
		}
	}

	s := r.Spec
	check(s.Normalize())
	var config solver.Config = s.SolverConfig()
	var constraint matroid.Matroid = must(s.Matroid())
	fmt.Println(config.Delta, constraint != nil, string(must(json.Marshal(s))))
	fmt.Println(s.Name, s.Goal, s.Epsilon, s.Delta, s.Algorithm, *s.Seed, s.Budget, s.Sampling, time.Duration(s.DedupeWindow), s.DedupeWindow.String())
	fmt.Println(s.Reward.Kind, s.Reward.Direction, s.Reward.Min, s.Reward.Max, s.Reward.Immediate, s.Rounds.MinSize, s.Rounds.Growth, s.Rounds.InFlight)
	c, fallback := s.Constraint, s.Assignment.Fallback
	fmt.Println(c.Type, c.K, c.Total, c.Capacity.Each, c.Capacity.ByGroup, c.Capacity.Of("x"), s.Assignment.Conceal, fallback.Best, fallback.ByGroup)
	fmt.Println(s.Missing.After, s.Missing.Then, *s.Missing.Value)
	if truth := s.Simulation; truth != nil {
		fmt.Println(truth.Means, truth.SD, truth.Drift.Type, truth.Drift.Size, truth.Drift.Samples)
	}
	for _, set := range c.Sets {
		fmt.Println(set.Name, set.Capacity, set.Arms)
	}
	for _, arm := range s.Arms {
		fmt.Println(arm.ID, arm.Group, arm.Edge, arm.Workers, arm.Vector)
	}
	if a := s.Attribution; a != nil {
		fmt.Println(a.Window, a.Grace)
	}
	check(c.Capacity.UnmarshalJSON(must(c.Capacity.MarshalJSON())))
	check(fallback.UnmarshalJSON(must(fallback.MarshalJSON())))
	check(encoding.TextUnmarshaler(&s.DedupeWindow).UnmarshalText(must(s.DedupeWindow.MarshalText())))
}

// host is what a caller must write to open a log.
type host struct{}

func (host) Claim(int) error   { return nil }
func (host) CaughtUp(int)      {}
func (host) Halt(int, error)   {}
func (host) Release(int)       {}
func (host) Flushed(int) int64 { return -1 }

// useKafka needs a broker, so it is only compiled.
func useKafka(ctx context.Context, store *state.Store, cluster kafka.Config) {
	var config pipeline.Config
	var err error
	config.Log, err = kafka.New(cluster)
	check(err)
	log := must(kafka.New(cluster))
	log, config.Log = config.Log, log
	layout := must(log.Open(ctx, store, host{}))
	fmt.Println(layout.Homes, layout.Key, log.Barrier(ctx), log.Holds(0), log.Owner(ctx, 0), log.Health())
	var _ <-chan *message.Message = must(log.Subscribe(ctx, "observations"))
	check(log.Publish("requests", message.NewMessage("", nil)))
	check(log.Close())
}
