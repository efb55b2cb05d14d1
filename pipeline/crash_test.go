package pipeline

import (
	"encoding/json"
	"flag"
	"fmt"
	"math/rand/v2"
	"sync"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/pipeline/internal/control"
	"github.com/bestbasis/bestbasis/pipeline/internal/durable"
	"github.com/bestbasis/bestbasis/pipeline/internal/transport"
	"github.com/bestbasis/bestbasis/state"
)

var crashSeed = flag.Uint64("crash-seed", 1, "the seed of the crash simulations")

// fragileDisk loses power just before its write number crashAt, keeping some of what was not synced.
type fragileDisk struct {
	mu      sync.Mutex
	files   *vfs.MemFS
	writes  int
	crashAt int
	remains *vfs.MemFS
}

func (d *fragileDisk) open() *state.Store {
	watch := errorfs.InjectorFunc(func(op errorfs.Op) error {
		d.mu.Lock()
		defer d.mu.Unlock()
		if op.Kind.ReadOrWrite() == errorfs.OpIsWrite {
			if d.writes++; d.writes == d.crashAt {
				rng := rand.New(rand.NewPCG(*crashSeed, uint64(d.crashAt)))
				d.remains = d.files.CrashClone(vfs.CrashCloneCfg{UnsyncedDataPercent: 50 * rng.IntN(3), RNG: rng})
			}
		}
		return nil
	})
	return check(state.Open("data", state.Options{FS: errorfs.Wrap(d.files, watch), Logger: quiet}))
}

func (d *fragileDisk) crashed() bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.remains != nil
}

// reboot is for after the store has been closed.
func (d *fragileDisk) reboot() { d.files, d.remains = d.remains, nil }

// cluster is a whole deployment in one goroutine: a log of two homes and a partition added later,
// a store, and a platform. Its generator decides what happens next.
type cluster struct {
	t        *testing.T
	rng      *rand.Rand
	messy    bool
	disk     *fragileDisk
	store    *state.Store
	machines [3]*durable.Engine
	log      [3][][]byte

	requests map[string]string
	results  map[string]*Status
	inFlight [][]byte
}

const clusterHomes = 2

var clusterSpecs = []string{
	twoGroups + "seed: 2\nrounds: {min_size: 30, growth: 1, in_flight: 2}",
	attributed + "seed: 3\nrounds: {min_size: 30, growth: 1}",
}

func (c *cluster) boot() {
	c.store = c.disk.open()
	for number := range c.machines {
		c.machines[number] = check(durable.Open(number, transport.Layout{Homes: clusterHomes, Key: testKey}, check(c.store.Partition(number))))
	}
}

// some is all of n in a tidy run, and at least one in a messy one.
func (c *cluster) some(n int) int {
	if !c.messy || n == 0 || c.rng.IntN(2) == 0 {
		return n
	}
	return 1 + c.rng.IntN(n)
}

func (c *cluster) sometimes() bool { return c.messy && c.rng.IntN(4) == 0 }

func (c *cluster) apply(number int) {
	m := c.machines[number]
	from := int(check(c.store.Partition(number)).Position().Next)
	to := from + c.some(len(c.log[number])-from)
	if c.sometimes() {
		from = c.rng.IntN(from + 1)
	}
	check(m.Apply(batchOf(number, int64(from), c.log[number][from:to])))
}

func (c *cluster) send(number int) {
	store := check(c.store.Partition(number))
	messages := check(store.Outbox(1 << 30))
	messages = messages[:c.some(len(messages))]
	for _, m := range messages {
		switch m.Topic {
		case transport.Observations:
			c.log[m.Partition] = append(c.log[m.Partition], m.Value)
		case transport.Requests:
			c.serve(m.Value)
		case transport.Results:
			c.results[m.Key] = new(Status)
			equal(c.t, "reading a result", json.Unmarshal(m.Value, c.results[m.Key]), nil)
		default:
			c.t.Fatalf("rejected: %s", m.Value)
		}
	}
	// Otherwise the acknowledgement was lost.
	if len(messages) > 0 && !c.sometimes() {
		equal(c.t, "marking as sent", store.Sent(len(messages)), nil)
	}
}

func (c *cluster) serve(message []byte) {
	var q Request
	equal(c.t, "reading a request", json.Unmarshal(message, &q), nil)
	if q.Type != "request" {
		return
	}
	place := fmt.Sprint(q.Arm, q.Round)
	if before, repeat := c.requests[place]; repeat {
		equal(c.t, "a repeated request", string(message), before)
		return
	}
	c.requests[place] = string(message)
	for i, reward := range rewardsFor(*crashSeed, q, max(groupMeans[q.Arm], pairMeans[q.Arm])) {
		id := fmt.Sprint(place, "/", i)
		messages := []object{{"request": q.Request, "id": id, "reward": reward}}
		if q.Experiment == "pair" {
			messages = []object{exposure(q, id, 0), conversion(id, time.Minute)}[:1+int(reward)]
		}
		for _, m := range messages {
			m["experiment"] = q.Experiment
			c.inFlight = append(c.inFlight, check(json.Marshal(m)))
		}
	}
}

// deliver moves messages into the log: in a messy run in any order, to any partition, and some of them twice.
func (c *cluster) deliver() {
	for range c.some(len(c.inFlight)) {
		i, number := 0, 0
		if c.messy {
			i, number = c.rng.IntN(len(c.inFlight)), c.rng.IntN(len(c.log))
		}
		c.log[number] = append(c.log[number], c.inFlight[i])
		if !c.sometimes() {
			c.inFlight = append(c.inFlight[:i], c.inFlight[i+1:]...)
		}
	}
}

// tick lets a window pass once nothing is on its way, as the barrier and the grace period see to.
func (c *cluster) tick() {
	for number := range c.machines {
		if store := check(c.store.Partition(number)); len(c.inFlight) > 0 || store.Unsent() > 0 || int(store.Position().Next) < len(c.log[number]) {
			return
		}
	}
	home := transport.Home([]byte("pair"), clusterHomes)
	h := c.machines[home].View()
	tick := &control.Command{Kind: control.Tick, Clock: h.Clock + (65 * time.Minute).Milliseconds(), Ticks: h.Ticks, Upto: h.Seq}
	c.log[home] = append(c.log[home], testKey.Seal(home, tick)...)
}

func simulateCluster(t *testing.T, messy bool, crashAt int) *cluster {
	c := &cluster{
		t: t, rng: rand.New(rand.NewPCG(*crashSeed, 0)), messy: messy, disk: &fragileDisk{files: vfs.NewCrashableMem(), crashAt: crashAt},
		requests: map[string]string{}, results: map[string]*Status{},
	}
	for i, document := range clusterSpecs {
		create := createCommand(document)
		create.ID = commandID(uint64(i))
		home := transport.Home([]byte(create.Name), clusterHomes)
		c.log[home] = append(c.log[home], testKey.Seal(home, &create)...)
	}
	c.boot()
	for steps := 0; len(c.results) < len(clusterSpecs); steps++ {
		if steps > 100_000 {
			t.Fatal("the experiments do not end")
		}
		switch number := c.rng.IntN(len(c.log)); c.rng.IntN(8) {
		case 0, 1:
			c.apply(number)
		case 2, 3, 4:
			c.send(number)
		case 5, 6:
			c.deliver()
		default:
			c.tick()
		}
		if c.disk.crashed() {
			_ = c.store.Close()
			c.disk.reboot()
			c.boot()
		}
	}
	equal(t, "closing", c.store.Close(), nil)
	return c
}

// A failure names its write. Run it again with -run and -crash-seed.
func TestCrashAtEveryWrite(t *testing.T) {
	t.Parallel()
	want := simulateCluster(t, false, 0).results
	equal(t, "undisturbed", []string{want["groups"].State, want["pair"].State}, []string{api.Done, api.Done})
	writes := simulateCluster(t, true, 0).disk.writes
	t.Logf("%d writes", writes)
	for crashAt := range writes + 1 {
		t.Run(fmt.Sprintf("seed=%d,write=%d", *crashSeed, crashAt), func(t *testing.T) {
			for name, got := range simulateCluster(t, true, crashAt).results {
				sameResult(t, got, want[name])
			}
		})
	}
}

// This platform never sends again what was acknowledged, and treats a unit as it was first told to.
func TestAcknowledgedWritesSurviveACrashAtEveryWrite(t *testing.T) {
	t.Parallel()
	run := func(t *testing.T, crashAt int) (writes int) {
		disk := &fragileDisk{files: vfs.NewCrashableMem(), crashAt: crashAt}
		store := disk.open()
		s, stop := start(t, store)
		// call repeats what the crash cut off: whatever came back after it was never heard.
		call := func(work func()) {
			for work(); disk.crashed(); work() {
				stop()
				_ = store.Close()
				disk.reboot()
				store = disk.open()
				s, stop = start(t, store)
			}
		}
		call(func() { mustCreate(t, s, twoArms+"rounds: {min_size: 8}\nbudget: 8") })
		sums := map[string]float64{}
		for unit := range 8 {
			var first, again Assignment
			call(func() { first = check(s.Assign(t.Context(), "pair", fmt.Sprint(unit), "")) })
			call(func() {
				check(s.Observe(t.Context(), fmt.Appendf(nil, `{"experiment":"pair","id":"%d","reward":%d}`, unit, unit%2)))
			})
			call(func() { again = check(s.Assign(t.Context(), "pair", fmt.Sprint(unit), "")) })
			equal(t, "assignment", again, first)
			sums[*first.Arm] += float64(unit % 2)
		}
		var st *Status
		call(func() { st = check(s.Status(t.Context(), "pair")) })
		for _, arm := range st.Arms {
			equal(t, "arm "+arm.ID, []any{arm.Count, arm.Mean}, []any{int64(4), sums[arm.ID] / 4})
		}
		stop()
		equal(t, "closing", store.Close(), nil)
		return disk.writes
	}
	for crashAt := range run(t, 0) {
		t.Run(fmt.Sprint("write=", crashAt+1), func(t *testing.T) { run(t, crashAt+1) })
	}
}
