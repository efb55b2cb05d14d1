//go:build kafka

package e2e

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"net/http"
	"os"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/internal/programtest"
)

const fleetSpec = `
name: fleet
delta: 0.0001
open: true
sampling: split
attribution: {window: 1s, grace: 1s}
rounds: {refresh: 500ms}
constraint: {type: partition, capacity: 1}
arms:
  - {id: hero/best, group: hero}
  - {id: hero/second, group: hero}
  - {id: hero/poor, group: hero}
  - {id: feed/second, group: feed}
  - {id: feed/poor, group: feed}
`

// lateAd is added on the way. It is the best of its slot, so the right answer needs the addition to outlive the kill.
const lateAd = "feed/late"

var fleetRates = map[string]float64{"hero/best": 0.3, "hero/second": 0.24, "hero/poor": 0.15, lateAd: 0.26, "feed/second": 0.2, "feed/poor": 0.12}

// A fleet's days are counted in visitors, so that a slow machine sees the same ones.
const (
	fleetServers = 8
	fleetDay     = 4000
	// The cap is spent early in the day, when rates are low, so the best ad's own mean is the worst. It is lifted after cappedDays.
	cappedAd   = "hero/best"
	dailyCap   = 200
	cappedDays = 2
)

// fleet is ad servers that share only the world: its visitors, and an advertiser's cap.
type fleet struct {
	capped bool
	// Nobody comes while visitors has reached allowed.
	visitors, allowed atomic.Int64
	shown             [cappedDays]atomic.Int64
	sent              atomic.Int64
}

// pick draws by the weights. An ad that has met its cap passes its visitor on, and nobody is told.
func (f *fleet) pick(rng *rand.Rand, weights map[string]float64, day int64) string {
	for range 100 {
		left := rng.Float64()
		for _, ad := range slices.Sorted(maps.Keys(weights)) {
			if left -= weights[ad]; left >= 0 {
				continue
			}
			if !f.capped || ad != cappedAd || day >= cappedDays || f.shown[day].Add(1) <= dailyCap {
				return ad
			}
			break
		}
	}
	return ""
}

// visit returns the events of one visitor.
func (f *fleet) visit(rng *rand.Rand, split api.SplitMessage) (events []object) {
	n, now := f.visitors.Add(1), time.Now()
	level := 1 - 0.6*math.Cos(2*math.Pi*float64(n)/fleetDay)
	for _, pool := range split.Pools {
		ad, id := f.pick(rng, pool.Weights, n/fleetDay), fmt.Sprint(pool.Group, n)
		if ad == "" {
			continue
		}
		events = append(events, object{"type": "exposure", "experiment": "fleet", "split": pool.Split, "arm": ad, "id": id, "time": now})
		if rng.Float64() < level*fleetRates[ad] {
			events = append(events, object{"type": "conversion", "experiment": "fleet", "id": id, "time": now.Add(time.Millisecond)})
		}
	}
	return events
}

// serve is one server, with its own connection, its own copy of the split and its own key, until ctx ends.
func (f *fleet) serve(ctx context.Context, t *testing.T, client *kgo.Client, topic string, number uint64) {
	rng := rand.New(rand.NewPCG(number, 0))
	var split api.SplitMessage
	for ctx.Err() == nil {
		beat, cancel := context.WithTimeout(ctx, time.Duration(100+10*number)*time.Millisecond)
		for beat.Err() == nil {
			for _, record := range client.PollFetches(beat).Records() {
				split = api.SplitMessage{}
				if err := json.Unmarshal(record.Value, &split); err != nil {
					t.Error(err)
				}
			}
		}
		cancel()
		if split.Pools == nil || f.visitors.Load() >= f.allowed.Load() {
			continue
		}
		var lines bytes.Buffer
		for range 20 {
			for _, event := range f.visit(rng, split) {
				if err := json.NewEncoder(&lines).Encode(event); err != nil {
					t.Error(err)
				}
				f.sent.Add(1)
			}
		}
		record := &kgo.Record{Topic: topic, Key: fmt.Append(nil, "server-", number), Value: lines.Bytes()}
		if err := client.ProduceSync(context.WithoutCancel(ctx), record).FirstErr(); err != nil {
			t.Error(err)
		}
	}
}

// runFleet adds an ad and kills the service in the midst of the traffic, and returns the result once every event is accounted for.
func runFleet(t *testing.T, capped bool) *api.Status {
	c, f := programtest.NewCluster(t), &fleet{capped: capped}
	s := serve(t, c)
	s.create(fleetSpec)
	ctx, cancel := context.WithCancel(t.Context())
	var servers sync.WaitGroup
	stop := func() {
		cancel()
		servers.Wait()
	}
	defer stop()
	for number := range uint64(fleetServers) {
		client := c.Client(t, kgo.ConsumeTopics(c.Topic("requests")))
		servers.Go(func() { f.serve(ctx, t, client, c.Topic("observations"), number) })
	}
	admit := func(visitors int64) {
		f.allowed.Store(visitors)
		eventually(t, "visitors", func() bool { return f.visitors.Load() >= visitors })
	}
	caughtUp := func() (st *api.Status) {
		eventually(t, "the events so far", func() bool {
			st = s.status("fleet")
			return st.Messages.Accepted+st.Messages.Late+st.Messages.Duplicate+st.Messages.Rejected >= f.sent.Load()
		})
		return st
	}

	// These are too few for a proof, so the kill finds rounds that are folded, waiting and filling.
	admit(300)
	eventually(t, "a round to count", func() bool { return s.status("fleet").Samples > 0 })
	admit(900)
	call[object](s, http.MethodPatch, "/v1/experiments/fleet", object{"add": []object{{"id": lateAd, "group": "feed"}}})
	admit(1500)
	before := caughtUp()
	s.End(os.Kill)
	admit(2700)
	s.restart()
	// The last split stays good. A few units may be late all the same, from a server that a busy machine holds back.
	after := caughtUp()
	t.Logf("the outage: %d entered a round, %d late", after.Requested-before.Requested, after.Messages.Late-before.Messages.Late)
	if late, accepted := after.Messages.Late-before.Messages.Late, after.Messages.Accepted-before.Messages.Accepted; late > accepted {
		t.Errorf("of the events of the outage, %d were accepted and %d were late", accepted, late)
	}
	f.allowed.Store(math.MaxInt64)
	s.finalStatus("fleet")
	stop()

	st := caughtUp()
	if st.Messages.Accepted+st.Messages.Late != f.sent.Load() {
		t.Errorf("%d events became %+v", f.sent.Load(), st.Messages)
	}
	export := call[json.RawMessage](s, http.MethodGet, "/v1/experiments/fleet/export", nil)
	start(t, nil, "verify", writeFile(t, "fleet.json", string(export))).Printed()
	t.Logf("%d samples of %d visitors in %d rounds; %+v; %+v", st.Samples, f.visitors.Load(), st.Rounds, st.Messages, st.Warnings)
	return st
}

func inDoubt(w api.Warning) bool { return w.Doubt }

func TestEightServersProveTheBestSetThroughACycleAnAdditionAndAKill(t *testing.T) {
	t.Parallel()
	st := runFleet(t, false)
	if slices.ContainsFunc(st.Warnings, inDoubt) {
		// The checks may doubt one healthy run in fifty, and no seed fixes the timing. A fault shows twice.
		wantProved(t, st, "hero/best", lateAd)
		st = runFleet(t, false)
	}
	if wantProved(t, st, "hero/best", lateAd); slices.ContainsFunc(st.Warnings, inDoubt) {
		t.Errorf("a healthy fleet has the warnings %+v", st.Warnings)
	}
}

func TestAnAdCappedInSilenceWinsOrIsNamedInADoubt(t *testing.T) {
	t.Parallel()
	st := runFleet(t, true)
	warned := func(code string) bool {
		return slices.ContainsFunc(st.Warnings, func(w api.Warning) bool { return w.Code == code && strings.Contains(w.Message, cappedAd) })
	}
	if warned("split_mismatch") {
		return
	}
	if wantProved(t, st, "hero/best", lateAd); !warned("sat_out") {
		t.Errorf("the cap went unnoticed: %+v", st.Warnings)
	}
}
