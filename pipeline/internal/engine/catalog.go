package engine

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"time"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/pipeline/internal/control"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine/kv"
	"github.com/bestbasis/bestbasis/solver"
)

// idleLife is how long an experiment that nobody uses stays in memory.
const idleLife = 10 * time.Minute

// catalog knows a partition's experiments by name, and keeps those in use in memory.
type catalog struct {
	turn *turn
	// Under listingKeys stands a name, and under experimentKeys a creation in eight bytes.
	listingKeys, experimentKeys kv.Key
	listings                    map[string]*listing
	loaded                      map[string]*experiment
}

// listing is what a list needs, so that a restart loads no experiment before it is used.
type listing struct {
	// Creation tells an experiment from others that have had its name.
	Creation uint64      `cbor:"1,keyasint"`
	Summary  api.Summary `cbor:"2,keyasint"`
	// Starved joins the warnings at StarvedFrom, unless something arrives first.
	Starved     *api.Warning `cbor:"3,keyasint,omitempty"`
	StarvedFrom int64        `cbor:"4,keyasint,omitempty"`

	key kv.Key
	// loads counts the times that the experiment has come into memory.
	loads int
}

func loadCatalog(t *turn, space *kv.Space) *catalog {
	c := &catalog{turn: t, listingKeys: space.Claim('n'), experimentKeys: space.Claim('e'), listings: map[string]*listing{}, loaded: map[string]*experiment{}}
	for name, value := range c.listingKeys.All() {
		l := &listing{key: c.listingKeys.With(name...)}
		l.key.Decode(value, l)
		c.listings[string(name)] = l
	}
	return c
}

func (c *catalog) newExperiment(t *turn, l *listing) *experiment {
	return newExperiment(t, l, &kv.Space{Key: t.Root().With(c.experimentKeys.Bytes()...).With(binary.BigEndian.AppendUint64(nil, l.Creation)...)})
}

func (c *catalog) enter(e *experiment) {
	c.loaded[e.spec.Name] = e
	e.listing.loads++
}

// find returns nil if there is no such experiment, or if it cannot be read, which fails the batch.
func (c *catalog) find(name []byte) *experiment {
	e := c.loaded[string(name)]
	if e == nil {
		l := c.listings[string(name)]
		if l == nil {
			return nil
		}
		e = c.newExperiment(c.turn, l)
		if err := e.load(); err != nil {
			c.turn.Fail(fmt.Errorf("the experiment %q cannot be loaded: %w", name, err))
		}
		if c.turn.Err() != nil {
			return nil
		}
		c.enter(e)
		if e.cold = len(e.spec.Arms) >= coldArms; e.cold && e.running() {
			c.turn.effects.Cold = append(c.turn.effects.Cold, e.spec.Name)
		}
	}
	e.idleSince = time.Time{}
	return e
}

// about passes the named experiment to work, if there is one.
func (c *catalog) about(name string, work func(*experiment) Answer) Answer {
	e := c.find([]byte(name))
	if e == nil {
		return Refuse(ErrNotFound, "there is no experiment %.120q", name)
	}
	return work(e)
}

func (c *catalog) create(command *control.Command) Answer {
	s := new(api.Spec)
	if err := json.Unmarshal(command.Spec, s); err != nil {
		c.turn.Fail(fmt.Errorf("the spec of %q cannot be read: %w", command.Name, err))
		return Answer{}
	}
	// To refuse it would leave this instance without an experiment that a newer one has.
	if command.Rules > solver.NewestRules {
		c.turn.Fail(fmt.Errorf("%q follows planning rules %d, and this build has up to %d; use a newer bestbasis", s.Name, command.Rules, solver.NewestRules))
		return Answer{}
	}
	if existing := c.find([]byte(s.Name)); existing != nil {
		if s.Seed == nil {
			s.Seed = existing.spec.Seed
		}
		if !bytes.Equal(c.turn.json(s), c.turn.json(existing.created())) {
			return Refuse(ErrConflict, "the experiment %q exists with another spec; choose another name, or delete it first", s.Name)
		}
		return Answer{}
	}
	if s.Seed == nil {
		s.Seed = &command.Seed
	}
	l := &listing{Creation: binary.BigEndian.Uint64(command.ID[:]), key: c.listingKeys.With([]byte(s.Name)...)}
	e := c.newExperiment(c.turn, l)
	if err := e.begin(s, command); err != nil {
		return Refuse(ErrInvalid, "%v", err)
	}
	c.listings[s.Name] = l
	c.enter(e)
	return Answer{Created: true}
}

func (c *catalog) remove(e *experiment) {
	e.cancelAll()
	e.removed = true
	e.space.DeleteAll()
	e.space.Scrub()
	e.listing.key.Delete()
	e.listing.key.Scrub()
	delete(c.listings, e.spec.Name)
	delete(c.loaded, e.spec.Name)
}

// ring passes an alarm to its experiment, unless that has been deleted.
func (c *catalog) ring(a alarm) bool {
	if l := c.listings[string(a.name)]; l == nil || l.Creation != a.creation {
		return true
	}
	e := c.find(a.name)
	if e == nil {
		return false
	}
	e.touch()
	return e.ring(a)
}

func (c *catalog) list(now time.Time) (summaries []api.Summary) {
	for _, l := range c.listings {
		summary := l.Summary
		c.warnStarved(&summary, now)
		summaries = append(summaries, summary)
	}
	return summaries
}

// warnStarved adds the warning that depends on the time of asking.
func (c *catalog) warnStarved(s *api.Summary, now time.Time) {
	l := c.listings[s.Name]
	starved, from := l.Starved, l.StarvedFrom
	if e := c.loaded[s.Name]; e != nil && e.ledger.Requests() > maxWatched {
		starved, from = e.sampling.starved()
	}
	s.Warnings = append([]api.Warning{}, s.Warnings...)
	if starved != nil && s.State == api.Running && now.UnixMilli() >= from {
		s.Warnings = append(s.Warnings, *starved)
	}
}

// trim starts an experiment's idle time if a use has reset it, which spares each use a look at the time.
func (c *catalog) trim(now time.Time) {
	for name, e := range c.loaded {
		if e.idleSince.IsZero() {
			e.idleSince = now
		} else if now.Sub(e.idleSince) > idleLife {
			delete(c.loaded, name)
		}
		e.seen.Trim(now)
	}
}
