package platform

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"time"

	"github.com/segmentio/kafka-go"

	"github.com/bestbasis/bestbasis/internal/spec"
	"github.com/bestbasis/bestbasis/internal/status"
	"github.com/bestbasis/bestbasis/pipeline"
)

const (
	retryPause = 500 * time.Millisecond
	// leastPace lets the requests of a round arrive together.
	leastPace = 5 * time.Millisecond
)

// Kafka says where a service's topics are.
type Kafka struct {
	Brokers []string
	// TopicPrefix comes before ".requests", ".observations" and ".results".
	TopicPrefix string
	// Pace is how long requests are gathered before they are served.
	Pace time.Duration
	// Result hears each result of the experiment.
	Result func(*status.Status)
	Logger *slog.Logger
}

// CheckKafka says why the experiment cannot be served from the requests topic.
func (p *Platform) CheckKafka() error {
	switch s := p.spec; {
	case s.Sampling == spec.Passive:
		return errors.New("a passive experiment makes no requests; try it with demo")
	case s.Assignment != nil && s.Assignment.Conceal:
		return errors.New("an experiment with assignment.conceal publishes no requests; try it with demo")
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
}

// Serve answers requests until ctx ends. It waits for the broker and its topics, and outlasts their outages.
// A request's offset is committed after its answer is written, and the service drops an answer that it has had.
func (p *Platform) Serve(ctx context.Context, config Kafka) error {
	transport := new(kafka.Transport)
	defer transport.CloseIdleConnections()
	f := &feed{Platform: p, Kafka: config, starts: map[int]int64{}, writer: &kafka.Writer{
		Addr: kafka.TCP(config.Brokers...), Topic: config.TopicPrefix + ".observations", Transport: transport,
		Balancer: kafka.Murmur2Balancer{}, RequiredAcks: kafka.RequireAll, BatchSize: 2000, BatchTimeout: time.Millisecond,
	}}
	defer f.writer.Close()
	topics := []string{config.TopicPrefix + ".requests", config.TopicPrefix + ".results"}
	if !f.retry(ctx, "waiting for the service's topics", func() error { return f.findTopics(ctx, append(topics, f.writer.Topic)) }) {
		return nil
	}
	f.reader = kafka.NewReader(kafka.ReaderConfig{
		Brokers: config.Brokers, GroupID: config.TopicPrefix + ".platform." + p.spec.Name, GroupTopics: topics,
		MaxWait: 250 * time.Millisecond, SessionTimeout: 6 * time.Second, HeartbeatInterval: time.Second,
		JoinGroupBackoff: retryPause, WatchPartitionChanges: true,
	})
	defer f.reader.Close()
	f.Logger.Info("serving requests", "experiment", p.spec.Name)
	for ctx.Err() == nil {
		if err := f.serveBatch(ctx); err != nil {
			return err
		}
	}
	return nil
}

func (f *feed) findTopics(ctx context.Context, topics []string) error {
	// A transport caches what it has learnt, even that a topic is missing.
	transport := new(kafka.Transport)
	defer transport.CloseIdleConnections()
	client := kafka.Client{Addr: f.writer.Addr, Transport: transport, Timeout: 5 * time.Second}
	found, err := client.Metadata(ctx, &kafka.MetadataRequest{Topics: topics})
	if err != nil {
		return err
	}
	for _, topic := range found.Topics {
		if topic.Error != nil {
			return fmt.Errorf("%s: %w", topic.Name, topic.Error)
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

// gather waits for a record, and takes all that follow it within the pace.
func (f *feed) gather(ctx context.Context) (records []kafka.Message) {
	fetch := func(ctx context.Context) error {
		record, err := f.reader.FetchMessage(ctx)
		if err == nil {
			records = append(records, record)
		}
		return err
	}
	if !f.retry(ctx, "cannot read requests", func() error { return fetch(ctx) }) {
		return nil
	}
	paced, cancel := context.WithTimeout(ctx, max(f.Pace, leastPace))
	defer cancel()
	for fetch(paced) == nil {
	}
	return records
}

func (f *feed) serveBatch(ctx context.Context) error {
	records := f.gather(ctx)
	requests, asked, results := f.decode(records)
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
	answers := make([]kafka.Message, len(messages))
	for i, m := range messages {
		answers[i].Key = []byte(f.spec.Name)
		if answers[i].Value, err = json.Marshal(m); err != nil {
			return err
		}
	}
	if !f.retry(ctx, "cannot write rewards", func() error { return f.writer.WriteMessages(ctx, answers...) }) {
		return nil
	}
	if err := f.reader.CommitMessages(ctx, records...); err != nil && ctx.Err() == nil {
		f.Logger.Warn("cannot commit, so some requests may be served twice", "cause", err)
	}
	for _, result := range results {
		f.Result(result)
	}
	return nil
}

// decode picks out this experiment's requests that still stand, when each was made, and its results.
func (f *feed) decode(records []kafka.Message) (requests []pipeline.Request, asked map[string]time.Time, results []*status.Status) {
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
		case request.Type == "cancel":
			cancelled[request.Request] = true
		case request.Type == "result":
			if result := new(status.Status); json.Unmarshal(record.Value, result) == nil {
				results = append(results, result)
			}
		}
	}
	return slices.DeleteFunc(requests, func(r pipeline.Request) bool { return cancelled[r.Request] }), asked, results
}
