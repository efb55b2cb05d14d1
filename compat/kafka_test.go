//go:build compat

package compat

import (
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"net/http"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/fxamacker/cbor/v2"
	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/bestbasis/bestbasis/internal/programtest"
)

// partitions is what a test's cluster has.
const partitions = 3

func (s *service) metric(t *testing.T, series string) int {
	match := regexp.MustCompile(`(?m)^bestbasis_` + regexp.QuoteMeta(series) + ` (\d+)$`).FindSubmatch(s.get(t, "/metrics"))
	if match == nil {
		t.Fatalf("%s has no metric %s", s.build.name, series)
	}
	value, err := strconv.Atoi(string(match[1]))
	check(t, err)
	return value
}

// upgrade is a run on Kafka, whose instances come and go.
type upgrade struct {
	*run
	t       *testing.T
	cluster *programtest.Cluster
}

func (u *upgrade) launch(b *build, data string) *service {
	return b.launch(u.t, data, append(u.cluster.Variables(), "BESTBASIS_KAFKA_SESSION_TIMEOUT="+u.wait.String()))
}

// awaitBalance returns once each instance has running experiments, and all can be reached through each.
func (u *upgrade) awaitBalance() {
	eventually(u.t, "the instances to share the experiments", func() bool {
		owned := 0
		for _, s := range u.instances {
			if owned += s.metric(u.t, "partitions_owned"); s.metric(u.t, `experiments{state="running"}`) == 0 {
				return false
			}
		}
		return owned == partitions
	})
	for _, s := range u.instances {
		s.get(u.t, "/v1/experiments")
	}
}

func (u *upgrade) join(b *build, data string) {
	u.instances = append(u.instances, u.launch(b, data))
	u.awaitBalance()
}

// remove ends a build's instance, and returns its directory.
func (u *upgrade) remove(b *build, signal os.Signal) string {
	at := slices.IndexFunc(u.instances, func(s *service) bool { return s.build == b })
	s := u.instances[at]
	s.end(u.t, signal)
	u.instances = slices.Delete(u.instances, at, at+1)
	return s.data
}

// midWave makes a change in the middle of a wave. A takeover may outlast a window or a deadline,
// so those experiments report all that they will before it, and do their waiting across it.
func (u *upgrade) midWave(change func()) {
	u.each(u.t, func(v visit) {
		if v.begin(); v.timed() {
			v.end()
		}
	})
	change()
	u.awaitBalance()
	u.each(u.t, func(v visit) {
		if !v.timed() {
			v.end()
		}
		v.settle()
	})
}

func rollingUpgrade(t *testing.T, release *build, wait time.Duration) *run {
	u := &upgrade{run: &run{wait: wait}, t: t, cluster: programtest.NewCluster(t)}
	first := u.launch(release, t.TempDir())
	first.get(t, "/readyz")
	u.run = startRun(t, release, first, wait)
	u.producer = u.cluster.Client(t, kgo.DefaultProduceTopic(u.cluster.Topic("observations")), kgo.RecordPartitioner(kgo.RoundRobinPartitioner()))

	u.midWave(func() { u.join(tree, t.TempDir()) })
	u.midWave(func() { u.remove(release, os.Kill) })
	if release.sameFormats {
		var left string
		u.join(release, t.TempDir())
		u.midWave(func() { u.remove(tree, os.Kill) })
		u.join(tree, t.TempDir())
		u.midWave(func() { left = u.remove(release, syscall.SIGTERM) })
		u.join(release, t.TempDir())
		u.midWave(func() { u.remove(tree, syscall.SIGTERM) })
		u.join(tree, left)
	}
	u.each(t, visit.begin)
	u.finish(t)
	u.wantSameRepeats()
	return u.run
}

// published returns all that a topic holds.
func published(t *testing.T, c *programtest.Cluster, role string) (records []*kgo.Record) {
	ctx, cancel := context.WithTimeout(t.Context(), programtest.Patience)
	defer cancel()
	client := c.Client(t, kgo.ConsumeTopics(c.Topic(role)))
	ends, err := kadm.NewClient(client).ListEndOffsets(ctx, c.Topic(role))
	check(t, err)
	check(t, ends.Error())
	next := map[int32]int64{}
	for partition, end := range ends[c.Topic(role)] {
		for next[partition] < end.Offset {
			fetches := client.PollFetches(ctx)
			check(t, fetches.Err())
			for record := range fetches.RecordsAll() {
				records, next[record.Partition] = append(records, record), record.Offset+1
			}
		}
	}
	return records
}

// wantSameRepeats checks that the topic got each request that a feeder saw, and that no heir repeated it otherwise.
func (u *upgrade) wantSameRepeats() {
	var seen []request
	for _, p := range u.platforms {
		for _, e := range p.transcript {
			if e.what == "feeder's requests" {
				seen = append(seen, decode[struct{ Requests []request }](u.t, e.reply).Requests...)
			}
		}
	}
	eventually(u.t, "every request to be published", func() bool {
		first := map[string]request{}
		for _, record := range published(u.t, u.cluster, "requests") {
			if message := decode[struct {
				Type string
				request
			}](u.t, record.Value); message.Type == "request" {
				if earlier, repeated := first[message.Request]; repeated && earlier != message.request {
					u.t.Fatalf("%+v came again as %+v", earlier, message.request)
				}
				first[message.Request] = message.request
			}
		}
		return !slices.ContainsFunc(seen, func(r request) bool {
			r.Remaining = 0
			return first[r.Request] != r
		})
	})
}

func TestARollingUpgradeChangesNoResult(t *testing.T) {
	forEachRelease(t, func(t *testing.T, release *build) {
		got, want := inTime(t, func(wait time.Duration) (got, want *run) {
			together(t, map[string]func(*testing.T){
				"rolling":     func(t *testing.T) { got = rollingUpgrade(t, release, wait) },
				"undisturbed": func(t *testing.T) { want = playThrough(t, release, release, wait) },
			})
			return got, want
		})
		sameResults(t, got, want)
	})
}

// raiseRecord is a control record for partition 0 that raises a budget, sealed as the first release does it.
func raiseRecord(t *testing.T, key []byte, format byte, name string, budget int) *kgo.Record {
	const kind, experiment, newBudget, change = 1, 4, 7, 3
	command, err := cbor.Marshal(map[int]any{kind: change, experiment: name, newBudget: budget})
	check(t, err)
	content := append([]byte{format}, command...)
	mac := hmac.New(sha256.New, key)
	mac.Write(append([]byte("record 0\x00"), content...))
	return kgo.StringRecord(`{"type":"control","sealed":"` + base64.StdEncoding.EncodeToString(append(mac.Sum(nil), content...)) + `"}`)
}

func TestAControlRecordOfANewerFormatHaltsItsPartition(t *testing.T) {
	forEachRelease(t, func(t *testing.T, release *build) {
		c := programtest.NewCluster(t)
		variables := append(c.Variables(), "BESTBASIS_KAFKA_PARTITIONS=1")
		s := release.serve(t, t.TempDir(), variables)
		s.call(t, operatorToken, http.MethodPost, "/v1/experiments", "name: halted\nbudget: 100"+threeArms)
		state := published(t, c, "state")
		layout := state[slices.IndexFunc(state, func(r *kgo.Record) bool { return strings.HasPrefix(string(r.Key), "layout/") })]
		producer := c.Client(t, kgo.DefaultProduceTopic(c.Topic("observations")))
		raise := func(format byte, budget int) int64 {
			record := raiseRecord(t, decode[struct{ Key []byte }](t, layout.Value).Key, format, "halted", budget)
			check(t, producer.ProduceSync(t.Context(), record).FirstErr())
			return record.Offset
		}
		// This shows that the next record differs from a good one by its number alone.
		raise(1, 200)
		eventually(t, "the raise", func() bool { return strings.Contains(string(s.get(t, "/v1/experiments/halted")), `"budget":200`) })

		cause := fmt.Sprintf("offset %d: a control record has format 255", raise(255, 300))
		wantHalted := func(s *service) {
			s.Await(`level=ERROR .*` + cause)
			for _, path := range []string{"/readyz", "/v1/experiments/halted"} {
				eventually(t, path+" to give the cause", func() bool {
					code, reply, err := programtest.Call(t.Context(), operatorToken, http.MethodGet, s.url+path, nil)
					if err != nil || code != http.StatusServiceUnavailable {
						t.Fatalf("%s answers %s with %d %s, %v", s.build.name, path, code, reply, err)
					}
					return strings.Contains(string(reply), cause)
				})
			}
			eventually(t, "the metric to count the halt", func() bool { return s.metric(t, "partitions_halted") == 1 })
			s.end(t, syscall.SIGTERM)
		}
		wantHalted(s)
		// Had the record been applied or skipped, the store or the snapshot would stand past it, and these would go on.
		wantHalted(release.launch(t, s.data, variables))
		wantHalted(release.launch(t, t.TempDir(), variables))
		wantHalted(tree.launch(t, s.data, variables))
		if rejected := published(t, c, "rejected"); len(rejected) > 0 {
			t.Errorf("the record was rejected: %s", rejected[0].Value)
		}
	})
}
