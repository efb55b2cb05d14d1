// Package audit keeps an experiment's audit trail: entries in the order made, each chained to the last by its hash.
package audit

import (
	"time"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine/kv"
)

// Trail holds the entries in the store.
//
// A record that a platform wrote to a topic has no time that can be trusted. Its entry waits, unchained and unseen,
// until the next record that has one.
type Trail struct {
	// Under entries stands a number. The head has a key of its own, which a build without trails leaves alone.
	entries, headKey kv.Key
	head             head
	changed          bool
}

type head struct {
	Length int64 `cbor:"1,keyasint"`
	// Hash is that of the last of the Sealed entries.
	Sealed int64  `cbor:"2,keyasint"`
	Hash   string `cbor:"3,keyasint"`
}

// Load reads the head.
func Load(space *kv.Space) *Trail {
	t := &Trail{entries: space.Claim('A'), headKey: space.Claim('T')}
	t.headKey.Load(&t.head)
	return t
}

// Save writes the head, if it has changed.
func (t *Trail) Save() {
	if t.changed {
		t.headKey.Save(&t.head)
		t.changed = false
	}
}

// Add appends an entry, and returns its number. Now is in milliseconds, or 0 to leave the time to [Trail.Date].
func (t *Trail) Add(e api.AuditEvent, now int64) int64 {
	t.Date(now)
	t.head.Length++
	e.Number, t.changed = t.head.Length, true
	if now != 0 {
		t.seal(&e, now)
	}
	t.key(e.Number).Save(&e)
	return e.Number
}

// Date gives the time to the entries that wait for one.
func (t *Trail) Date(now int64) {
	for now != 0 && t.Waits() {
		var e api.AuditEvent
		key := t.key(t.head.Sealed + 1)
		key.Load(&e)
		t.seal(&e, now)
		key.Save(&e)
	}
}

func (t *Trail) seal(e *api.AuditEvent, now int64) {
	e.Time = time.UnixMilli(now).UTC()
	e.Seal(t.head.Hash)
	t.head.Sealed, t.head.Hash, t.changed = t.head.Sealed+1, e.Hash, true
}

func (t *Trail) key(number int64) kv.Key { return t.entries.At(uint64(number)) }

// Waits reports whether some entries have no time yet.
func (t *Trail) Waits() bool { return t.head.Sealed < t.head.Length }

// Head covers the entries that have one.
func (t *Trail) Head() *api.AuditHead {
	return &api.AuditHead{Entries: t.head.Sealed, Hash: t.head.Hash}
}

// Page returns up to size of those, from the one after a number, and whether more follow.
func (t *Trail) Page(after uint64, size int) (events []api.AuditEvent, more bool) {
	events = []api.AuditEvent{}
	for _, value := range t.entries.All(after + 1) {
		var e api.AuditEvent
		if !t.entries.Decode(value, &e) || e.Number > t.head.Sealed {
			break
		}
		if len(events) == size {
			return events, true
		}
		events = append(events, e)
	}
	return events, false
}

// Redact takes the id, its salt and the reason out of sealed entries. Their hashes stay, and so the chain stays whole.
func (t *Trail) Redact(numbers []int64) {
	for _, number := range numbers {
		var e api.AuditEvent
		if key := t.key(number); key.Load(&e) {
			e.Unit, e.Salt, e.Reason = "", "", ""
			key.Save(&e)
			key.Scrub()
		}
	}
}
