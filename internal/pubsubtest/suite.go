package pubsubtest

import (
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/ThreeDotsLabs/watermill/message"
	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/pipeline"
)

// bus is one test's topics.
type bus struct {
	*testing.T
	config pipeline.Config
}

// Run checks a Pub/Sub that keeps each topic in order and carries any bytes. Each test opens one, and closes it.
func Run(t *testing.T, open func(*testing.T) (message.Publisher, message.Subscriber)) {
	for name, test := range map[string]func(bus){
		"RepeatsChangeNoResult":           repeatsChangeNoResult,
		"AnAckSurvivesAPowerCut":          anAckSurvivesAPowerCut,
		"PoisonIsRejectedAndPassed":       poisonIsRejectedAndPassed,
		"TheFirstToComeTakeThePlaces":     theFirstToComeTakeThePlaces,
		"AFailedPublishIsRepeatedInOrder": aFailedPublishIsRepeatedInOrder,
		"AClosedSubscriptionEndsRun":      aClosedSubscriptionEndsRun,
	} {
		t.Run(name, func(t *testing.T) {
			publisher, subscriber := open(t)
			t.Cleanup(func() {
				if err := errors.Join(subscriber.Close(), publisher.Close()); err != nil {
					t.Error(err)
				}
			})
			test(bus{t, pipeline.Config{Publisher: publisher, Subscriber: subscriber, TopicPrefix: rand.Text()[:12] + "."}})
		})
	}
}

// listen acknowledges a topic's messages as they come, and keeps them for the test.
func (b bus) listen(topic string) <-chan *message.Message {
	messages, kept := Must(b.config.Subscriber.Subscribe(b.Context(), b.config.TopicPrefix+topic)), make(chan *message.Message, 10_000)
	go func() {
		for msg := range messages {
			kept <- msg
			msg.Ack()
		}
	}()
	return kept
}

func (b bus) send(payloads ...string) {
	b.Helper()
	for _, payload := range payloads {
		if err := b.config.Publisher.Publish(b.config.TopicPrefix+"observations", Message(payload)); err != nil {
			b.Fatal(err)
		}
	}
}

func repeatsChangeNoResult(b bus) {
	spec, means := Pair("pair")+"rounds: {min_size: 50, growth: 0.3}", map[string]float64{"a": 0.4, "b": 0.6}
	direct := Start(b, pipeline.Config{}, spec)
	for Must(direct.Status(b.Context(), "pair")).State == api.Running {
		for _, q := range Must(direct.Requests(b.Context(), "pair", "")).Requests {
			Must(direct.Observe(b.Context(), []byte(Total(q, means[q.Arm]))))
		}
	}
	want := Must(direct.Status(b.Context(), "pair"))

	requests, results := b.listen("requests"), b.listen("results")
	s := Start(b, b.config, spec)
	var sent []string
	for range 2 * want.Rounds {
		q := Decode[api.Request](Receive(b, requests))
		sent = append(sent, Total(q, means[q.Arm]))
		b.send(sent[len(sent)-1], "["+strings.Join(sent, ",")+"]", strings.Join(sent, "\n"))
	}
	if got := Decode[api.Status](Receive(b, results)); Result(&got) != Result(want) || want.State != api.Done || want.Rounds < 2 {
		b.Errorf("the result is %s, and by direct calls %s", Result(&got), Result(want))
	}
	Eventually(b, "every repeat", func() bool { return s.Stats().Duplicate == int64(len(sent)*(len(sent)+1)) })
}

func anAckSurvivesAPowerCut(b bus) {
	files, feed := vfs.NewCrashableMem(), make(Feed)
	messages := Must(b.config.Subscriber.Subscribe(b.Context(), b.config.TopicPrefix+"observations"))
	// Syncs are slow, so that an ack that did not wait for one would come first.
	store := Store(b, BeforeSync(files, func() { time.Sleep(5 * time.Millisecond) }))
	s := Start(b, pipeline.Config{Store: store, Subscriber: feed}, Pair("pair")+"rounds: {min_size: 100}")
	q := Must(s.Requests(b.Context(), "pair", "")).Requests[0]
	remains := make(chan vfs.FS, 3)
	go func() {
		for msg := range messages {
			feed <- msg
			<-msg.Acked()
			remains <- files.CrashClone(vfs.CrashCloneCfg{})
		}
	}()
	for i := range cap(remains) {
		b.send(Reward(q, i, 1))
		after := Start(b, pipeline.Config{Store: Store(b, <-remains)})
		if got := Must(after.Status(b.Context(), "pair")).Messages.Accepted; got != int64(i+1) {
			b.Errorf("%d rewards were acknowledged, and %d outlived the power cut", i+1, got)
		}
	}
}

func poisonIsRejectedAndPassed(b bus) {
	rejected := b.listen("rejected")
	s := Start(b, b.config, Pair("pair")+"rounds: {min_size: 100}")
	q := Must(s.Requests(b.Context(), "pair", "")).Requests[0]
	for i, poison := range []struct{ payload, reason string }{
		{"", "empty"},
		{"\x00\xff\xfe", "JSON"},
		{"[" + Reward(q, "cut", 1), "cut short"},
		{Reward(q, "two", 2), "out of range"},
		{`{"experiment":"no\nsuch\u0000","id":1,"reward":1}`, "no experiment"},
		{`{"type":"control","sealed":"AAAA"}`, "signature"},
		{Reward(q, strings.Repeat("x", 1<<20), 1), "the limit is 65536"},
	} {
		b.send(poison.payload, Reward(q, i, 1))
		if got := Decode[api.Rejection](Receive(b, rejected)); !strings.Contains(got.Reason, poison.reason) {
			b.Errorf("%.40q was rejected with %q, which lacks %q", poison.payload, got.Reason, poison.reason)
		}
		Eventually(b, "the reward after the poison", func() bool { return s.Stats().Accepted == int64(i+1) })
	}
	if stats := s.Stats(); stats.Rejected != stats.Accepted || s.Ready() != nil {
		b.Errorf("%d rejections of %d payloads, and Ready says %v", stats.Rejected, stats.Accepted, s.Ready())
	}
}

// Each request gets zeros for all its places, in payloads that mix experiments, and then a 1 on its own.
func theFirstToComeTakeThePlaces(b bus) {
	names := []string{"one", "two", "three", "four"}
	var specs []string
	for _, name := range names {
		specs = append(specs, Pair(name)+"rounds: {min_size: 20}")
	}
	s := Start(b, b.config, specs...)
	var zeros [2][]string
	var ones []string
	for _, name := range names {
		for arm, q := range Must(s.Requests(b.Context(), name, "")).Requests {
			for i := range q.Count {
				zeros[arm] = append(zeros[arm], Reward(q, i, 0))
			}
			ones = slices.Insert(ones, 0, Reward(q, "surplus", 1))
		}
	}
	b.send("["+strings.Join(zeros[0], ",")+"]", strings.Join(zeros[1], "\n"))
	b.send(ones...)
	Eventually(b, "the surplus", func() bool { return s.Stats().Late == int64(len(ones)) })
	for _, name := range names {
		if arms := Must(s.Status(b.Context(), name)).Arms; arms[0].Count == 0 || arms[0].Mean != 0 || arms[1].Mean != 0 {
			b.Errorf("%s has %+v, and should have only zeros", name, arms)
		}
	}
}

// Every second call publishes its message and then fails, as when a reply is lost.
func aFailedPublishIsRepeatedInOrder(b bus) {
	requests, results := b.listen("requests"), b.listen("results")
	var mu sync.Mutex
	var order []string
	var down atomic.Bool
	config := b.config
	config.Publisher = PublisherFunc(func(topic string, msg *message.Message) error {
		mu.Lock()
		defer mu.Unlock()
		if down.Load() {
			return errors.New("the broker is down")
		}
		if err := b.config.Publisher.Publish(topic, msg); err != nil {
			return err
		}
		if order = append(order, Decode[api.Request](msg).Type); len(order)%2 == 1 {
			return errors.New("the reply was lost")
		}
		return nil
	})
	down.Store(true)
	s := Start(b, config, Pair("pair"))
	Must(s.Stop(b.Context(), "pair"))
	Eventually(b, "the service to say so", func() bool { return strings.Contains(fmt.Sprint(s.Ready()), "the broker is down") })
	down.Store(false)

	uuids := map[string]bool{}
	for _, topic := range []<-chan *message.Message{requests, requests, requests, requests, results} {
		first, again := Receive(b, topic), Receive(b, topic)
		if !first.Equals(again) || uuids[first.UUID] || first.Metadata.Get("key") != "pair" {
			b.Errorf("%s %v %s was followed by %s %s", first.UUID, first.Metadata, first.Payload, again.UUID, again.Payload)
		}
		uuids[first.UUID] = true
	}
	Eventually(b, "an empty outbox", func() bool { return s.Stats().Unsent == 0 && s.Ready() == nil })
	mu.Lock()
	defer mu.Unlock()
	if got := slices.Compact(order); !slices.Equal(got, []string{"request", "cancel", "result"}) {
		b.Errorf("the order was %v", got)
	}
}

func aClosedSubscriptionEndsRun(b bus) {
	s := Start(b, b.config)
	if err := b.config.Subscriber.Close(); err != nil {
		b.Fatal(err)
	}
	if err := s.Wait(); !strings.Contains(fmt.Sprint(err), "the Subscriber closed it") || s.Ready() == nil {
		b.Errorf("Run returned %v, and Ready says %v", err, s.Ready())
	}
}
