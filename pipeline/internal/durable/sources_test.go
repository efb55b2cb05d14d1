package durable_test

import (
	"maps"
	"slices"
	"time"

	"github.com/klauspost/compress/s2"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/pipeline/internal/control"
	"github.com/bestbasis/bestbasis/pipeline/internal/enginetest"
	"github.com/bestbasis/bestbasis/pipeline/internal/observation"
)

// The reader of the platform's own topics. It looks at a home that may be behind its journal, as a former owner's is.

var (
	views   = control.Source{Name: "views", Kind: observation.Exposure}
	clicks  = control.Source{Name: "clicks", Kind: observation.Conversion, Nameless: true}
	orders  = control.Source{Name: "orders", Kind: observation.Conversion}
	rewards = control.Source{Name: "rewards", Kind: observation.Reward}
	sources = []control.Source{views, clicks, orders, rewards}
)

// connect adds some sources to a home, or retires one.
func connect(c *cluster) {
	p := c.partitions[c.rng.IntN(homes)]
	if c.oneIn(6) {
		c.relay(p, control.Delivery{Source: pick(c.rng, sources...), Removes: true})
		return
	}
	for _, s := range filter(sources, func(control.Source) bool { return !c.oneIn(3) }) {
		c.say("add the source %s to partition %d", s.Name, p.number)
		c.writeDelivery(p, &control.Delivery{Source: s, Adds: true}, nil)
	}
	c.maybeAwait(p)
}

// advance moves the watermarks of a home's sources, with no events.
func advance(c *cluster) {
	for _, p := range c.partitions[:homes] {
		for _, s := range sources {
			c.relay(p, control.Delivery{Source: s})
		}
	}
}

// carries reports whether a source's mapper could make an observation.
func carries(s control.Source, o api.Observation) bool {
	kind, known := map[string]observation.Kind{"": observation.Reward, api.Exposure: observation.Exposure, api.Conversion: observation.Conversion}[o.Type]
	return known && kind == s.Kind && o.Experiment != "" && o.ID != "" && o.Count == 0
}

// divert sends what it can through the sources of a home, in any order of sources, and returns the rest.
func (c *cluster) divert(p *partition, observations []api.Observation) []api.Observation {
	for _, i := range c.rng.Perm(len(sources)) {
		s := sources[i]
		if p.sources[s.Name] == nil || s.Nameless && !c.listens(p) {
			continue
		}
		suits := func(o api.Observation) bool {
			return carries(s, o) && home(o.Experiment) == p.number && (!s.Nameless || !p.anyMayHaveForgotten(o.ID))
		}
		if events := filter(observations, suits); events != nil {
			observations = filter(observations, func(o api.Observation) bool { return !suits(o) })
			c.relay(p, control.Delivery{Source: s}, events...)
			// What one source has left for the next must be in the store.
			if c.oneIn(3) {
				reopen(c)
			}
		}
	}
	return observations
}

// listens reports whether a home surely takes nameless conversions, for all its experiments that join any.
// It does so for an ended one too, until that has forgotten its ids, and the model cannot tell when that is.
func (c *cluster) listens(p *partition) bool {
	c.catchUp(p)
	joining := filter(slices.Collect(maps.Values(p.experiments)), func(e *experiment) bool { return e.spec.Attribution != nil })
	return joining != nil && !slices.ContainsFunc(joining, (*experiment).finished)
}

// relay delivers events from where the home says that a source stands, with a watermark that may lag.
func (c *cluster) relay(p *partition, d control.Delivery, events ...api.Observation) {
	view := p.engine.View()
	known := view.Sources.Find(d.Source.Name)
	if known == nil {
		return
	}
	lag := pick(c.rng, 0, 0, 0, time.Millisecond, time.Hour)
	d.After, d.Audience = known.Taken, view.Sources.Audience
	d.Progress.Watermark = max(known.Progress.Watermark, timeOfDay(view.Clock)-lag.Milliseconds())
	c.say("deliver from %s to partition %d, which is at %d, with a lag of %v; retire it: %t; %s", d.Source.Name, p.number, p.position(), lag, d.Removes, c.describe(events))
	c.writeDelivery(p, &d, events).readerSaw = view.Seq
	c.maybeAwait(p)
}

func (c *cluster) writeDelivery(p *partition, d *control.Delivery, events []api.Observation) *record {
	command := control.Command{Kind: control.Deliver, Delivery: d, ID: p.nextID(), Time: timeOfDay(p.clock)}
	var messages []*message
	var bundle control.Bundle
	for i, o := range events {
		if d.Source.Nameless {
			o.Experiment = control.Nameless
		}
		// No partition of the journal has this number, so a rejection names the event alone.
		m := &message{Observation: o, partition: partitions + len(p.journal), offset: i}
		messages, bundle = append(messages, m), bundle.Add(control.Position{int64(m.partition), int64(m.offset)}, enginetest.Pack(m.encode()))
	}
	if bundle != nil {
		command.Packed = s2.EncodeSnappy(nil, bundle)
	}
	p.write(&command, messages...)
	return p.journal[len(p.journal)-1]
}
