package engine

import (
	"cmp"
	"encoding/binary"
	"encoding/hex"
	"slices"
	"strings"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/pipeline/internal/control"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine/audit"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine/dedupe"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine/kv"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine/units"
)

// actor is whoever wrote the record in hand. The zero value is a platform that wrote to a topic.
type actor struct {
	name, reason string
	strata       []string
	// now is 0 if the record has no time. The nonce is random if it is a call's, and is never stored.
	now     int64
	nonce   control.ID
	restore string
}

const byService = "service"

func actorOf(c *control.Command) actor {
	switch c.Kind {
	case control.Forward, control.Deliver:
		return actor{}
	case control.Tick:
		return actor{name: byService, now: c.Time, restore: c.Restore}
	}
	return actor{cmp.Or(c.By, "anonymous"), c.Reason, c.Strata, c.Time, c.ID, c.Restore}
}

func (a *actor) reaches(stratum string) bool {
	return len(a.strata) == 0 || slices.Contains(a.strata, stratum)
}

// books writes an experiment's audit trail, in step with its roster.
type books struct {
	e     *experiment
	trail *audit.Trail
	// Under erasedKeys stands a keyed hash of an id, and nothing that ties it to a unit.
	erasedKeys kv.Key
	wantTime   func()
}

func loadBooks(e *experiment, wantTime func()) *books {
	return &books{e: e, trail: audit.Load(e.space), erasedKeys: e.space.Claim('X'), wantTime: wantTime}
}

// catchUp begins the trail of an experiment that a build without trails has written, with each unit as it now stands.
// Such a build drops the head's Audited, so this happens again if it gets the experiment back.
func (b *books) catchUp() {
	if b.e.head.Audited {
		return
	}
	b.e.head.Audited = true
	b.noteService("begin", map[string]any{"units": b.e.head.Units, "rounds": b.e.progress.Rounds})
	b.e.roster.Relist(func(u *units.Unit) {
		event := api.AuditEvent{Type: "carried", By: byService, Revision: u.Revision}
		if u.Outcome != nil {
			event.New = b.e.turn.json(*u.Outcome)
		}
		b.noteUnit(u, event)
	})
}

func (b *books) add(event api.AuditEvent) int64 {
	// A unit's entry comes with its own salt.
	if event.Reason != "" && event.Salt == "" {
		event.Salt = b.salt("")
	}
	a := &b.e.turn.actor
	if event.By = cmp.Or(event.By, a.name, "topic"); a.now == 0 {
		b.wantTime()
	}
	return b.trail.Add(event, a.now)
}

// salt cannot be worked out again from the store, so an erased id cannot be found by trying ids.
func (b *books) salt(of string) string {
	t := b.e.turn
	return hex.EncodeToString(t.Key.Sign("audit", t.actor.nonce[:], binary.BigEndian.AppendUint64(nil, t.clock.Seq), []byte(of))[:16])
}

func (b *books) noteService(kind string, value any) {
	b.add(api.AuditEvent{Type: kind, By: byService, New: b.e.turn.json(value)})
}

func (b *books) noteOperator(kind string, before, after any) {
	t := b.e.turn
	event := api.AuditEvent{Type: kind, Reason: t.actor.reason, New: t.json(after)}
	if before != nil {
		event.Old = t.json(before)
	}
	b.add(event)
}

// noteUnit adds an entry about a unit that has just changed, and is about to be stored.
func (b *books) noteUnit(u *units.Unit, event api.AuditEvent) {
	if u.Salt == "" {
		named := api.AuditEvent{Unit: u.ID, Salt: b.salt(u.ID)}
		named.Seal("")
		u.Salt, u.Subject = named.Salt, named.Subject
	}
	event.Unit, event.Salt, event.Stratum, event.Lane, event.Round = u.ID, u.Salt, u.Stratum, u.Lane, u.Round
	if arm := b.e.armOf(u); arm != nil {
		event.Arm = *arm
	}
	switch standing := u.Standing(); {
	case standing == units.Entered || standing == units.Stray:
		event.Effect = "outcome"
	case u.Expired && b.e.imputes():
		event.Effect = "imputed"
	case u.Expired:
		event.Effect = "missing"
	}
	u.Entries = append(u.Entries, b.add(event))
}

// enter adds a new unit to the roster.
func (b *books) enter(u *units.Unit, kind string) {
	if u.Stratum != "" {
		b.e.raiseFormat()
	}
	b.noteUnit(u, api.AuditEvent{Type: kind, New: b.e.turn.json(b.e.armOf(u))})
	b.e.roster.Add(u)
	b.e.noteStrata()
}

// change stores what edit does to a unit, with an entry.
func (b *books) change(u *units.Unit, event api.AuditEvent, edit func()) {
	b.e.roster.Change(u, func() {
		edit()
		b.noteUnit(u, event)
	})
}

func (b *books) tombstone(id dedupe.ID) kv.Key {
	return b.erasedKeys.With(b.e.turn.Key.Sign("erased", b.e.space.Bytes(), id[:])[:len(id)]...)
}

func (b *books) erased(id dedupe.ID) bool { return b.e.head.Erased > 0 && b.tombstone(id).Get() != nil }

func (b *books) erase(name string) Answer {
	const telltale = 3 // A shorter id cannot be told from other text.
	e, id := b.e, dedupe.Hash([]byte(name))
	u := e.roster.Find(id)
	switch {
	case u == nil && b.erased(id):
		return Answer{}
	case u == nil:
		return Refuse(ErrNotFound, "no unit %.80q was assigned", name)
	case len(name) >= telltale && strings.Contains(e.turn.actor.reason, name):
		return Refuse(ErrInvalid, "the reason holds the unit's id, and would keep it in the audit trail; word it without the id")
	case u.Standing() == units.Awaited:
		e.assigned.withdraw(u, "")
	}
	e.raiseFormat()
	b.add(api.AuditEvent{Type: "erasure", Subject: u.Subject, Reason: e.turn.actor.reason})
	b.trail.Redact(u.Entries)
	e.roster.Erase(u)
	b.tombstone(id).Set(nil)
	// A reason for a rejection may have quoted the id.
	e.head.LastRejection = "it was erased with a unit"
	e.headKey.Scrub()
	e.listing.key.Scrub()
	return Answer{}
}
