package platform

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"slices"
	"strconv"
	"time"

	"github.com/segmentio/kafka-go"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/pipeline"
)

const (
	retryPause = 500 * time.Millisecond
	// leastPace lets the requests of a round arrive together.
	leastPace = 5 * time.Millisecond
	// Under a split, each pool gets visitorsPerPace units in every pace, which is at least leastSplitPace.
	visitorsPerPace = 500
	leastSplitPace  = 100 * time.Millisecond
)

// Kafka says where a service's topics are.
type Kafka struct {
	Brokers                         []string
	Requests, Observations, Results string
	// Pace is how long requests are gathered before they are served, or the pause between the batches of a split.
	Pace   time.Duration
	Logger *slog.Logger
}

// CheckKafka says why the experiment cannot be served from the requests topic.
func (p *Platform) CheckKafka() error {
	switch s := p.spec; {
	case s.Sampling == api.Passive:
		return errors.New("a passive experiment makes no requests; try it with demo")
	case s.Assignment != nil && s.Assignment.Conceal:
		return errors.New("an experiment with assignment.conceal publishes no requests; try it with demo")
	case s.Sampling == api.Split && !p.drawsItself():
		return errors.New("a split with neither attribution nor reward.immediate needs assign, which is not on Kafka; try it with demo")
	}
	return nil
}

// feed is the platform as a client of Kafka.
type feed struct {
	*Platform
	Kafka
	reader *kafka.Reader
	writer *kafka.Writer
	// starts gives each round's place in the drift, and served counts the samples since this process began.
	starts map[int]int64
	served int64
	// pools are those of the last split, while the experiment runs.
	pools []api.Pool
	// result is the last one, unless a request or a split has come since. latest is when the later of the two was made.
	result *api.Status
	latest time.Time
}

// Serve answers requests, or follows the split, until the experiment has a result, which is nil if ctx ends first.
// It waits for the broker and its topics, and outlasts their outages.
// A split's offset is never committed, so that a restart finds the last one.
// A request's offset is committed after its answer is written, and the service drops an answer that it has had.
func (p *Platform) Serve(ctx context.Context, config Kafka) (*api.Status, error) {
	transport := new(kafka.Transport)
	defer transport.CloseIdleConnections()
	f := &feed{Platform: p, Kafka: config, starts: map[int]int64{}, writer: &kafka.Writer{
		Topic: config.Observations, Transport: transport,
		Balancer: kafka.Murmur2Balancer{}, RequiredAcks: kafka.RequireAll, BatchSize: 2000, BatchTimeout: time.Millisecond,
	}}
	defer f.writer.Close()
	topics := []string{config.Requests, config.Results}
	if !f.retry(ctx, "waiting for the service's topics", func() error { return f.findTopics(ctx, append(topics, f.writer.Topic)) }) {
		return nil, nil
	}
	f.writer.Addr = kafka.TCP(f.Brokers...)
	f.reader = kafka.NewReader(kafka.ReaderConfig{
		Brokers: f.Brokers, GroupID: config.Requests + ".platform." + p.spec.Name, GroupTopics: topics,
		MaxWait: 250 * time.Millisecond, SessionTimeout: 6 * time.Second, HeartbeatInterval: time.Second,
		JoinGroupBackoff: retryPause, WatchPartitionChanges: true,
	})
	defer f.reader.Close()
	serve, serving := f.serveRequests, "serving requests"
	if p.spec.Sampling == api.Split {
		serve, serving, f.Pace = f.serveSplit, "following the split", max(f.Pace, leastSplitPace)
	}
	f.Logger.Info(serving, "experiment", p.spec.Name)
	for ctx.Err() == nil && f.result == nil {
		if err := serve(ctx); err != nil {
			return nil, err
		}
	}
	return f.result, nil
}

// findTopics also adds the cluster's other brokers to those given, which are all that kafka-go would ever ask for leaders.
func (f *feed) findTopics(ctx context.Context, topics []string) error {
	// A transport caches what it has learnt, even that a topic is missing.
	transport := new(kafka.Transport)
	defer transport.CloseIdleConnections()
	client := kafka.Client{Addr: kafka.TCP(f.Brokers...), Transport: transport, Timeout: 5 * time.Second}
	found, err := client.Metadata(ctx, &kafka.MetadataRequest{Topics: topics})
	if err != nil {
		return err
	}
	for _, topic := range found.Topics {
		if topic.Error != nil {
			return fmt.Errorf("%s: %w", topic.Name, topic.Error)
		}
	}
	for _, broker := range found.Brokers {
		if address := net.JoinHostPort(broker.Host, strconv.Itoa(broker.Port)); !slices.Contains(f.Brokers, address) {
			f.Brokers = append(slices.Clip(f.Brokers), address)
		}
	}
	return nil
}

// retry reports whether try succeeded before ctx ended. It logs each new cause once.
func (f *feed) retry(ctx context.Context, doing string, try func() error) bool {
	for logged := ""; ; {
		err := try()
		if err == nil {
			return true
		}
		if ctx.Err() == nil && err.Error() != logged {
			logged = err.Error()
			f.Logger.Warn(doing, "cause", err)
		}
		if sleep(ctx, retryPause) != nil {
			return false
		}
	}
}

// gather waits for a record, unless there is a split to serve, and takes all that follow it within the pace.
// After a result it listens on for a moment, because the experiment may have been resumed or made again since,
// and the two topics are not read in step.
func (f *feed) gather(ctx context.Context) (records []kafka.Message) {
	fetch := func(ctx context.Context) error {
		record, err := f.reader.FetchMessage(ctx)
		if err == nil {
			records = append(records, record)
		}
		return err
	}
	if f.pools == nil && !f.retry(ctx, "cannot read requests", func() error { return fetch(ctx) }) {
		return nil
	}
	listen := func(length time.Duration) {
		limited, cancel := context.WithTimeout(ctx, length)
		defer cancel()
		for fetch(limited) == nil {
		}
	}
	listen(max(f.Pace, leastPace))
	if slices.ContainsFunc(records, func(r kafka.Message) bool { return r.Topic == f.Results && string(r.Key) == f.spec.Name }) {
		listen(retryPause)
	}
	return records
}

func (f *feed) serveSplit(ctx context.Context) error {
	if f.decode(f.gather(ctx)); f.result != nil {
		return nil
	}
	// The time names the batch, so that a restart repeats no id.
	now, count := time.Now(), int64(visitorsPerPace*len(f.pools))
	messages, err := f.follow(nil, f.pools, now.UnixMicro(), count, moment{now, f.served})
	if err != nil {
		return err
	}
	f.served += count
	return f.write(ctx, byArrival(messages))
}

func (f *feed) serveRequests(ctx context.Context) error {
	records := f.gather(ctx)
	requests, asked := f.decode(records)
	messages, err := f.answer(requests, func(request pipeline.Request) moment {
		if _, begun := f.starts[request.Round]; !begun {
			f.starts[request.Round] = f.served
		}
		f.served += request.Count
		// The request's own time is the same after a restart, so a repeated click still fits its impression.
		return moment{asked[request.Request], f.starts[request.Round]}
	})
	if err != nil {
		return err
	}
	if err := f.write(ctx, messages); err != nil || ctx.Err() != nil {
		return err
	}
	if err := f.reader.CommitMessages(ctx, records...); err != nil && ctx.Err() == nil {
		f.Logger.Warn("cannot commit, so some requests may be served twice", "cause", err)
	}
	return nil
}

// write returns once the messages are written, or ctx has ended.
func (f *feed) write(ctx context.Context, messages []message) (err error) {
	answers := make([]kafka.Message, len(messages))
	for i, m := range messages {
		answers[i].Key = []byte(f.spec.Name)
		if answers[i].Value, err = json.Marshal(m); err != nil {
			return err
		}
	}
	f.retry(ctx, "cannot write rewards", func() error { return f.writer.WriteMessages(ctx, answers...) })
	return nil
}

// decode picks out this experiment's requests that still stand and when each was made, and notes its split and its result.
func (f *feed) decode(records []kafka.Message) (requests []pipeline.Request, asked map[string]time.Time) {
	asked = map[string]time.Time{}
	cancelled := map[string]bool{}
	for _, record := range records {
		var request pipeline.Request
		if string(record.Key) != f.spec.Name || json.Unmarshal(record.Value, &request) != nil {
			continue
		}
		switch _, repeated := asked[request.Request]; {
		case request.Type == "request" && !repeated && request.Count > 0:
			requests, asked[request.Request] = append(requests, request), record.Time
			if record.Time.After(f.latest) {
				f.result, f.latest = nil, record.Time
			}
		case request.Type == "split":
			var split api.SplitMessage
			if f.pools = nil; json.Unmarshal(record.Value, &split) == nil && split.State == api.Running {
				f.pools = split.Pools
				if record.Time.After(f.latest) {
					f.result, f.latest = nil, record.Time
				}
			}
		case request.Type == "cancel":
			cancelled[request.Request] = true
		case request.Type == "result" && !record.Time.Before(f.latest):
			if result := new(api.Status); json.Unmarshal(record.Value, result) == nil {
				f.result, f.latest = result, record.Time
			}
		}
	}
	return slices.DeleteFunc(requests, func(r pipeline.Request) bool { return cancelled[r.Request] }), asked
}
