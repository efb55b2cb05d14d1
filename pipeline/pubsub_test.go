package pipeline_test

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/ThreeDotsLabs/watermill/message"
	"github.com/ThreeDotsLabs/watermill/pubsub/gochannel"
	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/bestbasis/bestbasis/api"
	rig "github.com/bestbasis/bestbasis/internal/pubsubtest"
	"github.com/bestbasis/bestbasis/pipeline"
	"github.com/bestbasis/bestbasis/pipeline/kafka"
	"github.com/bestbasis/bestbasis/state"
)

const passivePair = "sampling: passive\nreward: {immediate: true}\nepsilon: 0.0001\n"

func passiveReward(id int) *message.Message {
	return rig.Message(fmt.Sprintf(`{"experiment":"pair","arm":"%c","id":%d,"reward":%d}`, 'a'+id%2, id, id/2%2))
}

func orderedChannel() *gochannel.GoChannel {
	return gochannel.NewGoChannel(gochannel.Config{BlockPublishUntilSubscriberAck: true}, nil)
}

func TestTheContractHoldsOnGoChannel(t *testing.T) {
	rig.Run(t, func(*testing.T) (message.Publisher, message.Subscriber) {
		channel := orderedChannel()
		return channel, channel
	})
}

func TestRunRefusesAPubSubThatCannotWork(t *testing.T) {
	closed := orderedChannel()
	_ = closed.Close()
	// The journal is refused before it is opened, so nothing is dialled.
	onKafka := func() pipeline.Log { return rig.Must(kafka.New(kafka.Config{Brokers: []string{"127.0.0.1:1"}})) }
	for want, config := range map[string]pipeline.Config{
		"cannot have a Subscriber":                   {Log: onKafka(), Subscriber: closed},
		"or a Publisher":                             {Log: onKafka(), Publisher: closed},
		`refused the topic "bestbasis.observations"`: {Subscriber: closed},
	} {
		config.Store = rig.Store(t, nil)
		if err := pipeline.New(config).Run(t.Context()); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("Run returned %v, which lacks %q", err, want)
		}
	}
}

// The handler's reply waits for an ack while the service's Publish waits for the handler, with a full outbox behind it.
func TestAPlatformMayReplyFromItsHandler(t *testing.T) {
	const rejections = 12_000
	channel := orderedChannel()
	defer channel.Close()
	requests := rig.Must(channel.Subscribe(t.Context(), "bestbasis.requests"))
	s := rig.Start(t, pipeline.Config{Subscriber: channel, Publisher: channel}, rig.Pair("pair"))
	request := <-requests
	q := rig.Decode[api.Request](request)
	go func() {
		_ = channel.Publish("bestbasis.observations", rig.Message(strings.Repeat(rig.Reward(q, 0, 2)+"\n", rejections)), rig.Message(rig.Reward(q, 1, 1)))
	}()
	rig.Eventually(t, "the reply", func() bool { return s.Stats().Accepted == 1 })
	rig.Must(s.Observe(t.Context(), []byte(rig.Reward(q, 2, 1))))
	if unsent := s.Stats().Unsent; unsent < rejections {
		t.Errorf("only %d messages were waiting", unsent)
	}
	request.Ack()
	rig.Receive(t, requests)
	rig.Eventually(t, "an empty outbox", func() bool { return s.Stats().Unsent == 0 })
}

func TestShutdownLeavesABlockedPublishToTheNextRun(t *testing.T) {
	store, published, release := rig.Store(t, nil), make(chan *message.Message, 3), make(chan struct{})
	publisher := rig.PublisherFunc(func(_ string, msg *message.Message) error {
		published <- msg
		<-release
		return nil
	})
	s := rig.Start(t, pipeline.Config{Store: store, Publisher: publisher}, rig.Pair("pair"))
	first := rig.Receive(t, published)
	if err := s.Shutdown(); err != nil {
		t.Fatal(err)
	}
	close(release)
	rig.Start(t, pipeline.Config{Store: store, Publisher: publisher})
	if again := rig.Receive(t, published); !again.Equals(first) {
		t.Errorf("%s was left behind, and %s came next", first.Payload, again.Payload)
	}
}

func TestAHugePayloadIsRejectedAndAcknowledged(t *testing.T) {
	feed, rejected := make(rig.Feed), make(chan *message.Message, 1)
	rig.Start(t, pipeline.Config{Subscriber: feed, Publisher: rig.PublisherFunc(func(_ string, msg *message.Message) error {
		rejected <- msg
		return nil
	})})
	for want, payload := range map[string][]byte{
		"67108865 bytes, over the limit": make([]byte, 64<<20+1),
		"more than 1000000 messages":     []byte(strings.Repeat("1\n", 1_000_001)),
	} {
		msg := message.NewMessage("", payload)
		feed <- msg
		if got := rig.Receive(t, rejected).Payload; !strings.Contains(string(got), want) {
			t.Errorf("the rejection lacks %q: %.300s", want, got)
		}
		<-msg.Acked()
	}
}

func TestWhatComesDuringOneSyncSharesTheNext(t *testing.T) {
	var stuck atomic.Bool
	feed, release := make(rig.Feed), make(chan struct{})
	store := rig.Store(t, rig.BeforeSync(vfs.NewMem(), func() {
		if stuck.Load() {
			<-release
		}
	}))
	s := rig.Start(t, pipeline.Config{Store: store, Subscriber: feed}, rig.Pair("pair")+passivePair)
	stuck.Store(true)
	var sent []*message.Message
	for id := range 200 {
		sent = append(sent, passiveReward(id))
		feed <- sent[id]
	}
	select {
	case <-sent[0].Acked():
		t.Error("a message was acknowledged before its sync")
	default:
	}
	close(release)
	for _, msg := range sent {
		<-msg.Acked()
	}
	if stats := s.Stats(); stats.Accepted != 200 || stats.Batches > 20 {
		t.Errorf("%d rewards took %d batches", stats.Accepted, stats.Batches)
	}
}

// clicks runs an experiment whose exposures settle after a minute. Its exposure is in, and its conversion is to come.
type clicks struct {
	*rig.Service
	t    *testing.T
	feed rig.Feed
}

// broker is down while it holds true.
type broker struct{ atomic.Bool }

func (b *broker) PingContext(context.Context) error {
	if b.Load() {
		return errors.New("no route")
	}
	return nil
}

func startClicks(t *testing.T, config pipeline.Config) *clicks {
	c := &clicks{t: t, feed: make(rig.Feed)}
	if config.Subscriber = c.feed; config.Pinger == nil {
		config.Pinger = new(broker)
	}
	c.Service = rig.Start(t, config, rig.Pair("pair")+"sampling: passive\nattribution: {window: 30s, grace: 30s}")
	c.send(`{"type":"exposure","experiment":"pair","arm":"a","id":"view","time":1777883400}`)
	return c
}

func (c *clicks) send(payload string) {
	msg := rig.Message(payload)
	c.feed <- msg
	<-msg.Acked()
}

// stream delivers other messages for a time, one every half second.
func (c *clicks) stream(length time.Duration) {
	for end := time.Now().Add(length); time.Now().Before(end); time.Sleep(500 * time.Millisecond) {
		c.send("[]")
	}
}

func (c *clicks) expectWindows(when string, want int64) {
	c.t.Helper()
	var got int64
	if waiting := rig.Must(c.Status(c.t.Context(), "pair")).Waiting; waiting != nil {
		got = waiting.Windows
	}
	if got != want {
		c.t.Fatalf("%s, %d windows are open, not %d", when, got, want)
	}
}

func (c *clicks) expectTheConversionToCount() {
	c.t.Helper()
	c.send(`{"type":"conversion","experiment":"pair","id":"view","time":1777883410}`)
	time.Sleep(80 * time.Second)
	c.expectWindows("after a silence", 0)
	if counts := rig.Must(c.Status(c.t.Context(), "pair")).Messages; counts.Conversions != 1 {
		c.t.Errorf("the conversion did not count: %+v", counts)
	}
}

func TestAPublishThatBlocksShows(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		release := make(chan struct{})
		s := rig.Start(t, pipeline.Config{Publisher: rig.PublisherFunc(func(string, *message.Message) error {
			<-release
			return nil
		})}, rig.Pair("pair"))
		time.Sleep(31 * time.Second)
		blocked := s.Ready()
		close(release)
		synctest.Wait()
		if !strings.Contains(fmt.Sprint(blocked), "has held a message") || s.Ready() != nil {
			t.Errorf("Ready said %v while it blocked, and %v after", blocked, s.Ready())
		}
	})
}

// stuck is a Subscriber that does not answer until it is closed.
type stuck chan struct{}

func (s stuck) Subscribe(context.Context, string) (<-chan *message.Message, error) {
	<-s
	return nil, errors.New("closed")
}

func (s stuck) Close() error {
	close(s)
	return nil
}

func TestRunEndsWhileSubscribeBlocks(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		subscriber := make(stuck)
		defer subscriber.Close()
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		if err := pipeline.New(pipeline.Config{Store: rig.Store(t, nil), Subscriber: subscriber}).Run(ctx); err != nil {
			t.Error(err)
		}
	})
}

func TestDeadlinesNeedAPinger(t *testing.T) {
	s := rig.Start(t, pipeline.Config{Subscriber: make(rig.Feed)})
	for _, deadline := range []string{"attribution: {window: 1h}", "missing: {after: 1d, then: impute}"} {
		if _, _, err := s.Create(t.Context(), []byte(rig.Pair("pair")+deadline)); !errors.Is(err, pipeline.ErrInvalid) || !strings.Contains(err.Error(), "Config.Pinger") {
			t.Errorf("%s: got %v", deadline, err)
		}
	}
}

func TestABacklogAfterARestartClosesNoWindow(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		config := pipeline.Config{Store: rig.Store(t, nil)}
		c := startClicks(t, config)
		time.Sleep(70 * time.Second)
		_ = c.Shutdown()
		c = startClicks(t, config)
		time.Sleep(10 * time.Second)
		c.stream(5 * time.Minute)
		c.expectWindows("after the backlog", 1)
		c.expectTheConversionToCount()
	})
}

func TestAnOutageThatPingReportsClosesNoWindow(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		down := new(broker)
		c := startClicks(t, pipeline.Config{Pinger: down})
		time.Sleep(30 * time.Second)
		down.Store(true)
		time.Sleep(20 * time.Minute)
		if err := c.Ready(); !strings.Contains(fmt.Sprint(err), "no route") {
			t.Errorf("in the outage, Ready says %v", err)
		}
		down.Store(false)
		c.stream(2 * time.Minute)
		c.expectWindows("after the outage and its backlog", 1)
		c.expectTheConversionToCount()
	})
}

func TestWindowsCloseUnderASteadyStream(t *testing.T) {
	for _, test := range []struct{ silence, open time.Duration }{{15 * time.Second, time.Minute}, {0, 11 * time.Minute}} {
		synctest.Test(t, func(t *testing.T) {
			c := startClicks(t, pipeline.Config{})
			time.Sleep(test.silence + time.Millisecond)
			c.stream(test.open - time.Second)
			c.expectWindows("just before the deadline", 1)
			c.stream(3 * time.Second)
			c.expectWindows("just after it", 0)
		})
	}
}

// BenchmarkSubscriber takes one reward in each message, onto the disk.
func BenchmarkSubscriber(b *testing.B) {
	for _, unacked := range []int{1, 100, 10_000} {
		b.Run(fmt.Sprint("unacked=", unacked), func(b *testing.B) {
			store, feed := rig.Must(state.Open(b.TempDir(), state.Options{})), make(rig.Feed)
			b.Cleanup(func() { _ = store.Close() })
			s := rig.Start(b, pipeline.Config{Store: store, Subscriber: feed}, rig.Pair("pair")+passivePair)
			window := make(chan *message.Message, unacked)
			b.ResetTimer()
			for id := range b.N {
				if len(window) == unacked {
					<-(<-window).Acked()
				}
				msg := passiveReward(id)
				window <- msg
				feed <- msg
			}
			for len(window) > 0 {
				<-(<-window).Acked()
			}
			stats := s.Stats()
			if stats.Accepted != int64(b.N) {
				b.Fatalf("%+v", stats)
			}
			b.ReportMetric(float64(b.N)/b.Elapsed().Seconds(), "rewards/s")
			b.ReportMetric(float64(b.N)/float64(stats.Batches), "rewards/sync")
		})
	}
}
