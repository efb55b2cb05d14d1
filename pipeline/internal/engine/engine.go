package engine

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash"
	"iter"
	"runtime/debug"
	"time"

	"github.com/bestbasis/bestbasis/pipeline/internal/control"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine/kv"
	"github.com/bestbasis/bestbasis/pipeline/internal/observation"
)

// Config places an engine in its journal.
type Config struct {
	Partition int
	// Home gives the partition that an experiment lives on.
	Home func(name []byte) int
	Key  control.Key
	// Polled says that no topic takes requests, so that they need no messages.
	Polled bool
}

// Engine is one partition's experiments. It is not safe for concurrent use, and must be thrown away after an error.
type Engine struct {
	turn     *turn
	head     partitionHead
	headKey  kv.Key
	catalog  *catalog
	intake   *intake
	commands *commands
}

// partitionHead is what a partition stores besides its experiments.
type partitionHead struct {
	clockHead
	// Forwarded holds the position of the last message taken from each other partition.
	Forwarded map[int]control.Position `cbor:"5,keyasint,omitempty"`
}

// turn is what the parts of an engine share while they apply a batch.
type turn struct {
	kv.Store
	Config
	clock   *clock
	sources *sources
	effects Effects
	actor   actor
	// touched lists the experiments to save with the batch, and reviews those whose result the record in hand may have changed.
	touched, reviews []*experiment
	// These are kept from one name or request to the next.
	signer  hash.Hash
	scratch []byte
}

func (t *turn) tableSecret() uint64 { return binary.BigEndian.Uint64(t.Key.Sign("ids")) }

// Open reads what a restart needs. Experiments are loaded when they are first used.
func Open(config Config, batch kv.Batch) (*Engine, error) {
	t := &turn{Config: config}
	g := &Engine{turn: t, head: partitionHead{Forwarded: map[int]control.Position{}}}
	return g, g.turn.within(batch, func() {
		space := &kv.Space{Key: t.Root()}
		g.headKey = space.Claim('h')
		g.headKey.Load(&g.head)
		t.clock = loadClock(space, &g.head.clockHead)
		g.catalog = loadCatalog(t, space)
		g.intake = &intake{turn: t, catalog: g.catalog, taken: g.head.Forwarded, forwards: map[int]control.Bundle{}}
		t.sources = loadSources(t, space, g.catalog, g.intake)
		g.commands = newCommands(t, space, g.catalog, g.intake)
	})
}

func (t *turn) within(batch kv.Batch, work func()) (err error) {
	t.Batch = batch
	defer func() {
		// A bug that one record triggers must stop its partition loudly, and not every partition at each restart.
		if cause := recover(); cause != nil {
			batch.Fail(fmt.Errorf("an internal error, which is a bug to report: %v\n%s", cause, debug.Stack()))
		}
		t.Batch, err = nil, batch.Err()
	}()
	work()
	return nil
}

// Apply writes to the batch all that the records change. Each comes with its offset, in the partition's epoch.
func (g *Engine) Apply(batch kv.Batch, epoch int64, records iter.Seq2[int64, []byte]) (Effects, error) {
	t := g.turn
	t.effects = Effects{Answers: map[control.ID]Answer{}}
	err := g.turn.within(batch, func() {
		for offset, record := range records {
			if g.applyRecord(control.Position{epoch, offset}, record); batch.Err() != nil {
				return
			}
		}
		g.intake.sendForwards()
		for _, e := range t.touched {
			e.save()
		}
		t.sources.save()
		g.headKey.Save(&g.head)
	})
	effects := t.effects
	t.effects, t.touched = Effects{}, nil
	return effects, err
}

func (g *Engine) applyRecord(at control.Position, record []byte) {
	t := g.turn
	t.clock.Seq++
	t.effects.Records++
	if !control.Is(record) {
		g.intake.takeProduced(at, record)
	} else if command, err := t.Key.Open(t.Partition, record); err == nil {
		defer func() { t.actor = actor{} }()
		g.commands.apply(command)
	} else if errors.Is(err, control.ErrForged) {
		t.effects.Verdicts[observation.Rejected]++
		g.intake.publishRejection(t.Partition, at, nil, record, err)
	} else {
		t.Fail(fmt.Errorf("offset %d: %w", at[1], err))
	}
	for _, e := range t.reviews {
		e.reporter.publishResult()
	}
	t.reviews = t.reviews[:0]
}

// Query names a question that changes nothing. The names travel between instances.
type Query string

// The queries. All but the first are about one experiment.
const (
	QueryList     Query = "list"
	QueryStatus   Query = "status" // Its cursor names the last restore.
	QueryRequests Query = "requests"
	QueryExport   Query = "export"
	QuerySplit    Query = "split"
	QueryUnits    Query = "units"
	QueryUnit     Query = "unit" // Its cursor is the unit's id.
	QueryAudit    Query = "audit"
)

// Ask answers a query, reading from the batch. Now is for the warnings that depend on the time of asking.
// Strata, if any, are the only ones whose units it may show.
func (g *Engine) Ask(batch kv.Batch, query Query, name, cursor string, now time.Time, strata ...string) (a Answer, err error) {
	err = g.turn.within(batch, func() {
		if query == QueryList {
			a.Summaries = g.catalog.list(now)
			return
		}
		a = g.catalog.about(name, func(e *experiment) Answer {
			if e.books.behind(query) {
				return Answer{Behind: true}
			}
			return g.catalog.ask(e, query, cursor, now, strata)
		})
	})
	return a, err
}

func (c *catalog) ask(e *experiment, query Query, cursor string, now time.Time, strata []string) Answer {
	switch query {
	case QueryStatus:
		st := e.reporter.status()
		c.warnStarved(&st.Summary, now)
		if h := &e.head; cursor != "" && cursor != h.Restore && h.Units > 0 && !h.Held && !e.closed() {
			st.Warnings = append(st.Warnings, e.heldWarning())
		}
		return Answer{Status: st}
	case QueryRequests:
		return e.reporter.requestPage(cursor)
	case QuerySplit:
		if s, ok := e.sampling.(*splitting); ok {
			return Answer{Split: s.published()}
		}
		return Refuse(ErrConflict, "the experiment has no split, since its sampling is %s", e.spec.Sampling)
	case QueryExport:
		return e.reporter.export()
	case QueryUnits:
		return e.books.unitPage(cursor, strata)
	case QueryUnit:
		return e.books.oneUnit(cursor, strata)
	case QueryAudit:
		return e.books.auditPage(cursor)
	}
	return Refuse(ErrUnavailable, "this instance does not know the query %q; it runs an older build", query)
}

// Trim frees the memory of what has been idle, between batches. It changes no state.
func (g *Engine) Trim(now time.Time) { g.catalog.trim(now) }

// View is what others may know of an engine without waiting for its batch.
type View struct {
	// Seq and Ticks count the records and the ticks applied.
	Seq, Ticks uint64
	// Clock is in milliseconds, and NextAlarm is the reading at which a tick is wanted, or Never.
	Clock, NextAlarm int64
	// Unstamped says that a wait needs a tick to start it.
	Unstamped bool
	// Experiments counts them by state.
	Experiments map[string]int
	// Sources is nil if the partition has none.
	Sources *SourcesView
}

// View describes the engine between batches.
func (g *Engine) View() *View {
	c := g.turn.clock
	v := &View{Seq: c.Seq, Ticks: c.Ticks, Clock: c.Clock, NextAlarm: c.nextAlarm, Unstamped: len(c.Unstamped) > 0, Experiments: map[string]int{}}
	v.Sources = g.turn.sources.describe()
	for _, l := range g.catalog.listings {
		v.Experiments[l.Summary.State]++
	}
	return v
}
