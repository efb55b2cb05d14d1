//go:build kafka && linux

package e2e

import (
	"bufio"
	"context"
	"errors"
	"flag"
	"fmt"
	"math"
	"math/rand/v2"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/internal/programtest"
)

var comparedUnits = flag.Int("units", 20_000, "the units that the comparison with Kafka Streams measures, after as many have settled")

const (
	comparedArms   = 10
	comparedWindow = 2 * time.Second
)

// workload is a job that both the service and Kafka Streams do, on the same records.
type workload struct {
	name string
	// start creates the experiment "ads" for so many units. It returns the topics that it will write to, and the writer.
	start func(t *testing.T, c *cluster, units int) (s *service, topics []string, write writer)
}

// writer makes a visit's message, and any that comes later.
type writer func(v visit) (now, later *kgo.Record)

type visit struct {
	id      string
	arm     int
	time    int64
	clicked bool
}

var workloads = []workload{
	{"rewards", onRequests("", func(v visit, request string) (now, later string) {
		reward := 0
		if v.clicked {
			reward = 1
		}
		return fmt.Sprintf(`{"experiment":"ads","request":%q,"id":%q,"reward":%d}`, request, v.id, reward), ""
	})},
	{"join", onRequests(fmt.Sprintf("attribution: {window: %v}", comparedWindow), func(v visit, request string) (now, later string) {
		if v.clicked {
			later = fmt.Sprintf(`{"type":"conversion","experiment":"ads","id":%q,"time":%d}`, v.id, v.time+500)
		}
		return fmt.Sprintf(`{"type":"exposure","experiment":"ads","request":%q,"id":%q,"time":%d}`, request, v.id, v.time), later
	})},
	{"sources", onOwnTopics},
}

func comparedSpec(more string) string {
	spec := "name: ads\nepsilon: 0.0001\nconstraint: {type: uniform, k: 1}\n" + more + "\narms:\n"
	for arm := range comparedArms {
		spec += fmt.Sprintf("- id: ad-%d\n", arm)
	}
	return spec
}

// onRequests answers one round of requests on the observations topic, keyed by the experiment.
func onRequests(spec string, spell func(v visit, request string) (now, later string)) func(*testing.T, *cluster, int) (*service, []string, writer) {
	return func(t *testing.T, c *cluster, units int) (*service, []string, writer) {
		s := serve(t, c)
		s.create(comparedSpec(fmt.Sprintf("%s\nrounds: {min_size: %d}", spec, units)))
		requests, topic := s.requests("ads"), c.Topic("observations")
		record := func(value string) *kgo.Record {
			if value == "" {
				return nil
			}
			return &kgo.Record{Topic: topic, Key: []byte("ads"), Value: []byte(value)}
		}
		return s, []string{topic}, func(v visit) (*kgo.Record, *kgo.Record) {
			now, later := spell(v, requests[v.arm].Request)
			return record(now), record(later)
		}
	}
}

const comparedSources = `sources:
- {topic: %s, events: exposures, max_silence: 1s, fields: {experiment: value.test, split: value.split, arm: value.arm, id: value.id, time: value.time}}
- {topic: %s, events: conversions, max_silence: 1s, fields: {id: value.id, time: value.time}}`

// onOwnTopics serves one split, and writes to two topics keyed by user. They have as many partitions, so Kafka Streams joins them in place.
func onOwnTopics(t *testing.T, c *cluster, units int) (*service, []string, writer) {
	views, clicks, admin := c.Topic("views"), c.Topic("clicks"), kadm.NewClient(c.Client(t))
	created, err := admin.CreateTopics(t.Context(), 3, -1, nil, views, clicks)
	check(t, errors.Join(err, created.Error()))
	t.Cleanup(func() { _, _ = admin.DeleteTopics(context.Background(), views, clicks) })
	settings := filepath.Join(t.TempDir(), "settings.yaml")
	check(t, os.WriteFile(settings, fmt.Appendf(nil, comparedSources, views, clicks), 0o600))
	s := serveWith(t, c, []string{"BESTBASIS_CONFIG=" + settings})
	s.create(comparedSpec(fmt.Sprintf("sampling: split\nattribution: {window: %v, grace: 1s}\nrounds: {min_size: %d, refresh: 1s}", comparedWindow, units)))
	split := call[api.SplitMessage](s, http.MethodGet, "/v1/experiments/ads/split", nil).Pools[0].Split
	return s, []string{views, clicks}, func(v visit) (now, later *kgo.Record) {
		user := []byte("user-" + v.id[:8])
		if v.clicked {
			later = &kgo.Record{Topic: clicks, Key: user, Value: fmt.Appendf(nil, `{"type":"click","id":%q,"time":%d}`, v.id, v.time+500)}
		}
		view := fmt.Appendf(nil, `{"type":"exposure","test":"ads","split":%q,"arm":"ad-%d","id":%q,"time":%d}`, split, v.arm, v.id, v.time)
		return &kgo.Record{Topic: views, Key: user, Value: view}, later
	}
}

// traffic sends visits with random ids. One in twenty is clicked, and one in a hundred is sent twice.
type traffic struct {
	t        *testing.T
	producer *kgo.Client
	write    writer
	random   *rand.Rand
	// messages leaves out the repeats.
	units, rewards, messages int64
}

func (f *traffic) send(units int) {
	produce := func(r kgo.Record) {
		f.producer.Produce(f.t.Context(), &r, func(_ *kgo.Record, err error) {
			if err != nil {
				f.t.Error(err)
			}
		})
	}
	var delayed []kgo.Record
	for i := 1; i <= units; i++ {
		v := visit{
			id: fmt.Sprintf("%016x%016x", f.random.Uint64(), f.random.Uint64()), arm: i % comparedArms,
			time: 1_780_000_000_000 + f.units/comparedArms, clicked: f.random.IntN(20) == 0,
		}
		now, later := f.write(v)
		produce(*now)
		if f.units, f.messages = f.units+1, f.messages+1; v.clicked {
			f.rewards++
		}
		if later != nil {
			delayed, f.messages = append(delayed, *later), f.messages+1
		}
		if i%100 == 0 {
			delayed = append(delayed, *now)
		}
		if i%10_000 == 0 || i == units {
			for _, r := range delayed {
				produce(r)
			}
			delayed = nil
		}
	}
	check(f.t, f.producer.Flush(f.t.Context()))
}

// cost is what a process spent on the measured units, and the most memory that it had.
type cost struct {
	processor time.Duration
	megabytes int64
}

func peakMegabytes(ended *os.ProcessState) int64 {
	return ended.SysUsage().(*syscall.Rusage).Maxrss >> 10
}

// It fails only if a side's totals are wrong. The costs are for docs/speed.md.
func TestAgainstKafkaStreams(t *testing.T) {
	needTools(t, "mvn", "javac", "java")
	if os.Getenv("BESTBASIS_TEST_BROKERS") == "" {
		t.Skip("needs BESTBASIS_TEST_BROKERS")
	}
	classes, units := compileTally(t), *comparedUnits/comparedArms*comparedArms
	for _, w := range workloads {
		t.Run(w.name, func(t *testing.T) {
			c := programtest.NewCluster(t)
			s, topics, write := w.start(t, c, 2*units)
			f := &traffic{t: t, producer: c.Client(t, kgo.ProducerBatchCompression(kgo.NoCompression())), write: write, random: rand.New(rand.NewPCG(1, 1))}
			s.End(syscall.SIGTERM)
			s.workOff(f, units, false)
			ours := s.workOff(f, units, true)
			theirs := runTally(t, classes, c, topics, f)
			t.Logf("%d units: bestbasis %.1f s, %d MB; Kafka Streams %.1f s, %d MB; %.1f times the processor time", units,
				ours.processor.Seconds(), ours.megabytes, theirs.processor.Seconds(), theirs.megabytes, theirs.processor.Seconds()/ours.processor.Seconds())
		})
	}
}

// workOff runs the stopped service on a backlog of more units, until all have settled. The cost takes in its start and its last snapshot.
func (s *service) workOff(f *traffic, units int, last bool) cost {
	f.send(units)
	s.restart()
	var st *api.Status
	eventually(s.T, "the units to settle", func() bool {
		st = s.status("ads")
		return st.Samples == f.units || !last && st.Messages.Accepted == f.messages && st.Waiting.Windows == 0
	})
	var rewards float64
	for _, arm := range st.Arms {
		rewards += float64(arm.Count) * arm.Mean
	}
	if last && int64(math.Round(rewards)) != f.rewards {
		s.T.Errorf("the service counted %.0f rewards of %d", rewards, f.rewards)
	}
	s.End(syscall.SIGTERM)
	ended := s.Command.ProcessState
	return cost{ended.UserTime() + ended.SystemTime(), peakMegabytes(ended)}
}

// compileTally returns the class path of the job for Kafka Streams.
func compileTally(t *testing.T) string {
	dir := t.TempDir()
	classes := dir + string(os.PathListSeparator) + filepath.Join(dir, "*")
	for _, command := range [][]string{
		{"mvn", "-q", "-B", "-f", "testdata/streams/pom.xml", "-DoutputDirectory=" + dir, "org.apache.maven.plugins:maven-dependency-plugin:3.8.1:copy-dependencies"},
		{"javac", "-cp", classes, "-d", dir, "testdata/streams/Tally.java"},
	} {
		if output, err := exec.CommandContext(t.Context(), command[0], command[1:]...).CombinedOutput(); err != nil {
			t.Fatalf("%s: %v\n%s", command[0], err, output)
		}
	}
	return classes
}

// runTally has Kafka Streams read all the traffic, and measures the second half, by when its code is compiled and its stores are open.
func runTally(t *testing.T, classes string, c *cluster, topics []string, f *traffic) cost {
	dir := t.TempDir()
	java := exec.Command("java", append([]string{
		"-Xmx512m", "-XX:+UseParallelGC", "-Djava.io.tmpdir=" + dir, "-cp", classes,
		"Tally", strings.Join(c.Brokers, ","), dir, fmt.Sprint(comparedWindow.Milliseconds()),
	}, topics...)...)
	java.Stderr = os.Stderr
	printed, err := java.StdoutPipe()
	check(t, err)
	check(t, java.Start())
	var half, now struct{ units, rewards, millis int64 }
	for lines, moved := bufio.NewScanner(printed), time.Now(); err == nil && time.Since(moved) < patience && lines.Scan(); {
		before := now.units
		if _, err = fmt.Sscan(lines.Text(), &now.units, &now.rewards, &now.millis); now.units > before {
			moved = time.Now()
		}
		if now.units <= f.units/2 {
			half = now
		}
		if now.units >= f.units && now.rewards >= f.rewards {
			break
		}
	}
	_ = java.Process.Kill()
	_ = java.Wait() // It reports the kill.
	if err != nil || now.units != f.units || now.rewards != f.rewards {
		t.Fatalf("Kafka Streams counted %d units of %d, and %d rewards of %d: %v", now.units, f.units, now.rewards, f.rewards, err)
	}
	// The reading nearest to half way is a little early.
	millis := (now.millis - half.millis) * (f.units / 2) / (now.units - half.units)
	return cost{time.Duration(millis) * time.Millisecond, peakMegabytes(java.ProcessState)}
}
