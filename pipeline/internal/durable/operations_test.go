package durable_test

import (
	"bytes"
	"encoding/json"
	"io"
	"maps"
	"os"
	"slices"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/pipeline/internal/control"
	"github.com/bestbasis/bestbasis/pipeline/internal/fragile"
	"github.com/bestbasis/bestbasis/state"
)

type operation struct {
	weight int
	do     func(*cluster)
}

// To add an operation, add an entry here. It draws only from c.rng, and tells what it does with c.say.
// It must bear any state, since shrinking takes away what came before it: with nothing to act on, it just returns.
// If it writes a new kind of record, teach the model what that does.
var operations = map[string]operation{
	// What users do.
	"create":  {3, create},
	"observe": {8, observe},
	"fill":    {10, fill},
	"repeat":  {6, repeat},
	"spoil":   {6, spoil},
	"assign":  {6, assign},
	"report":  {4, report},
	"correct": {4, correct},
	"raise":   {4, raise},
	"change":  {6, change},
	"undo":    {2, undo},
	"stop":    {1, func(c *cluster) { c.administer("stop", control.Command{Kind: control.Stop}) }},
	"delete":  {1, func(c *cluster) { c.administer("delete", control.Command{Kind: control.Delete}) }},
	"inspect": {2, inspect},
	// What the service and its surroundings do.
	"tick":     {8, tick},
	"connect":  {2, connect},
	"advance":  {5, advance},
	"apply":    {6, apply},
	"send":     {6, send},
	"rewrite":  {2, rewrite},
	"reopen":   {3, reopen},
	"trim":     {2, trim},
	"crash":    {2, crash},
	"snapshot": {5, snapshot},
	"restore":  {2, restore},
	"backup":   {1, backup},
}

func create(c *cluster) {
	name := pick(c.rng, names...)
	document := drawSpec(c.rng, name)
	command := creation(document, c.rng.Uint64()>>11)
	if e := c.experiment(name); e != nil && c.oneIn(2) {
		document, command.Spec = name+" again, with the same spec", []byte(e.document)
	}
	c.say("create %s", document)
	c.maybeAwait(c.command(command))
}

func named(requests []*request) []*request {
	return filter(requests, func(q *request) bool { return q.Request.Request != "" })
}

// observe reports a unit or a total, for a request that may be full or closed.
func observe(c *cluster) {
	e := c.target(func(e *experiment) bool { return e.spec.Sampling != api.Active || len(named(e.requests)) > 0 })
	if e == nil {
		return
	}
	if e.splits() {
		c.submit(c.serveSplit(e, 1)...)
		return
	}
	if e.passive() {
		c.submit(c.serve(e, "", pick(c.rng, e.spec.Arms...).ID)...)
		return
	}
	requests := named(e.openRequests())
	if len(requests) == 0 || c.oneIn(4) {
		requests = named(e.requests)
	}
	if q := pick(c.rng, requests...); c.oneIn(4) {
		c.submit(c.total(e, q, 1+c.rng.Int64N(q.Count)))
	} else {
		c.submit(c.serve(e, q.Request.Request, q.Arm)...)
	}
}

// fill serves about a round, so that experiments get somewhere.
func fill(c *cluster) {
	const most = 24
	e := c.target(func(e *experiment) bool { return e.state == api.Running })
	if e == nil {
		return
	}
	var observations []api.Observation
	switch requests := e.openRequests(); {
	case e.passive():
		for range most {
			observations = append(observations, c.serve(e, "", pick(c.rng, e.spec.Arms...).ID)...)
		}
	case e.splits() && e.spec.Assignment == nil:
		observations = c.serveSplit(e, most)
	case e.splits() || e.concealed() || e.spec.Assignment != nil && e.spec.Algorithm == "adaptive" && !c.oneIn(4):
		p, units := c.partitions[e.number], 0
		for ; e.splits() && units < most/2; units++ {
			c.assign(e, c.newID(), e.poolOf(c.rng.IntN(len(e.spec.Arms))))
		}
		for _, q := range requests {
			for i := int64(0); i < q.room() && units < most; i, units = i+1, units+1 {
				c.assign(e, c.newID(), e.spec.Arms[q.arm].Group)
			}
		}
		c.say("assign %d units in %s, and apply all of partition %d", units, e.spec.Name, p.number)
		c.catchUp(p)
		observations = c.outcomes(e, units-pick(c.rng, 0, 0, units/3), func(a *assignee) bool { return a.open() && !a.settled })
	default:
		for _, q := range requests {
			single := min(q.room(), pick[int64](c.rng, 0, 6, 6))
			for range single {
				observations = append(observations, c.serve(e, q.Request.Request, q.Arm)...)
			}
			if q.room() > single {
				observations = append(observations, c.total(e, q, q.room()-single))
			}
		}
	}
	c.rng.Shuffle(len(observations), func(i, j int) { observations[i], observations[j] = observations[j], observations[i] })
	c.submit(observations...)
	// A split's round ends only by time.
	for i := 0; e.splits() && i < pick(c.rng, 0, 3, 4); i++ {
		c.say("apply and send everything, and tick partition %d on by 35m", e.number)
		c.tick(c.partitions[e.number], 35*time.Minute)
	}
}

// past draws a few of the observations that were sent before, more often the latest.
func (c *cluster) past() (observations []api.Observation) {
	recent := c.history[max(0, len(c.history)-pick(c.rng, 2, 20, 1<<20)):]
	for range min(len(recent), 1+c.rng.IntN(4)) {
		observations = append(observations, pick(c.rng, recent...))
	}
	return observations
}

func repeat(c *cluster) { c.submit(c.past()...) }

func spoil(c *cluster) {
	observations := c.past()
	for i, o := range observations {
		observations[i] = c.spoil(o)
	}
	c.submit(observations...)
}

func assign(c *cluster) {
	e := c.target(func(e *experiment) bool { return e.spec.Assignment != nil || c.oneIn(4) })
	if e == nil {
		return
	}
	id, group := c.newID(), e.poolOf(c.rng.IntN(len(e.spec.Arms)))
	if len(e.assigned) > 0 && c.oneIn(4) {
		id = pick(c.rng, slices.Sorted(maps.Keys(e.assigned))...)
	}
	if c.oneIn(8) {
		group = pick(c.rng, "", "z")
	}
	c.say("assign %s in %s, group %q", id, e.spec.Name, group)
	c.maybeAwait(c.assign(e, id, group))
}

func hasUnits(e *experiment) bool { return len(e.assigned) > 0 }

func report(c *cluster) {
	if e := c.target(hasUnits); e != nil {
		c.submit(c.outcomes(e, pick(c.rng, 1, 4), func(a *assignee) bool { return a.outcome == nil })...)
	}
}

// correct turns outcomes over, under revisions in no order. Many at once can undo a proof.
func correct(c *cluster) {
	e := c.target(hasUnits)
	if e == nil {
		return
	}
	observations := c.outcomes(e, pick(c.rng, 1, 3, 20), func(*assignee) bool { return true })
	for i, o := range observations {
		*o.Reward, observations[i].Revision = e.spec.Reward.Min+e.spec.Reward.Max-*o.Reward, c.rng.Int64N(4)
	}
	c.submit(observations...)
}

func raise(c *cluster) {
	e := c.target(func(e *experiment) bool { return e.state == api.Undecided || c.oneIn(2) })
	if e == nil {
		return
	}
	command := control.Command{Kind: control.Change, Name: e.spec.Name}
	if c.oneIn(3) {
		command.Epsilon = pick(c.rng, 0, 0.125, 0.625, 0.75, 1) * (e.spec.Reward.Max - e.spec.Reward.Min)
	} else {
		command.Budget = max(0, e.budget+pick[int64](c.rng, -1, 0, 1, 5, 20, 100))
	}
	c.say("raise %s to budget %d, epsilon %v", command.Name, command.Budget, command.Epsilon)
	c.maybeAwait(c.command(command))
}

// change mostly makes one change to the arms that can be made, and sometimes several at once.
func change(c *cluster) {
	e := c.target(func(e *experiment) bool { return e.state == api.Running || c.oneIn(2) })
	if e == nil {
		return
	}
	command, arms := control.Command{Kind: control.Change, Name: e.spec.Name}, api.ArmChange{}
	for range pick(c.rng, 1, 1, 1, 2, 3) {
		arm := pick(c.rng, e.spec.Arms...)
		if waiting := filter(e.spec.Arms, func(a api.Arm) bool { return e.states[a.ID] == paused }); waiting != nil && c.oneIn(2) {
			arms.Resume = append(arms.Resume, pick(c.rng, waiting...).ID)
			continue
		}
		switch c.rng.IntN(8) {
		case 0, 1:
			arms.Retire = append(arms.Retire, arm.ID)
		case 2, 3, 4:
			arms.Pause = append(arms.Pause, arm.ID)
		default:
			if arm.ID = pick(c.rng, "e", "f", "g", "h", "i"); arm.Group != "" && c.oneIn(2) {
				arm.Group = pick(c.rng, "v", "w")
			}
			arms.Add = append(arms.Add, arm)
		}
	}
	if command.Arms = must(json.Marshal(arms)); c.oneIn(8) {
		command.Budget = max(0, e.budget+pick[int64](c.rng, -1, 20))
	}
	c.say("change %s: %s, budget %d", command.Name, command.Arms, command.Budget)
	c.maybeAwait(c.command(command))
}

// undo resumes an experiment, often just after a stop.
func undo(c *cluster) {
	e := c.target(nil)
	if e == nil {
		return
	}
	if c.oneIn(3) {
		c.say("stop %s", e.spec.Name)
		c.command(control.Command{Kind: control.Stop, Name: e.spec.Name})
	}
	c.say("resume %s", e.spec.Name)
	c.maybeAwait(c.command(control.Command{Kind: control.Resume, Name: e.spec.Name}))
}

func (c *cluster) administer(verb string, command control.Command) {
	command.Name = pick(c.rng, names...)
	c.say("%s %s", verb, command.Name)
	c.maybeAwait(c.command(command))
}

func inspect(c *cluster) {
	p := c.partitions[c.rng.IntN(homes)]
	c.say("apply all of partition %d, and ask for its state", p.number)
	c.catchUp(p)
	p.checkState()
}

// tick mostly writes two: one starts the waits, and the next may end them.
func tick(c *cluster) {
	e := c.target(nil)
	if e == nil {
		return
	}
	by := pick[time.Duration](c.rng, 1, 10, 29, 30, 64, 65, 65, 120, 24*60) * time.Minute
	for _, by := range pick(c.rng, []time.Duration{by}, []time.Duration{0, by}, []time.Duration{0, by}) {
		c.say("apply and send everything, and tick partition %d on by %v", e.number, by)
		c.tick(c.partitions[e.number], by)
	}
}

// some is all of n half of the time, and else at least one.
func (c *cluster) some(n int) int {
	if n == 0 || c.oneIn(2) {
		return n
	}
	return 1 + c.rng.IntN(n)
}

func apply(c *cluster) {
	p := c.anyPartition()
	from := p.position()
	to := from + c.some(len(p.journal)-from)
	if c.oneIn(4) {
		from = c.rng.IntN(from + 1)
	}
	if from < to {
		c.say("deliver offsets %d to %d of partition %d, which is at %d", from, to-1, p.number, p.position())
		c.deliver(p, from, to)
	}
}

func send(c *cluster) {
	p := c.anyPartition()
	if count, replyLost := c.some(p.store.Unsent()), c.oneIn(3); count > 0 {
		c.say("send %d of partition %d's outbox; reply lost: %t", count, p.number, replyLost)
		c.send(p, count, replyLost)
	}
}

// rewrite puts a control record in the journal again, as a retry does.
func rewrite(c *cluster) {
	p := c.partitions[c.rng.IntN(homes)]
	records := filter(p.journal, func(r *record) bool {
		// These two may be applied twice. Their retries are among repeat and assign.
		return r.command != nil && r.command.Kind != control.Observe && r.command.Kind != control.Assign
	})
	if len(records) > 0 {
		r := pick(c.rng, records...)
		c.say("write offset %d of partition %d again", slices.Index(p.journal, r), p.number)
		p.write(r.command)
	}
}

func reopen(c *cluster) {
	c.say("reopen the engines")
	for _, p := range c.partitions {
		p.reopen()
	}
}

func trim(c *cluster) {
	idle := pick(c.rng, time.Minute, time.Hour)
	c.say("trim the engines, and again after %v", idle)
	for _, p := range c.partitions {
		p.engine.Trim(c.idle)
		p.engine.Trim(c.idle.Add(idle))
	}
	c.idle = c.idle.Add(idle)
}

func crash(c *cluster) {
	writes := c.rng.IntN(8)
	c.say("cut the power at write %d from now", writes)
	c.disk.CrashAt(writes, c.rng.Uint64())
	c.survived()
}

func snapshot(c *cluster) {
	whole := c.oneIn(5)
	c.say("snapshot the partitions; whole: %t", whole)
	for _, p := range c.partitions {
		s := p.store.Snapshot(whole)
		var encoded bytes.Buffer
		succeed(s.Encode(&encoded))
		if succeed(s.Close()); s.Whole {
			p.snapshots = nil
		}
		p.snapshots = append(p.snapshots, encoded.Bytes())
		c.checkSnapshots(p)
	}
	c.survived()
}

func (p *partition) restoreTo(store *state.Partition) {
	var snapshots []io.Reader
	for _, s := range p.snapshots {
		snapshots = append(snapshots, bytes.NewReader(s))
	}
	succeed(store.Restore(snapshots...))
}

// restore takes partitions back to their snapshots, or with none to the start of the journal.
func restore(c *cluster) {
	chosen := []*partition{c.anyPartition()}
	if c.oneIn(2) {
		c.say("move to an empty store")
		c.replaceDisk(vfs.NewCrashableMem())
		chosen = c.partitions[:]
	}
	for _, p := range chosen {
		c.say("restore partition %d from %d snapshots", p.number, len(p.snapshots))
		p.acknowledged = 0
		if p.restoreTo(p.store); c.survived() {
			p.reopen()
		}
		if len(p.snapshots) > 1 {
			c.seen.note("incremental snapshot restored")
		}
	}
}

// backup takes one, or goes back to the one that it took.
func backup(c *cluster) {
	if c.backup == nil {
		c.say("take a backup")
		var archive bytes.Buffer
		if succeed(c.store.Backup(&archive)); c.survived() {
			c.backup = archive.Bytes()
		}
		return
	}
	c.say("restore the backup")
	c.seen.note("backup restored")
	dir, files := must(os.MkdirTemp("", "backup")), vfs.NewCrashableMem()
	defer os.RemoveAll(dir)
	succeed(state.Restore(dir, bytes.NewReader(c.backup)))
	must(vfs.Clone(vfs.Default, files, dir, fragile.Dir, vfs.CloneSync))
	root := must(files.OpenDir(""))
	succeed(root.Sync())
	succeed(root.Close())
	c.backup = nil
	c.replaceDisk(files)
}
