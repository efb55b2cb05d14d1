//go:build kafka

package e2e

import (
	"context"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/bestbasis/bestbasis/internal/programtest"
)

// endless stays a tie, so it takes every reward.
const endless = `{name: tie, sampling: passive, goal: exact, seed: 1, reward: {kind: binary, immediate: true},
  constraint: {type: uniform, k: 1}, arms: [{id: a}, {id: b}]}`

// simulated is a tie too, which bestbasis platform feeds.
const simulated = `{name: simulated, sampling: split, goal: exact, delta: 0.000001, reward: {kind: binary, immediate: true},
  constraint: {type: uniform, k: 1}, arms: [{id: a}, {id: b}], simulation: {means: {a: 0.5, b: 0.5}}}`

// load sends distinct rewards to all partitions, a few thousand a second, until stop returns.
func load(t *testing.T, c *cluster) (acknowledged *atomic.Int64, stop func()) {
	producer := c.Client(t, kgo.DefaultProduceTopic(c.Topic("observations")), kgo.RecordPartitioner(kgo.RoundRobinPartitioner()),
		kgo.MetadataMinAge(100*time.Millisecond))
	ctx, cancel := context.WithCancel(t.Context())
	acknowledged = new(atomic.Int64)
	var sending sync.WaitGroup
	sending.Go(func() {
		for sent := 0; ctx.Err() == nil; time.Sleep(20 * time.Millisecond) {
			var records []*kgo.Record
			for range 100 {
				records = append(records, kgo.StringRecord(fmt.Sprintf(`{"experiment":"tie","arm":"%c","id":"%d","reward":%d}`, 'a'+sent%2, sent, sent/2%2)))
				sent++
			}
			if err := producer.ProduceSync(t.Context(), records...).FirstErr(); err != nil {
				t.Error(err)
				return
			}
			acknowledged.Store(int64(sent))
		}
	})
	stop = func() {
		cancel()
		sending.Wait()
	}
	t.Cleanup(stop)
	return acknowledged, stop
}

// The instances and the simulated platform are told only of the first broker.
// Each broker goes down in turn, the last of them without warning.
func TestRollingRestartOfThreeBrokersUnderLoad(t *testing.T) {
	apache := programtest.NewApache(t, 3)
	apache.Run("start")
	c := programtest.ClusterAt(apache.Brokers)
	told := *c
	told.Brokers = apache.Brokers[:1]
	instances := []*service{serve(t, &told), serve(t, &told)}
	instances[0].create(endless)
	instances[0].create(simulated)
	spec := filepath.Join(t.TempDir(), "simulated.yaml")
	check(t, os.WriteFile(spec, []byte(simulated), 0o600))
	start(t, told.Variables(), "platform", spec)
	acknowledged, stop := load(t, c)
	keepsUp := func() {
		t.Helper()
		for _, s := range instances {
			target, fed := acknowledged.Load()+1000, s.status("simulated").Messages.Accepted+2000
			eventually(t, "the instance to be ready, and to count new rewards", func() bool {
				return s.try(http.MethodGet, "/readyz", nil, nil) == nil && s.status("tie").Messages.Accepted >= target &&
					s.status("simulated").Messages.Accepted >= fed
			})
		}
	}
	admin := kadm.NewClient(c.Client(t, kgo.MetadataMinAge(100*time.Millisecond)))
	for i, how := range [][]string{{"stop", "--keep"}, {"stop", "--keep"}, {"kill"}} {
		node := strconv.Itoa(i + 1)
		keepsUp()
		apache.Run(append(how, "--node", node)...)
		down := time.Now()
		keepsUp()
		instances[i%2].create(`{name: while-` + node + `-is-down, constraint: {type: uniform, k: 1}, arms: [{id: a}, {id: b}]}`)
		t.Logf("both instances worked %v after broker %s went down", time.Since(down).Round(100*time.Millisecond), node)
		apache.Run("start", "--node", node)
		eventually(t, "every replica to be in sync", func() bool {
			topics, err := admin.ListTopicsWithInternal(t.Context())
			synced := err == nil
			topics.EachPartition(func(p kadm.PartitionDetail) { synced = synced && len(p.ISR) == 3 })
			return synced
		})
	}
	stop()
	eventually(t, "every reward to count", func() bool { return instances[0].status("tie").Messages.Accepted >= acknowledged.Load() })
	if got := instances[1].status("tie").Messages; got.Accepted != acknowledged.Load() || got.Duplicate+got.Late+got.Rejected > 0 {
		t.Errorf("%d rewards were acknowledged, and the service has %+v", acknowledged.Load(), got)
	}
}
