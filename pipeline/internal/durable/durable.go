// Package durable commits what an engine does to its partition of the store.
package durable

import (
	"time"

	"github.com/bestbasis/bestbasis/pipeline/internal/engine"
	"github.com/bestbasis/bestbasis/pipeline/internal/transport"
	"github.com/bestbasis/bestbasis/state"
)

// Engine is not safe for concurrent use, and must be thrown away after an error: its memory may be ahead of the store.
type Engine struct {
	*engine.Engine
	store *state.Partition
}

// Place is the configuration of the numbered partition's engine.
func Place(number int, layout transport.Layout) engine.Config {
	home := func(name []byte) int { return transport.Home(name, layout.Homes) }
	return engine.Config{Partition: number, Home: home, Key: layout.Key, Polled: layout.Polled}
}

// Open loads the numbered partition.
func Open(number int, layout transport.Layout, store *state.Partition) (*Engine, error) {
	batch := store.Begin()
	defer batch.Close()
	g, err := engine.Open(Place(number, layout), batch)
	return &Engine{g, store}, err
}

// Apply makes one synced write of all that the records do: the keys, the messages to send and the position after them.
// It passes over those that have been applied before.
func (d *Engine) Apply(records transport.Batch) (engine.Effects, error) {
	position := d.store.Position()
	if records.Next() <= position.Next {
		return engine.Effects{}, nil
	}
	batch := d.store.Begin()
	defer batch.Close()
	effects, err := d.Engine.Apply(batch, position.Epoch, func(yield func(int64, []byte) bool) {
		for offset, record := range records.Records() {
			if offset >= position.Next && !yield(offset, record) {
				return
			}
		}
	})
	if err != nil {
		return effects, err
	}
	for _, m := range effects.Messages {
		batch.Send(state.Message(m))
	}
	return effects, records.Commit(d.store, batch)
}

// Run reads for a Preload, from what has been committed. The engine may be in use meanwhile.
func Run(p *engine.Preload, store *state.Partition) {
	batch := store.Begin()
	defer batch.Close()
	p.Run(batch)
}

// Ask answers a query from what has been committed.
func (d *Engine) Ask(query engine.Query, name, cursor string, now time.Time, strata ...string) (engine.Answer, error) {
	batch := d.store.Begin()
	defer batch.Close()
	return d.Engine.Ask(batch, query, name, cursor, now, strata...)
}
