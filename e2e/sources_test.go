//go:build kafka

package e2e

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"math/rand/v2"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/twmb/avro"
	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/sr"
	"github.com/twmb/franz-go/pkg/sr/srfake"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/internal/programtest"
)

const (
	storefrontSpec = `{name: storefront, delta: 0.0001, sampling: split, attribution: {window: 1s, grace: 1s}, rounds: {refresh: 1s},
  constraint: {type: partition, capacity: 1}, arms: [{id: hero/a, group: hero}, {id: hero/b, group: hero}, {id: hero/c, group: hero},
  {id: feed/a, group: feed}, {id: feed/b, group: feed}]}`

	// These fit configs/service/sources.yaml.
	impressionSchema = `{"type":"record","name":"Impression","fields":[{"name":"impression_id","type":"long"},
  {"name":"shown_at","type":{"type":"long","logicalType":"timestamp-millis"}},{"name":"test","type":["null",{"type":"record","name":"Test",
  "fields":[{"name":"name","type":"string"},{"name":"split","type":"string"},{"name":"ad","type":"string"}]}]}]}`
	clickSchema = `{"type":"record","name":"Click","fields":[{"name":"impression_id","type":"string"},{"name":"is_bot","type":"boolean"},
  {"name":"clicked_at","type":{"type":"long","logicalType":"timestamp-millis"}}]}`
)

var storefrontRates = map[string]float64{"hero/a": 0.27, "hero/b": 0.3, "hero/c": 0.2, "feed/a": 0.23, "feed/b": 0.2}

// served is what an arm got under one split.
type served struct {
	arm                 string
	impressions, clicks int64
}

// storefront is a platform with its own topics in Avro. Half its traffic is in no experiment, and it repeats some of its clicks.
type storefront struct {
	t        *testing.T
	producer *kgo.Client
	schemas  map[string]*avro.Schema
	// asked is the instance that it gets the split from. Visitors come so many at a time.
	asked    atomic.Pointer[service]
	visitors atomic.Int64
	// While lagging, its clicks pile up on their way to the topic.
	lagging atomic.Bool

	random *rand.Rand
	// truth goes by the split and the arm.
	truth map[[2]string]served
}

func (f *storefront) record(topic string, user int, event object) *kgo.Record {
	value, _ := new(sr.ConfluentHeader).AppendEncode(nil, map[string]int{"ads.impressions": 1, "ads.clicks": 2}[topic], nil)
	value, err := f.schemas[topic].AppendEncode(value, event)
	if err != nil {
		f.t.Error(err)
	}
	return &kgo.Record{Topic: topic, Key: fmt.Append(nil, "user-", user), Value: value}
}

// visit makes one impression, and its clicks. With no pool it is in no experiment.
func (f *storefront) visit(pool *api.Pool, at time.Time) (impression *kgo.Record, clicks []*kgo.Record) {
	id, user, rate := f.random.Int64(), f.random.Int(), 0.2
	event := object{"impression_id": id, "shown_at": at, "test": nil}
	var tally served
	if pool != nil {
		left := f.random.Float64()
		for _, tally.arm = range slices.Sorted(maps.Keys(pool.Weights)) {
			if left -= pool.Weights[tally.arm]; left < 0 {
				break
			}
		}
		event["test"], rate = object{"name": "storefront", "split": pool.Split, "ad": tally.arm}, storefrontRates[tally.arm]
	}
	clicked, bot := f.random.Float64() < rate, f.random.IntN(20) == 0
	if clicked || bot {
		for range 1 + f.random.IntN(10)/9 {
			clicks = append(clicks, f.record("ads.clicks", user, object{"impression_id": fmt.Sprint(id), "is_bot": !clicked, "clicked_at": at.Add(time.Millisecond)}))
		}
	}
	if pool != nil {
		key := [2]string{pool.Split, tally.arm}
		tally.impressions, tally.clicks = f.truth[key].impressions+1, f.truth[key].clicks
		if clicked {
			tally.clicks++
		}
		f.truth[key] = tally
	}
	return f.record("ads.impressions", user, event), clicks
}

// run dates its events from when it last saw the split, so that none of them is rightly late.
func (f *storefront) run(ctx context.Context) {
	var split api.SplitMessage
	var seen time.Time
	var piled []*kgo.Record
	for ; ctx.Err() == nil; time.Sleep(50 * time.Millisecond) {
		var latest api.SplitMessage
		if now := time.Now(); f.asked.Load().try(http.MethodGet, "/v1/experiments/storefront/split", nil, &latest) == nil {
			split, seen = latest, now
		}
		var records []*kgo.Record
		for range f.visitors.Load() {
			for i := range 2 * len(split.Pools) {
				var pool *api.Pool
				if i < len(split.Pools) {
					pool = &split.Pools[i]
				}
				impression, clicks := f.visit(pool, seen)
				records, piled = append(records, impression), append(piled, clicks...)
			}
		}
		if !f.lagging.Load() {
			// Clicks go first, so that many are read before their impressions.
			records, piled = append(piled, records...), nil
		}
		if err := f.producer.ProduceSync(f.t.Context(), records...).FirstErr(); err != nil {
			f.t.Error(err)
			return
		}
	}
}

func newStorefront(t *testing.T, c *cluster) (f *storefront, registryURL string) {
	f = &storefront{
		t: t, producer: c.Client(t, kgo.MetadataMinAge(100*time.Millisecond)), random: rand.New(rand.NewPCG(1, 2)), truth: map[[2]string]served{},
		schemas: map[string]*avro.Schema{"ads.impressions": avro.MustParse(impressionSchema), "ads.clicks": avro.MustParse(clickSchema)},
	}
	registry := srfake.New()
	t.Cleanup(registry.Close)
	registry.SeedSchema("ads.impressions-value", 1, 1, sr.Schema{Schema: impressionSchema})
	registry.SeedSchema("ads.clicks-value", 1, 2, sr.Schema{Schema: clickSchema})
	for topic, partitions := range map[string]int32{"ads.impressions": 8, "ads.clicks": 5} {
		_, err := kadm.NewClient(f.producer).CreateTopic(t.Context(), partitions, 3, map[string]*string{"min.insync.replicas": new("2")}, topic)
		check(t, err)
	}
	return f, registry.URL()
}

func TestAPlatformsOwnTopicsThroughFaults(t *testing.T) {
	apache := programtest.NewApache(t, 3)
	apache.Run("start")
	c := programtest.ClusterAt(apache.Brokers)
	f, registry := newStorefront(t, c)
	settings := []string{"BESTBASIS_CONFIG=" + filepath.Join("..", "configs", "service", "sources.yaml"), "BESTBASIS_SCHEMA_REGISTRY_URL=" + registry}
	owner, other := serveWith(t, c, settings), serveWith(t, c, settings)
	owner.create(storefrontSpec)
	f.asked.Store(other)
	f.visitors.Store(3)
	ctx, cancel := context.WithCancel(t.Context())
	var platform sync.WaitGroup
	platform.Go(func() { f.run(ctx) })
	defer platform.Wait()
	defer cancel()
	grows := func(what string, count func(*api.Status) int64) {
		t.Helper()
		before := count(other.status("storefront"))
		eventually(t, what, func() bool { return count(other.status("storefront")) > before })
	}
	samples, accepted := func(st *api.Status) int64 { return st.Samples }, func(st *api.Status) int64 { return st.Messages.Accepted }
	grows("a round to be folded", samples)

	peeked := start(t, append(c.Variables(), settings...), "peek", "clicks", "-n", "50").Printed()
	if !strings.Contains(peeked, `{"type":"conversion","experiment":"*","id":"`) || !strings.Contains(peeked, "passed over: the filter on value.is_bot") {
		t.Errorf("peek printed\n%s", peeked)
	}

	apache.Run("kill", "--node", "2")
	grows("rounds to be folded on two brokers", samples)

	f.lagging.Store(true)
	eventually(t, "the status to say that clicks are behind", func() bool {
		return slices.ContainsFunc(other.status("storefront").Warnings, func(w api.Warning) bool { return strings.Contains(w.Message, `wait for the source "clicks"`) })
	})
	if _, metrics, _ := programtest.Call(t.Context(), "", http.MethodGet, other.url+"/metrics", nil); strings.Contains(string(metrics), `bestbasis_experiments{state="running"} 1`) {
		owner, other = other, owner
		f.asked.Store(other)
	}
	held := other.status("storefront").Samples
	owner.End(os.Kill)
	grows("impressions to be read after the takeover", accepted)
	if st := other.status("storefront"); st.Samples != held || st.State != api.Running {
		t.Errorf("while the clicks lagged, the samples went from %d to %d, and the experiment is %s", held, st.Samples, st.State)
	}

	f.lagging.Store(false)
	f.visitors.Store(300)
	st := other.finalStatus("storefront")
	cancel()
	platform.Wait()
	if basis := slices.Sorted(slices.Values(st.Basis)); st.State != api.Done || !slices.Equal(basis, []string{"feed/a", "hero/b"}) ||
		slices.ContainsFunc(st.Warnings, func(w api.Warning) bool { return w.Doubt }) || st.Messages.LateConversions+st.Messages.Rejected > 0 {
		t.Errorf("the experiment is %s with %v, %+v and %+v", st.State, st.Basis, st.Warnings, st.Messages)
	}
	// Each arm of each round has exactly the impressions and the clicks that the platform made under one split.
	record, err := api.ReadRecord(bytes.NewReader(call[json.RawMessage](other, http.MethodGet, "/v1/experiments/storefront/export", nil)))
	check(t, err)
	unclaimed, clicks := slices.Collect(maps.Values(f.truth)), 0.0
	check(t, record.Verify())
	for _, round := range record.Rounds {
		for _, d := range round.Draws {
			got := served{record.Spec.Arms[d.Arm].ID, d.Count, int64(d.Sum)}
			if i := slices.Index(unclaimed, got); i >= 0 {
				unclaimed, clicks = slices.Delete(unclaimed, i, i+1), clicks+d.Sum
			} else if d.Count > 0 {
				t.Errorf("round %d has %+v, which the platform never served", round.Number, got)
			}
		}
	}
	t.Logf("%v was proved from %d impressions and %.0f clicks in %d rounds", st.Basis, st.Samples, clicks, st.Rounds)
}
