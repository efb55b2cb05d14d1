package engine_test

import (
	"strings"
	"testing"
	"time"

	"github.com/bestbasis/bestbasis/pipeline/internal/control"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine"
	. "github.com/bestbasis/bestbasis/pipeline/internal/enginetest"
)

// damaged is a rig whose experiment has had the key under a letter overwritten, which shows when it is next loaded.
func damaged(t *testing.T, letter string) *Rig {
	r := NewRig(t)
	r.Create(TwoArms)
	batch := r.Store.Begin()
	defer batch.Close()
	id := CommandID(1)
	batch.Set([]byte("e"+string(id[:8])+letter), []byte("damaged"))
	Equal(t, "committing", batch.Commit(r.Store.Position().Next), nil)
	return r
}

func failsWith(t *testing.T, err error, words string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), words) {
		t.Errorf("got %v, want an error with %q", err, words)
	}
}

func TestDamageHaltsThePartition(t *testing.T) {
	for letter, words := range map[string]string{"s": "cannot be loaded", "v": "cannot be loaded", "h": "is damaged", "p": "is damaged"} {
		r := damaged(t, letter)
		r.Reopen()
		_, err := r.Apply(Key.Seal(0, r.TickCommand(0))...)
		failsWith(t, err, words)
		Equal(t, "the position", r.Store.Position().Next, 1)
	}
	_, err := NewRig(t).Apply(Key.Seal(0, &control.Command{Kind: control.Forward, Source: 1, Packed: []byte("damaged")})...)
	failsWith(t, err, "forwarded from partition 1")
	_, err = NewRig(t).Apply(Key.Seal(0, &control.Command{Kind: control.Observe, Messages: control.Bundle{0, 0, 0, 100}})...)
	failsWith(t, err, "an internal error")
}

func TestOnlyAnIdleExperimentLeavesMemory(t *testing.T) {
	r := damaged(t, "s")
	now := Epoch
	askAfter := func(idle time.Duration) error {
		r.Engine.Trim(now)
		now = now.Add(idle)
		r.Engine.Trim(now)
		_, err := r.Engine.Ask(engine.QueryStatus, "pair", "", now)
		return err
	}
	for range 3 {
		Equal(t, "asking every 10 minutes", askAfter(10*time.Minute), nil)
	}
	failsWith(t, askAfter(11*time.Minute), `the experiment "pair" cannot be loaded`)
}

func TestNoDamagedRequestIDIsTaken(t *testing.T) {
	r := NewRig(t)
	r.Create(TwoArms)
	id := r.Requests()[0].Request
	var messages []Object
	for i := 1; i < len(id); i++ {
		for _, other := range []string{id[:i], id[:i-1] + id[i:], id[:i] + string(id[i]^1) + id[i+1:]} {
			messages = append(messages, Object{"request": other, "id": "1", "reward": 1})
		}
	}
	rejections := r.Post(messages...).Rejected
	Equal(t, "rejections", len(rejections), len(messages))
	for _, rejection := range rejections {
		Equal(t, rejection.Reason, strings.Contains(rejection.Reason, "never made the request"), true)
	}
}

func TestRequestFromALostFutureIsRejected(t *testing.T) {
	lost, restored := NewRig(t), NewRig(t)
	for _, r := range []*Rig{lost, restored} {
		r.Create(TwoArms + "missing: {after: 1h, then: reissue}")
	}
	lost.Enrol()
	lost.Wait(time.Hour)
	reason := restored.Post(Totals(lost.Requests()[:1])...).Rejected[0].Reason
	Equal(t, reason, strings.Contains(reason, "restored from an older state"), true)
}
