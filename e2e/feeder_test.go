package e2e

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"testing"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/internal/simulate"
	"github.com/bestbasis/bestbasis/pipeline"
)

// feeder is a platform that uses the topics if the service has any, and otherwise HTTP.
type feeder struct {
	t       *testing.T
	service *service
	spec    *api.Spec
	world   *simulate.World
	kafka   *kgo.Client
	// published holds each request as it first came.
	published map[string]pipeline.Request
	// result is what came on the results topic.
	result *api.Status
}

// newFeeder also creates the experiment.
func newFeeder(s *service, document string) *feeder {
	f := &feeder{t: s.T, service: s, published: map[string]pipeline.Request{}}
	var err error
	f.spec, err = api.ParseSpec([]byte(document), "")
	check(s.T, err)
	f.world, err = simulate.NewWorld(f.spec, 0)
	check(s.T, err)
	s.create(document)
	if c := s.cluster; c != nil {
		f.kafka = c.Client(s.T, kgo.ConsumeTopics(c.Topic("requests"), c.Topic("results"), c.Topic("rejected")),
			kgo.DefaultProduceTopic(c.Topic("observations")), kgo.RecordPartitioner(kgo.RoundRobinPartitioner()))
	}
	return f
}

// next returns the answers to the next requests, or nothing once the experiment has ended.
// An answer depends only on the arm and the round.
func (f *feeder) next() (answers []object) {
	for _, request := range f.requests() {
		arm := slices.IndexFunc(f.spec.Arms, func(a api.Arm) bool { return a.ID == request.Arm })
		totals := f.world.TotalsAt(uint64(request.Round*len(f.spec.Arms)+arm), 0, arm, request.Count)
		answers = append(answers, object{
			"experiment": f.spec.Name, "request": request.Request, "id": "all",
			"count": totals.Count, "sum": totals.Sum, "sum_squares": totals.SumSquares,
		})
	}
	return answers
}

func (f *feeder) requests() (requests []pipeline.Request) {
	if f.kafka == nil {
		return f.service.requests(f.spec.Name)
	}
	ctx, cancel := context.WithTimeout(f.t.Context(), patience)
	defer cancel()
	for len(requests) == 0 && f.result == nil {
		fetches := f.kafka.PollFetches(ctx)
		check(f.t, fetches.Err())
		for record := range fetches.RecordsAll() {
			var request pipeline.Request
			check(f.t, json.Unmarshal(record.Value, &request))
			switch request.Type {
			case "rejected":
				f.t.Fatalf("rejected: %s", record.Value)
			case "result":
				check(f.t, json.Unmarshal(record.Value, &f.result))
			case "request":
				if first, repeated := f.published[request.Request]; repeated && first != request {
					f.t.Fatalf("%+v came again as %+v", first, request)
				}
				f.published[request.Request], requests = request, append(requests, request)
			}
		}
	}
	return requests
}

// send tries once.
func (f *feeder) send(answers []object) error {
	if f.kafka == nil {
		var receipt pipeline.Receipt
		err := f.service.try(http.MethodPost, "/v1/observations", answers, &receipt)
		if len(receipt.Rejected) > 0 {
			return fmt.Errorf("rejected: %+v", receipt.Rejected)
		}
		return err
	}
	records := make([]*kgo.Record, len(answers))
	for i, answer := range answers {
		value, err := json.Marshal(answer)
		check(f.t, err)
		records[i] = kgo.SliceRecord(value)
	}
	return f.kafka.ProduceSync(f.t.Context(), records...).FirstErr()
}

// finish feeds the experiment to its end.
func (f *feeder) finish() *api.Status {
	for answers := f.next(); answers != nil; answers = f.next() {
		check(f.t, f.send(answers))
	}
	st := f.service.status(f.spec.Name)
	if f.kafka != nil {
		sameResult(f.t, f.result, st)
	}
	return st
}
