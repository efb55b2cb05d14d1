// Package enginetest drives an engine by hand, for tests and benchmarks.
package enginetest

import (
	"encoding/json"
	"fmt"
	"log/slog"
	"testing"
	"time"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/pipeline/internal/control"
	"github.com/bestbasis/bestbasis/pipeline/internal/durable"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine/dedupe"
	"github.com/bestbasis/bestbasis/pipeline/internal/transport"
	"github.com/bestbasis/bestbasis/state"
)

var (
	// Key signs a rig's records.
	Key = control.Key("0123456789abcdef0123456789abcdef")
	// Epoch is the time of day when a rig's clock reads 0.
	Epoch = time.Date(2026, 3, 1, 10, 0, 0, 0, time.UTC)
)

// Rig is one partition's engine and store, with a clock of its own. Every experiment's home is partition 0.
type Rig struct {
	T      testing.TB
	Engine *durable.Engine
	Store  *state.Partition
	// Name is the experiment that calls are about. Create sets it.
	Name string
	// Forgetful reopens the engine before every step, so that only what was stored carries over.
	Forgetful bool
	// Journal keeps the records applied, unless it is nil.
	Journal [][]byte
	// By, Reason, Strata and Restore go on each command.
	By, Reason, Restore string
	Strata              []string

	partition int
	commands  uint64
}

// MemoryStore is closed when the test ends.
func MemoryStore(t testing.TB) *state.Store {
	store := Check(state.Open("", state.Options{Logger: slog.New(slog.DiscardHandler)}))
	t.Cleanup(func() { _ = store.Close() })
	return store
}

// NewRig starts partition 0 in memory.
func NewRig(t testing.TB) *Rig { return OpenRig(t, MemoryStore(t), 0) }

// OpenRig goes on from what a store holds.
func OpenRig(t testing.TB, store *state.Store, partition int) *Rig {
	r := &Rig{T: t, Store: Check(store.Partition(partition)), partition: partition}
	r.Reopen()
	return r
}

// Reopen is a restart.
func (r *Rig) Reopen() {
	r.Engine = Check(durable.Open(r.partition, transport.Layout{Homes: 1, Key: Key}, r.Store))
}

// forget leaves the experiment to be loaded by either way in turn.
func (r *Rig) forget() {
	if !r.Forgetful {
		return
	}
	r.Reopen()
	if load := r.Engine.Preload(r.Name); load != nil && r.Store.Position().Next%2 == 0 {
		durable.Run(load, r.Store)
		r.Engine.Adopt(load)
	}
}

// Batch numbers records from the offset next on.
func Batch(partition int, next int64, records [][]byte) transport.Batch {
	batch := transport.NewBatch(partition, 0)
	for _, record := range records {
		batch = batch.Add(next, record)
		next++
	}
	return transport.Batch(batch.Message(next).Payload)
}

// Apply commits the records as one batch. If the engine fails, it is reopened without them.
func (r *Rig) Apply(records ...[]byte) (engine.Effects, error) {
	r.forget()
	effects, err := r.Engine.Apply(Batch(r.partition, r.Store.Position().Next, records))
	if err != nil {
		r.Reopen()
	} else if r.Journal != nil {
		r.Journal = append(r.Journal, records...)
	}
	return effects, err
}

// Produce is Apply where the engine must not fail.
func (r *Rig) Produce(records ...[]byte) engine.Effects { return Check(r.Apply(records...)) }

// CommandID gives each number an id of its own.
func CommandID(n uint64) control.ID { return control.ID(dedupe.Hash(fmt.Append(nil, n))) }

// Stamp gives a command a new id, the time and the experiment's name.
func (r *Rig) Stamp(c control.Command) *control.Command {
	r.commands++
	c.ID, c.Time, c.Name = CommandID(r.commands), r.Now().UnixMilli(), r.Name
	c.By, c.Reason, c.Strata, c.Restore = r.By, r.Reason, r.Strata, r.Restore
	return &c
}

// Do applies a command, which must not be refused.
func (r *Rig) Do(c control.Command) engine.Answer {
	r.T.Helper()
	stamped := r.Stamp(c)
	return r.granted(r.Produce(Key.Seal(0, stamped)...).Answers[stamped.ID])
}

func (r *Rig) granted(a engine.Answer) engine.Answer {
	r.T.Helper()
	if a.Failure != nil {
		r.T.Fatal(a.Failure)
	}
	return a
}

// CreateCommand takes a spec in YAML. It names no planning rules, so that newer ones change no test.
func CreateCommand(document string) control.Command {
	s := Check(api.ParseSpec([]byte(document), ""))
	return control.Command{Kind: control.Create, Name: s.Name, Spec: Check(json.Marshal(s)), Seed: 1}
}

// Create starts an experiment, and turns to it.
func (r *Rig) Create(document string) {
	r.T.Helper()
	c := CreateCommand(document)
	r.Name = c.Name
	r.Do(c)
}

// Now is the time of day on the engine's clock.
func (r *Rig) Now() time.Time {
	return Epoch.Add(time.Duration(r.Engine.View().Clock) * time.Millisecond)
}

// TickCommand knows of all the records so far.
func (r *Rig) TickCommand(elapsed time.Duration) *control.Command {
	v := r.Engine.View()
	return &control.Command{Kind: control.Tick, Time: r.Now().Add(elapsed).UnixMilli(), Clock: v.Clock + elapsed.Milliseconds(), Ticks: v.Ticks, Upto: v.Seq, Restore: r.Restore}
}

// Tick moves the clock. The waits of what has arrived since the last tick begin only then.
func (r *Rig) Tick(elapsed time.Duration) { r.Produce(Key.Seal(0, r.TickCommand(elapsed))...) }

// Wait begins those waits, and then lets time pass.
func (r *Rig) Wait(d time.Duration) {
	r.Tick(0)
	r.Tick(d)
}

// Ask may be refused.
func (r *Rig) Ask(q engine.Query, cursor string) engine.Answer {
	r.forget()
	a := Check(r.Engine.Ask(q, r.Name, cursor, r.Now())).Finished()
	if a.Behind {
		c := r.Stamp(control.Command{Kind: control.Observe, Query: string(q), Cursor: cursor})
		return r.Produce(Key.Seal(0, c)...).Answers[c.ID].Finished()
	}
	return a
}

// Status is the experiment's.
func (r *Rig) Status() *api.Status { return r.granted(r.Ask(engine.QueryStatus, "")).Status }

// Requests is the first page of those that are open.
func (r *Rig) Requests() []api.Request {
	return r.granted(r.Ask(engine.QueryRequests, "")).Page.Requests
}

// Encode adds the experiment's name to messages that have none.
func (r *Rig) Encode(messages ...Object) [][]byte {
	encoded := make([][]byte, len(messages))
	for i, message := range messages {
		if _, named := message["experiment"]; !named {
			message["experiment"] = r.Name
		}
		encoded[i] = Check(json.Marshal(message))
	}
	return encoded
}

// ObserveCommand carries messages as a POST does.
func ObserveCommand(messages [][]byte) control.Command {
	c := control.Command{Kind: control.Observe}
	for i, message := range messages {
		c.Messages = c.Messages.Add(control.Position{2: int64(i)}, message)
	}
	return c
}

// Post sends messages and waits for the receipt.
func (r *Rig) Post(messages ...Object) api.Receipt {
	return r.Do(ObserveCommand(r.Encode(messages...))).Receipt
}

// Assign asks for the arm of a unit that has no group.
func (r *Rig) Assign(unit string) api.Assignment {
	return r.Do(control.Command{Kind: control.Assign, Unit: unit}).Assignment
}

// Enrol assigns new units until one gets no place, and returns the others by arm.
func (r *Rig) Enrol() map[string][]string {
	units := map[string][]string{}
	for {
		unit := fmt.Sprint("p", r.commands)
		a := r.Assign(unit)
		if !a.Counted {
			return units
		}
		units[*a.Arm] = append(units[*a.Arm], unit)
	}
}

// Report posts one outcome for each of the units.
func (r *Rig) Report(units []string, reward float64, revision int) {
	var messages []Object
	for _, unit := range units {
		messages = append(messages, Object{"id": unit, "reward": reward, "revision": revision})
	}
	r.Post(messages...)
}

// Published empties the outbox.
func (r *Rig) Published() []state.Message {
	messages := Check(r.Store.Outbox(1 << 30))
	if len(messages) > 0 {
		Equal(r.T, "marking as sent", r.Store.Sent(len(messages)), nil)
	}
	return messages
}

// Stored measures what must not outlive its use: the keys of experiments, of alarms and of the parts of commands.
func (r *Rig) Stored() (keys, bytes int) {
	batch := r.Store.Begin()
	defer batch.Close()
	for _, kind := range []byte("etc") {
		batch.Scan([]byte{kind}, nil, func(key, value []byte) bool {
			keys, bytes = keys+1, bytes+len(key)+len(value)
			return true
		})
	}
	return keys, bytes
}
