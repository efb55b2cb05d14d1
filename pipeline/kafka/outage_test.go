package kafka

import (
	"bytes"
	"context"
	"fmt"
	"net"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kfake"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/bestbasis/bestbasis/pipeline/internal/transport"
)

// restartableFake keeps its data and its port. While it is down, the port hangs up on every connection.
type restartableFake struct {
	t        testing.TB
	dir      string
	options  []kfake.Opt
	listener net.Listener
	stop     func()

	mu   sync.Mutex
	door *door
}

// door is the listener that one life of the broker sees.
type door struct {
	net.Listener
	conns   chan net.Conn
	closed  chan struct{}
	closing sync.Once
}

func (d *door) Accept() (net.Conn, error) {
	select {
	case conn := <-d.conns:
		return conn, nil
	case <-d.closed:
		return nil, net.ErrClosed
	}
}

func (d *door) Close() error {
	d.closing.Do(func() { close(d.closed) })
	return nil
}

func newRestartableFake(t testing.TB) (*restartableFake, *broker) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	f := &restartableFake{t: t, dir: t.TempDir(), listener: listener, door: &door{closed: make(chan struct{})}}
	_ = f.door.Close()
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			f.mu.Lock()
			current := f.door
			f.mu.Unlock()
			select {
			case current.conns <- conn:
			case <-current.closed:
				_ = conn.Close()
			}
		}
	}()
	return f, brokerAt(t, 1, []string{listener.Addr().String()})
}

func (f *restartableFake) start() {
	f.mu.Lock()
	defer f.mu.Unlock()
	opened := &door{Listener: f.listener, conns: make(chan net.Conn), closed: make(chan struct{})}
	f.door = opened
	f.stop = startFake(f.t, append(f.options, kfake.DataDir(f.dir), kfake.ListenFn(func(_, _ string) (net.Listener, error) { return opened, nil }))...).Close
}

func TestBrokerDownAtStartAndInMidRun(t *testing.T) {
	t.Parallel()
	fake, b := newRestartableFake(t)
	testOutages(t, b, fake.start, func() { fake.stop() })
}

// testOutages starts with the broker down.
func testOutages(t *testing.T, b *broker, start, stop func()) {
	in := b.newInstance()
	opened := make(chan error)
	go func() { opened <- in.open(t.Context()) }()
	in.awaitUnhealthy("cannot reach Kafka at " + b.config.Brokers[0])
	start()
	check(t, <-opened)
	in.subscribe()
	before := b.produce(0, numbered("before", 10)...)
	in.awaitValues(0, before)
	in.awaitHealthy()

	stop()
	published := make(chan error)
	go func() {
		published <- in.journal.Publish(transport.Observations, observations(t.Context(), "0", "during")...)
	}()
	in.awaitUnhealthy("cannot")
	start()
	check(t, <-published)
	in.awaitValues(0, before, []string{"during"}, b.produce(0, "after"))
	in.awaitHealthy()

	// Shutting down does not wait for a broker that is down.
	stop()
	in.awaitUnhealthy("cannot")
	in.stop()
	if !in.diagnostics.has("the last snapshot was not written") {
		t.Error("nothing was said about the last snapshot")
	}
}

func TestOpenEndsWithItsContextOrTheJournal(t *testing.T) {
	t.Parallel()
	_, b := newRestartableFake(t)
	ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
	defer cancel()
	wantError(t, b.newInstance().open(ctx), "cannot reach Kafka")

	in := b.newInstance()
	opened := make(chan error)
	go func() { opened <- in.open(context.Background()) }()
	in.awaitUnhealthy("cannot reach Kafka")
	in.stop()
	wantError(t, <-opened, "canceled")
}

func TestConnectionsCutInMidReply(t *testing.T) {
	t.Parallel()
	b := newBroker(t, 1)
	producer := b.uncompressed()
	in := b.start(snapshotEvery(100 * time.Millisecond))
	in.network.cutEvery.Store(17)
	var want []string
	for round := 0; round < 20 || in.network.cuts.Load() < 20; round++ {
		values := numbered(fmt.Sprint(round, strings.Repeat("x", 1000)), 20)
		b.produceWith(producer, 0, values...)
		want = append(want, values...)
		check(t, in.journal.Publish(transport.Requests, keyed(b.context(), "key", fmt.Sprint("request-", round))...))
		check(t, in.journal.Barrier(b.context()))
	}
	in.awaitValues(0, want)
	in.stop()
	b.wantRestored(want)
	if got := firstCopies(valuesOf(b.consume(b.config.Topics.Requests))); fmt.Sprint(got) != fmt.Sprint(numbered("request", len(want)/20)) {
		t.Errorf("the requests are %q", got)
	}
}

func TestLeadersAndCoordinatorMove(t *testing.T) {
	t.Parallel()
	b := newFakeBroker(t, 3, kfake.NumBrokers(3))
	in := b.start()
	for round := range 3 {
		for partition := range 3 {
			value := fmt.Sprint("round-", round)
			check(t, in.journal.Publish(transport.Observations, observations(b.context(), fmt.Sprint(partition), value)...))
			in.awaitValues(partition, numbered("round", round+1))
		}
		b.fake.ShufflePartitionLeaders()
		b.fake.RehashCoordinators()
	}
	check(t, in.journal.Barrier(b.context()))
}

func TestTopicsAppearAfterTheStart(t *testing.T) {
	t.Parallel()
	b := newFakeBroker(t, 1)
	b.fake.Fault(kfake.Fault{Keys: []kmsg.Key{kmsg.CreateTopics}, Err: kerr.TopicAuthorizationFailed, Count: -1})
	in := b.newInstance()
	opened := make(chan error)
	go func() { opened <- in.open(b.context()) }()
	in.awaitUnhealthy("requests does not exist, and creating it failed")
	for _, topic := range b.config.Topics.all() {
		settings := map[string]string{}
		if topic == b.config.Topics.State {
			settings["cleanup.policy"] = "compact"
		}
		check(t, b.fake.CreateTopic(topic, 3, settings))
	}
	check(t, <-opened)
	in.subscribe()
	in.awaitValues(2, b.produce(2, "value"))
	if in.layout.Homes != 3 {
		t.Errorf("there are %d homes in a topic of 3 partitions", in.layout.Homes)
	}
}

func TestAClusterThatFixesSegmentsStillGetsItsTopics(t *testing.T) {
	t.Parallel()
	b := newFakeBroker(t, 1)
	for _, topic := range b.config.Topics.all() {
		if topic != b.config.Topics.State {
			b.createTopic(topic, 1)
		}
	}
	b.fake.ControlKey(int16(kmsg.CreateTopics), func(request kmsg.Request) (kmsg.Response, error, bool) {
		b.fake.KeepControl()
		asked, reply := request.(*kmsg.CreateTopicsRequest).Topics[0], request.ResponseKind().(*kmsg.CreateTopicsResponse)
		reply.Topics = []kmsg.CreateTopicsResponseTopic{{Topic: asked.Topic, ErrorCode: kerr.PolicyViolation.Code}}
		return reply, nil, len(asked.Configs) > 1
	})
	// It would not open on a state topic that is not compacted.
	in := b.newInstance()
	check(t, in.open(b.context()))
	if !in.diagnostics.has("only its cleanup policy is set") {
		t.Error("no warning was logged")
	}
}

func TestInstancesThatStartAtOnceAgree(t *testing.T) {
	t.Parallel()
	b := newBroker(t, 2)
	var instances []*instance
	var opening sync.WaitGroup
	for range 5 {
		instances = append(instances, b.newInstance())
	}
	ctx := b.context()
	for _, in := range instances {
		opening.Go(func() {
			if err := in.open(ctx); err != nil {
				t.Error(err)
			}
		})
	}
	opening.Wait()
	if b.fake != nil {
		b.fake.Compact()
	}
	for _, in := range append(instances, b.start()) {
		if in.layout.Homes != 2 || len(in.layout.Key) != 32 || !bytes.Equal(in.layout.Key, instances[0].layout.Key) {
			t.Fatal("the instances have different layouts")
		}
	}
}

func TestUnfitTopicsAreRefused(t *testing.T) {
	t.Parallel()
	for says, prepare := range map[string]func(*broker){
		"set cleanup.policy=compact": func(b *broker) { b.createTopic(b.config.Topics.State, 1, "cleanup.policy=compact,delete") },
		"raise it to 1000000":        func(b *broker) { b.createTopic(b.config.Topics.Observations, 1, "max.message.bytes=50000") },
		"its own state topic": func(b *broker) {
			b.start().stop()
			b.config.Topics.Observations += "-other"
		},
		"had 2 partitions and now has 1": func(b *broker) {
			b.start().stop()
			b.deleteTopic(b.config.Topics.Observations)
			b.createTopic(b.config.Topics.Observations, 1)
		},
	} {
		t.Run(says, func(t *testing.T) {
			t.Parallel()
			b := newBroker(t, 2)
			prepare(b)
			wantError(t, b.newInstance().open(b.context()), says)
		})
	}
}
