package durable_test

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/klauspost/compress/s2"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/pipeline/internal/control"
	"github.com/bestbasis/bestbasis/pipeline/internal/durable"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine"
	"github.com/bestbasis/bestbasis/pipeline/internal/fragile"
	"github.com/bestbasis/bestbasis/pipeline/internal/transport"
	"github.com/bestbasis/bestbasis/state"
)

// The last partition is home to nothing, and only forwards.
const homes, partitions = 2, 3

var (
	key   = control.Key("0123456789abcdef0123456789abcdef")
	start = time.Date(2026, 3, 1, 10, 0, 0, 0, time.UTC)
)

// timeOfDay follows a partition's clock, as if the service were never down.
func timeOfDay(clock int64) int64 { return start.UnixMilli() + clock }

func home(name string) int { return transport.Home([]byte(name), homes) }

// cluster is a whole deployment in one goroutine. Its journal and topics lose nothing, as Kafka's do not.
type cluster struct {
	// rng belongs to the operation in hand.
	rng   *rand.Rand
	seen  coverage
	story []string

	disk       *fragile.Disk
	store      *state.Store
	partitions [partitions]*partition
	backup     []byte
	// idle is the time as Trim knows it.
	idle time.Time

	// published tells of each message that an engine has made for a platform whether it has been sent.
	published map[string]bool
	// requests goes by name, and results holds the text of each that the model has given.
	requests map[string]*request
	results  map[string]bool
	pools    map[string]pool
	// lastSplits has the split that each experiment sent last.
	lastSplits map[string][]byte
	// receive is the platform's end of the topics, if it listens.
	receive func(state.Message)
	// history holds the platform's messages.
	history []api.Observation
}

type partition struct {
	*model
	journal []*record
	store   *state.Partition
	engine  *durable.Engine
	// acknowledged is the offset up to which the journal has been told that its records are durable.
	acknowledged int
	// snapshots holds a whole one and those that built on it.
	snapshots [][]byte
}

// record is an entry of the journal, with what it means.
type record struct {
	value []byte
	// command is nil for a platform's record and for a forward.
	command  *control.Command
	messages []*message
	// readerSaw is how many records the home had applied when a delivery was made. A copy has 0, and is always out of date.
	readerSaw uint64
	// want is set when the record is first applied, and holds for every replay.
	want *prediction
}

// newCluster must be followed by boot, and in the end by shutDown.
func newCluster(seen coverage) *cluster {
	c := &cluster{
		seen: seen, disk: fragile.New(vfs.NewCrashableMem()), idle: start,
		published: map[string]bool{}, requests: map[string]*request{}, results: map[string]bool{}, pools: map[string]pool{},
		lastSplits: map[string][]byte{},
	}
	for number := range c.partitions {
		m := &model{number: number, experiments: map[string]*experiment{}, obeyed: map[control.ID]bool{}, seen: seen, pools: c.pools}
		m.sources, m.strays = map[string]*source{}, map[string][]*stray{}
		c.partitions[number] = &partition{model: m}
	}
	return c
}

func (c *cluster) say(format string, args ...any) {
	c.story = append(c.story, "      "+fmt.Sprintf(format, args...))
}

func (c *cluster) shutDown() {
	if store := c.store; store != nil {
		c.store = nil
		succeed(store.Close())
	}
}

// boot opens the store, again if the power fails meanwhile.
func (c *cluster) boot() {
	for c.store == nil || c.disk.Crashed() {
		if c.shutDown(); c.disk.Crashed() {
			c.say("the power is lost")
			c.seen.note("power lost")
		}
		c.store = must(c.disk.Open())
		for _, p := range c.partitions {
			p.store = must(c.store.Partition(p.number))
			if p.reopen(); p.position() < p.acknowledged {
				fail("partition %d acknowledged %d records, and has kept %d", p.number, p.acknowledged, p.position())
			}
		}
	}
}

// survived reports whether the power has held, and starts again if not.
func (c *cluster) survived() bool {
	if !c.disk.Crashed() {
		return true
	}
	c.boot()
	return false
}

// replaceDisk loses the store. What the new files lack comes from the journal.
func (c *cluster) replaceDisk(files *vfs.MemFS) {
	c.shutDown()
	c.disk = fragile.New(files)
	for _, p := range c.partitions {
		p.acknowledged = 0
	}
	c.boot()
}

func (p *partition) reopen() {
	p.engine = must(durable.Open(p.number, transport.Layout{Homes: homes, Key: key}, p.store))
}

func (p *partition) position() int { return int(p.store.Position().Next) }

func (p *partition) ask(query engine.Query, name string) engine.Answer {
	a := must(p.engine.Ask(query, name, "", start)).Finished()
	if !a.Behind {
		return a
	}
	// The service would ask through the journal. This does so in a batch that is thrown away.
	batch, look := p.store.Begin(), &control.Command{Kind: control.Observe, Name: name, Query: string(query), Time: start.UnixMilli()}
	defer batch.Close()
	scratch := must(engine.Open(engine.Config{Partition: p.number, Key: key}, batch))
	return must(scratch.Apply(batch, 0, func(yield func(int64, []byte) bool) { yield(0, key.Seal(p.number, look)[0]) })).Answers[look.ID].Finished()
}

// command writes one to its experiment's home.
func (c *cluster) command(command control.Command, messages ...*message) *partition {
	p := c.partitions[home(command.Name)]
	command.ID, command.Time = p.nextID(), start.UnixMilli()
	p.write(&command, messages...)
	return p
}

func (p *partition) nextID() (id control.ID) {
	binary.BigEndian.PutUint64(id[:], uint64(len(p.journal)+1))
	return id
}

func (p *partition) write(command *control.Command, messages ...*message) {
	p.journal = append(p.journal, &record{value: key.Seal(p.number, command)[0], command: command, messages: messages})
}

// post sends observations as a caller who waits for the receipt, and produce as a platform on the journal.
func (c *cluster) post(name string, observations ...api.Observation) *partition {
	command := control.Command{Kind: control.Observe, Name: name}
	messages := make([]*message, len(observations))
	for i, o := range observations {
		messages[i] = &message{Observation: o}
		command.Messages = command.Messages.Add(control.Position{0, 0, int64(i)}, messages[i].encode())
	}
	return c.command(command, messages...)
}

func (p *partition) produce(observations ...api.Observation) {
	r := new(record)
	var lines [][]byte
	for i, o := range observations {
		m := &message{Observation: o, partition: p.number, offset: len(p.journal), index: i}
		r.messages, lines = append(r.messages, m), append(lines, m.encode())
	}
	r.value = bytes.Join(lines, []byte("\n"))
	p.journal = append(p.journal, r)
}

// deliver hands the engine a batch of the journal, which may begin with records that it has had.
func (c *cluster) deliver(p *partition, from, to int) {
	next := p.position()
	// An assignment names an arm. Once a reissue gives that arm a second request, only the lists around it tell which it took.
	var name string
	var before, after []api.Request
	for i := next; i < to && p.reissuing(); i++ {
		if r := p.journal[i]; r.want == nil && r.command != nil && r.command.Kind == control.Assign {
			if to = max(i, next+1); i == next {
				name = r.command.Name
				before = p.ask(engine.QueryRequests, name).Page.Requests
			}
		}
	}
	batch := transport.NewBatch(p.number, 0)
	for offset := from; offset < to; offset++ {
		batch = batch.Add(int64(offset), p.journal[offset].value)
	}
	effects := must(p.engine.Apply(transport.Batch(batch.Message(int64(to)).Payload)))
	if name != "" {
		after = p.ask(engine.QueryRequests, name).Page.Requests
	}
	records := p.journal[min(next, to):to]
	for _, r := range records {
		if r.want != nil {
			c.seen.note("replay")
			continue
		}
		r.want = p.apply(r, func(i int, q *request) bool {
			arm := effects.Answers[r.command.ID].Assignment.Arm
			return arm != nil && *arm == q.Arm && (name == "" || i < 0 || i < len(before) && (i >= len(after) || before[i] != after[i]))
		})
	}
	c.checkEffects(records, effects)
	p.checkSplits(records, effects)
	if c.survived() {
		p.acknowledged = max(p.acknowledged, to)
	}
}

func (m *model) reissuing() bool {
	for _, e := range m.experiments {
		for _, q := range e.requests {
			if q.reissue && q.room() > 0 {
				return true
			}
		}
	}
	return false
}

// send publishes the oldest messages of an outbox, and notes that it has unless the broker's reply is lost.
func (c *cluster) send(p *partition, count int, replyLost bool) {
	for _, m := range must(p.store.Outbox(1 << 30))[:count] {
		if m.Topic == engine.Observations {
			c.forward(m)
			continue
		}
		if _, made := c.published[string(m.Value)]; !made {
			fail("the outbox holds what no batch made: %s", m.Value)
		}
		if bytes.HasPrefix(m.Value, []byte(splitPrefix)) {
			c.lastSplits[m.Key] = m.Value
		}
		if c.published[string(m.Value)] = true; c.receive != nil {
			c.receive(m)
		}
	}
	if count > 0 && !replyLost {
		succeed(p.store.Sent(count))
	}
	c.survived()
}

// forward finds the messages that a forward carries, so that the model can take each once.
func (c *cluster) forward(m state.Message) {
	command := must(key.Open(m.Partition, m.Value))
	if command.Packed != nil {
		command.Messages = must(s2.Decode(nil, command.Packed))
	}
	r := &record{value: m.Value}
	for at := range command.Messages.All() {
		o := c.partitions[command.Source].journal[at[1]].messages[at[2]]
		if r.messages = append(r.messages, o); o.taken {
			c.seen.note("repeated forward")
		}
	}
	p := c.partitions[m.Partition]
	p.journal = append(p.journal, r)
}

func (c *cluster) catchUp(p *partition) {
	for tries := 0; p.position() < len(p.journal); tries++ {
		if tries > len(p.journal)+10 {
			fail("partition %d stays at offset %d", p.number, p.position())
		}
		c.deliver(p, p.position(), len(p.journal))
	}
}

func (p *partition) busy() bool { return p.position() < len(p.journal) || p.store.Unsent() > 0 }

// drain applies and sends all that there is.
func (c *cluster) drain() {
	for range 10 {
		busy := filter(c.partitions[:], (*partition).busy)
		if len(busy) == 0 {
			return
		}
		for _, p := range busy {
			c.catchUp(p)
			c.send(p, p.store.Unsent(), false)
		}
	}
	fail("the partitions do not come to rest")
}

// tick moves a clock as the service does: it reads the view, waits for the backlog, and then writes.
func (c *cluster) tick(p *partition, by time.Duration) {
	view := p.engine.View()
	c.drain()
	clock := view.Clock + by.Milliseconds()
	p.write(&control.Command{Kind: control.Tick, Time: timeOfDay(clock), Clock: clock, Ticks: view.Ticks, Upto: view.Seq})
	c.catchUp(p)
}

func decode[T any](data []byte) (value T) {
	succeed(json.Unmarshal(data, &value))
	return value
}
