package api_test

import (
	"encoding/json"
	"fmt"
	"log/slog"
	"strings"
	"testing"
	"time"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/pipeline"
	"github.com/bestbasis/bestbasis/state"
)

// live is an experiment in a running service.
type live struct {
	*testing.T
	service *pipeline.Service
}

func create(t *testing.T, fill func(*api.Spec)) live {
	quiet := slog.New(slog.DiscardHandler)
	store := must(state.Open("", state.Options{Logger: quiet}))
	service := pipeline.New(pipeline.Config{Store: store, Logger: quiet})
	ended := make(chan error, 1)
	go func() { ended <- service.Run(t.Context()) }()
	t.Cleanup(func() {
		must(0, <-ended)
		must(0, store.Close())
	})
	must(0, service.WaitReady(t.Context()))
	s := twoArmsLiteral()
	s.Rounds.MinSize = 10
	fill(&s)
	if _, _, err := service.Create(t.Context(), must(json.Marshal(s))); err != nil {
		t.Fatal(err)
	}
	return live{t, service}
}

func (l live) requests() []api.Request {
	return must(l.service.Requests(l.Context(), "t", "")).Requests
}

func (l live) status() *api.Status { return must(l.service.Status(l.Context(), "t")) }

func (l live) accept(observations ...api.Observation) {
	l.Helper()
	if receipt := must(l.service.Observe(l.Context(), must(json.Marshal(observations)))); receipt.Accepted != len(observations) {
		l.Fatalf("got %+v", receipt)
	}
}

func (l live) reject(o api.Observation, reason string) {
	l.Helper()
	if receipt := must(l.service.Observe(l.Context(), must(json.Marshal(o)))); len(receipt.Rejected) != 1 || !strings.Contains(receipt.Rejected[0].Reason, reason) {
		l.Errorf("got %+v, want a rejection for %s", receipt, reason)
	}
}

func TestZerosCountAndForgottenRewardsDoNot(t *testing.T) {
	l := create(t, func(s *api.Spec) { s.Reward.Kind = api.Bounded })
	requests := l.requests()
	for _, q := range requests {
		l.reject(api.Observation{Experiment: "t", Request: q.Request, ID: "one"}, `"reward" is missing`)
		l.reject(api.Observation{Experiment: "t", Request: q.Request, ID: "rest", Count: 2}, `"sum" is missing`)
		l.reject(api.Observation{Experiment: "t", Request: q.Request, ID: "rest", Count: 2, Sum: new(1.0)}, "sum_squares")
		l.accept(
			api.Observation{Experiment: "t", Request: q.Request, ID: "zero", Reward: new(0.0)},
			api.Observation{Experiment: "t", Request: q.Request, ID: "half", Reward: new(0.5)},
			api.Observation{Experiment: "t", Request: q.Request, ID: "rest", Count: q.Count - 2, Sum: new(0.0), SumSquares: new(0.0)},
		)
	}
	draws := must(l.service.Export(t.Context(), "t")).Rounds[0].Draws
	for i, q := range requests {
		if want := (api.Draw{Arm: i, Count: q.Count, Sum: 0.5, SumSquares: 0.25}); draws[i] != want {
			t.Errorf("got %+v, want %+v", draws[i], want)
		}
	}
}

func TestExposuresAndConversionsAreTaken(t *testing.T) {
	l := create(t, func(s *api.Spec) {
		s.Sampling, s.Attribution = api.Passive, &api.Attribution{Window: api.Duration(time.Hour)}
	})
	now := time.Now()
	l.reject(api.Observation{Type: api.Exposure, Experiment: "t", Arm: "a", ID: "view"}, `"time" is missing`)
	l.accept(
		api.Observation{Type: api.Exposure, Experiment: "t", Arm: "a", ID: "view", Time: now},
		api.Observation{Type: api.Conversion, Experiment: "t", ID: "view", Time: now},
		api.Observation{Type: api.Conversion, Experiment: "t", ID: "unseen", Time: now},
	)
	if st := l.status(); st.Waiting.Windows != 1 || st.Messages.UnmatchedConversions != 1 {
		t.Errorf("got %+v and %+v", *st.Waiting, *st.Messages)
	}
}

func TestAnOutcomeIsCorrectedToZero(t *testing.T) {
	l := create(t, func(*api.Spec) {})
	must(l.service.Assign(t.Context(), "t", "patient", ""))
	l.accept(api.Observation{Experiment: "t", ID: "patient", Reward: new(1.0)})
	l.accept(api.Observation{Experiment: "t", ID: "patient", Reward: new(0.0), Revision: 1})
	if st := l.status(); st.Messages.Corrections != 1 {
		t.Errorf("got %+v", *st.Messages)
	}
}

func TestAnIDOfRawBytesIsRefused(t *testing.T) {
	if _, err := json.Marshal([]api.Observation{{Experiment: "t", ID: "\xff", Reward: new(1.0)}}); !strings.Contains(fmt.Sprint(err), "not UTF-8") {
		t.Errorf("got %v", err)
	}
}
