// Package pubsubtest holds what the pipeline promises on a Watermill Pub/Sub, as one suite for every implementation.
package pubsubtest

import (
	"context"
	"encoding/json"
	"fmt"
	"hash/fnv"
	"log/slog"
	"math/rand/v2"
	"sync"
	"testing"
	"time"

	"github.com/ThreeDotsLabs/watermill/message"
	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/pipeline"
	"github.com/bestbasis/bestbasis/state"
)

// patience is far more than any wait needs, on however slow a machine.
const patience = 2 * time.Minute

var quiet = slog.New(slog.DiscardHandler)

// Must returns the value, and panics on an error.
func Must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// Eventually waits until a condition holds.
func Eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !holds(); time.Sleep(2 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting for %s", what)
		}
	}
}

// Store opens a store for the length of a test. Nil files stand for new ones in memory.
func Store(t testing.TB, files vfs.FS) *state.Store {
	store := Must(state.Open("", state.Options{FS: files, Logger: quiet}))
	t.Cleanup(func() { _ = store.Close() })
	return store
}

// BeforeSync returns files that call a function before each sync.
func BeforeSync(files vfs.FS, call func()) vfs.FS {
	return errorfs.Wrap(files, errorfs.InjectorFunc(func(op errorfs.Op) error {
		if op.Kind == errorfs.OpFileSync || op.Kind == errorfs.OpFileSyncData {
			call()
		}
		return nil
	}))
}

// Service is one that runs until Shutdown, or until its test ends.
type Service struct {
	*pipeline.Service
	// Wait and Shutdown return what Run did.
	Wait, Shutdown func() error
}

// Start runs a service, on a new store unless the config has one, and creates experiments in it.
func Start(t testing.TB, config pipeline.Config, specs ...string) *Service {
	t.Helper()
	if config.Logger = quiet; config.Store == nil {
		config.Store = Store(t, nil)
	}
	ctx, cancel := context.WithCancel(context.Background())
	s, ended := &Service{Service: pipeline.New(config)}, make(chan error, 1)
	go func() { ended <- s.Run(ctx) }()
	s.Wait = sync.OnceValue(func() error { return <-ended })
	s.Shutdown = func() error {
		cancel()
		return s.Wait()
	}
	t.Cleanup(func() { _ = s.Shutdown() })
	if err := s.WaitReady(ctx); err != nil {
		t.Fatal(err, s.Shutdown())
	}
	for _, spec := range specs {
		if _, _, err := s.Create(ctx, []byte(spec)); err != nil {
			t.Fatal(err)
		}
	}
	return s
}

// Pair is the spec of a choice between the arms a and b. A test adds lines to it.
func Pair(name string) string {
	return "name: " + name + "\nseed: 1\nconstraint: {type: uniform, k: 1}\narms: [{id: a}, {id: b}]\n"
}

// Message wraps a payload.
func Message(payload string) *message.Message { return message.NewMessage("", []byte(payload)) }

// Reward is the JSON of one reward.
func Reward(q api.Request, id any, reward int) string {
	return fmt.Sprintf(`{"experiment":%q,"request":%q,"id":"%v","reward":%d}`, q.Experiment, q.Request, id, reward)
}

// Total answers a whole request, with rewards that depend only on its round and arm.
func Total(q api.Request, mean float64) string {
	arm := fnv.New64()
	arm.Write([]byte(q.Arm))
	rng, sum := rand.New(rand.NewPCG(uint64(q.Round), arm.Sum64())), 0
	for range q.Count {
		if rng.Float64() < mean {
			sum++
		}
	}
	return fmt.Sprintf(`{"experiment":%q,"request":%q,"id":"all","count":%d,"sum":%d}`, q.Experiment, q.Request, q.Count, sum)
}

// Result is the part of a status on which two runs must agree.
func Result(st *api.Status) string {
	return string(Must(json.Marshal([]any{st.State, st.Samples, st.Basis, st.Tolerance, st.Arms})))
}

// Decode reads a message's payload.
func Decode[T any](msg *message.Message) (value T) {
	err := json.Unmarshal(msg.Payload, &value)
	return Must(value, err)
}

// Receive takes the next message, and acknowledges it.
func Receive(t testing.TB, messages <-chan *message.Message) *message.Message {
	t.Helper()
	select {
	case msg, open := <-messages:
		if open {
			msg.Ack()
			return msg
		}
	case <-time.After(patience):
	}
	t.Fatal("no message came")
	return nil
}

// PublisherFunc is a Publisher that calls a function with each message.
type PublisherFunc func(topic string, msg *message.Message) error

// Publish stops at the first error.
func (f PublisherFunc) Publish(topic string, messages ...*message.Message) error {
	for _, msg := range messages {
		if err := f(topic, msg); err != nil {
			return err
		}
	}
	return nil
}

// Close panics, because the service must leave that to its caller.
func (PublisherFunc) Close() error { panic("the service closed its caller's Publisher") }

// Feed is a Subscriber that delivers what is sent to it, and waits for no ack.
type Feed chan *message.Message

// Subscribe returns the channel.
func (f Feed) Subscribe(context.Context, string) (<-chan *message.Message, error) { return f, nil }

// Close panics, because the service must leave that to its caller.
func (Feed) Close() error { panic("the service closed its caller's Subscriber") }
