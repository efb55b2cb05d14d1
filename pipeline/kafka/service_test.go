package kafka

import (
	"context"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"net/http/httptest"
	"reflect"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kfake"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/bestbasis/bestbasis/pipeline"
	"github.com/bestbasis/bestbasis/pipeline/internal/transport"
	"github.com/bestbasis/bestbasis/state"
)

// service is the whole pipeline, on Kafka unless journal is nil.
type service struct {
	*pipeline.Service
	t       testing.TB
	journal *journal
	network network
	stop    func()
}

func runService(t testing.TB, j *journal, store *state.Store) *service {
	s := &service{t: t, journal: j}
	peers := httptest.NewUnstartedServer(nil)
	config := pipeline.Config{Store: store}
	if j == nil {
		_, config.Logger = newDiagnostics(t)
	} else {
		j.config.Advertise, config.Log, config.Logger = peers.Listener.Addr().String(), j, j.config.Logger
		s.network.attach(j)
	}
	s.Service = pipeline.New(config)
	peers.Config.Handler = s.PeerHandler()
	peers.Start()
	ctx, cancel := context.WithCancel(context.Background())
	ended := make(chan error)
	go func() { ended <- s.Run(ctx) }()
	s.stop = sync.OnceFunc(func() {
		cancel()
		if err := <-ended; err != nil {
			t.Error(err)
		}
		peers.Close()
	})
	t.Cleanup(s.stop)
	return s
}

func (b *broker) runService() *service { return b.runServiceOn(newStore(b.t)) }

func (b *broker) runServiceOn(store *state.Store) *service {
	j, _ := b.newJournal()
	j.config.SessionTimeout, j.timing.snapshot = shortSession, 200*time.Millisecond
	return runService(b.t, j, store)
}

// call retries as a client does on 503.
func call[T any](t testing.TB, attempt func() (T, error)) (result T) {
	t.Helper()
	var err error
	eventually(t, "the call is answered", func() bool {
		result, err = attempt()
		return !errors.Is(err, pipeline.ErrUnavailable)
	})
	check(t, err)
	return result
}

func (s *service) create(name, more string) {
	s.t.Helper()
	spec := "name: " + name + "\nseed: 1\nconstraint: {type: uniform, k: 1}\narms: [{id: good}, {id: fair}, {id: poor}]\n" + more
	call(s.t, func() (*pipeline.Status, error) {
		created, _, err := s.Create(s.t.Context(), []byte(spec))
		return created, err
	})
}

func (s *service) status(name string) *pipeline.Status {
	s.t.Helper()
	return call(s.t, func() (*pipeline.Status, error) { return s.Status(s.t.Context(), name) })
}

func (s *service) requests(name string) []pipeline.Request {
	s.t.Helper()
	return call(s.t, func() (pipeline.RequestPage, error) { return s.Requests(s.t.Context(), name, "") }).Requests
}

func (s *service) post(messages []string) {
	s.t.Helper()
	var body []byte
	for _, message := range messages {
		body = append(append(body, message...), '\n')
	}
	if receipt := call(s.t, func() (pipeline.Receipt, error) { return s.Observe(s.t.Context(), body) }); len(receipt.Rejected) > 0 {
		s.t.Fatalf("rejected: %v", receipt.Rejected)
	}
}

// rewards answers requests, with values that depend only on the arm, the round and the unit.
func rewards(requests []pipeline.Request) (messages []string) {
	chanceIn256 := map[string]byte{"good": 160, "fair": 128, "poor": 96}
	for _, request := range requests {
		for unit := range request.Count {
			id, reward := fmt.Sprintf("%s-%d-%d", request.Arm, request.Round, unit), 0
			if sha256.Sum256([]byte(id))[0] < chanceIn256[request.Arm] {
				reward = 1
			}
			messages = append(messages, fmt.Sprintf(`{"experiment":%q,"request":%q,"id":%q,"reward":%d}`, request.Experiment, request.Request, id, reward))
		}
	}
	return messages
}

const rounds = "rounds: {min_size: 60}"

func undisturbed(t *testing.T, name string) *pipeline.Status {
	embedded := runService(t, nil, newStore(t))
	embedded.create(name, rounds)
	for open := embedded.requests(name); len(open) > 0; open = embedded.requests(name) {
		embedded.post(rewards(open))
	}
	return embedded.status(name)
}

func wantSameResult(t *testing.T, got, want *pipeline.Status) {
	t.Helper()
	result := func(s *pipeline.Status) []any { return []any{s.State, s.Samples, s.Basis, s.Tolerance, s.Arms} }
	if want.State != "done" || !reflect.DeepEqual(result(got), result(want)) {
		t.Errorf("the result is\n%+v, want\n%+v", result(got), result(want))
	}
}

// A platform that knows only the topics sends everything twice, to any partition, and much later once more.
func TestExperimentOverTopicsAlone(t *testing.T) {
	t.Parallel()
	const name = "ads"
	b := newBroker(t, 3)
	s := b.runService()
	s.create(name, rounds)
	platform := b.newClient(kgo.ConsumeTopics(b.config.Topics.Requests, b.config.Topics.Results))
	partitions := 3
	var sent []string
	scatter := func(messages []string) {
		for i, message := range messages {
			record := &kgo.Record{Topic: b.config.Topics.Observations, Partition: int32(i % partitions), Value: []byte(message)}
			b.client.Produce(t.Context(), record, nil)
		}
		check(t, b.client.Flush(b.context()))
	}
	b.produce(0, "not JSON", "", strings.Repeat("huge", 200_000))

	var result *pipeline.Status
	for ctx := b.context(); result == nil; {
		fetches := platform.PollFetches(ctx)
		check(t, fetches.Err())
		for record := range fetches.RecordsAll() {
			if record.Topic == b.config.Topics.Results {
				check(t, json.Unmarshal(record.Value, &result))
				continue
			}
			var request pipeline.Request
			check(t, json.Unmarshal(record.Value, &request))
			if request.Round >= 3 && partitions == 3 {
				partitions = 5
				added, err := b.admin.UpdatePartitions(ctx, partitions, b.config.Topics.Observations)
				check(t, errors.Join(err, added.Error()))
				b.awaitPartitions(b.config.Topics.Observations, partitions)
			}
			messages := rewards([]pipeline.Request{request})
			scatter(append(messages, messages...))
			sent = append(sent, messages...)
		}
	}
	want := undisturbed(t, name)
	wantSameResult(t, result, want)

	scatter(sent)
	eventually(t, "the repeats are counted", func() bool {
		counts := s.status(name).Messages
		return counts.Accepted+counts.Duplicate+counts.Late >= 3*int64(len(sent))
	})
	wantSameResult(t, s.status(name), want)
	if accepted := s.status(name).Messages.Accepted; accepted != want.Samples || partitions != 5 {
		t.Errorf("%d rewards were accepted for %d samples, on %d partitions", accepted, want.Samples, partitions)
	}
	if rejected := firstCopies(valuesOf(b.consume(b.config.Topics.Rejected))); len(rejected) != 3 {
		t.Errorf("the rejected topic has %q", rejected)
	}
}

func TestExperimentOutlivesItsInstancesAndItsLog(t *testing.T) {
	t.Parallel()
	const name = "ads"
	b := newBroker(t, 2)
	home := transport.Home([]byte(name), 2)
	owner, other := b.runService(), b.runService()
	eventually(t, "each instance has a partition", func() bool {
		return owner.journal.Holds(0) && other.journal.Holds(1) || owner.journal.Holds(1) && other.journal.Holds(0)
	})
	if other.journal.Holds(home) {
		owner, other = other, owner
	}
	other.create(name, rounds)
	// Half a round is written through one instance, and must show at once through another.
	halfRound := func(write, read *service) {
		t.Helper()
		messages := rewards(read.requests(name))
		before := read.status(name).Messages.Accepted
		write.post(messages[:len(messages)/2])
		if got := read.status(name).Messages.Accepted - before; got != int64(len(messages)/2) {
			t.Fatalf("%d of %d rewards show", got, len(messages)/2)
		}
		write.post(messages)
	}
	halfRound(other, owner)
	halfRound(owner, other)

	thaw := owner.network.freeze(t)
	eventually(t, "the other instance takes over", func() bool { return other.journal.Holds(home) })
	halfRound(other, other)
	want := other.status(name).Samples
	if stale, err := owner.Status(t.Context(), name); err == nil && stale.Samples != want {
		t.Fatalf("the paused owner answered with %d samples, of %d", stale.Samples, want)
	}
	thaw()
	halfRound(other, owner)

	owner.stop()
	other.status(name)
	// A tick may still follow these ends, and deleting one that was never applied would rightly halt the partition.
	ends, err := b.admin.ListEndOffsets(b.context(), b.config.Topics.Observations)
	check(t, errors.Join(err, other.journal.Barrier(b.context())))
	other.stop()
	b.expire(home, ends[b.config.Topics.Observations][int32(home)].Offset)
	last := b.runService()
	for open := last.requests(name); len(open) > 0; open = last.requests(name) {
		last.post(rewards(open))
	}
	wantSameResult(t, last.status(name), undisturbed(t, name))
}

// Its successor may be far ahead, and a platform keeps the last result that it reads.
func TestOwnerWithoutItsLeasePublishesNothing(t *testing.T) {
	t.Parallel()
	b := newFakeBroker(t, 1)
	s := b.runService()
	s.create("ads", rounds+"\nbudget: 60")
	messages := rewards(s.requests("ads"))
	silence := b.fake.Fault(kfake.Fault{Keys: []kmsg.Key{kmsg.Heartbeat, kmsg.JoinGroup}, Err: kerr.CoordinatorLoadInProgress, Count: -1})
	eventually(t, "the lease has run out", func() bool { return lapsed(*s.journal.member.renewed.Load(), s.journal.config.SessionTimeout) })
	b.produce(0, messages...)
	eventually(t, "the round is folded", func() bool { return s.Stats().Rounds > 0 })
	// A full outbox holds the next batch up, which must not keep the partition from being given up and claimed again.
	const flood = 10_001
	b.produce(0, strings.Repeat(`{"experiment":"ads"}`+"\n", flood))
	eventually(t, "the outbox is full", func() bool { return s.Stats().Unsent > flood })
	b.produce(0, "held up")
	time.Sleep(300 * time.Millisecond) // This may pass by luck on a slow machine, and never fails by it.
	if results := b.consume(b.config.Topics.Results); len(results) > 0 {
		t.Fatalf("it published %s", results[0].Value)
	}
	silence.Remove()
	eventually(t, "the result is published", func() bool { return len(b.consume(b.config.Topics.Results)) > 0 })
	eventually(t, "the partition goes on", func() bool { return s.Stats().Rejected == flood+1 })
}

func TestDeadlinesFireOnKafka(t *testing.T) {
	t.Parallel()
	b := newBroker(t, 2)
	s := b.runService()
	b.runService()
	s.create("ads", rounds+"\nattribution: {window: 1s, grace: 1s}")
	var exposures []string
	for _, request := range s.requests("ads") {
		for _, id := range numbered(request.Arm, int(request.Count)) {
			exposures = append(exposures, fmt.Sprintf(`{"type":"exposure","experiment":"ads","request":%q,"id":%q,"time":"2026-03-01T10:00:00Z"}`, request.Request, id))
		}
	}
	b.produce(1-transport.Home([]byte("ads"), 2), exposures...)
	eventually(t, "the windows close", func() bool { return s.status("ads").Samples == int64(len(exposures)) })
}
