package pipeline

import (
	"encoding/binary"
	"maps"
	"math/bits"
	"slices"
	"time"
)

const noArm = -1

// unit is someone who was assigned. Units are kept for the experiment's life.
type unit struct {
	ID  string `cbor:"1,keyasint"`
	Arm int    `cbor:"2,keyasint"`
	// Seq is the record that gave the unit a place, or 0 if it has none. Lane, Round and Reissue say which.
	Seq     uint64 `cbor:"3,keyasint,omitempty"`
	Lane    int    `cbor:"4,keyasint,omitempty"`
	Round   int    `cbor:"5,keyasint,omitempty"`
	Reissue int    `cbor:"6,keyasint,omitempty"`
	// Expired says that the deadline settled the place.
	Expired  bool     `cbor:"7,keyasint,omitempty"`
	Outcome  *float64 `cbor:"8,keyasint,omitempty"`
	Revision int64    `cbor:"9,keyasint,omitempty"`
	// Entered says that the outcome went into its round's totals.
	Entered bool   `cbor:"10,keyasint,omitempty"`
	Group   string `cbor:"11,keyasint,omitempty"`
}

func (e *experiment) unitKey(id idHash) []byte { return append(e.key(subUnit), id[:]...) }

func (e *experiment) unit(id idHash) *unit {
	if e.head.Units == 0 {
		return nil
	}
	u := new(unit)
	if !e.m.get(e.unitKey(id), u) {
		return nil
	}
	return u
}

func (e *experiment) assign(name, group string) answer {
	id := hashID([]byte(name))
	u := e.unit(id)
	groups := e.requestsByGroup()
	_, known := groups[group]
	_, ungrouped := groups[""]
	switch {
	case u != nil && group != "" && group != u.Group:
		// The first answer would give someone else a treatment meant for another group.
		return refuse(ErrConflict, "the unit %.80q was assigned in the group %.80q, not %.80q; is its id in use twice?", name, u.Group, group)
	case u != nil:
	case e.passive():
		return refuse(ErrConflict, "a passive experiment assigns nobody: its platform chooses the arms")
	case !known && group == "":
		return refuse(ErrInvalid, `"group" is missing; the groups include %q`, e.someGroups())
	case !known && len(groups) == 1 && ungrouped:
		return refuse(ErrInvalid, `the experiment's arms have no groups; leave "group" out`)
	case !known:
		return refuse(ErrInvalid, "there is no group %.80q; the groups include %q", group, e.someGroups())
	default:
		u = e.enrol(id, name, group)
	}
	assignment := Assignment{Counted: u.Seq != 0}
	if u.Arm != noArm {
		arm := e.spec.Arms[u.Arm].ID
		assignment.Arm = &arm
	}
	return answer{Assignment: assignment}
}

// requestsByGroup builds the index on first use, since most experiments assign nobody. It may list requests that are full.
func (e *experiment) requestsByGroup() map[string][]*request {
	if e.groups == nil {
		e.groups = map[string][]*request{}
		for _, arm := range e.spec.Arms {
			e.groups[arm.Group] = nil
		}
		for _, q := range e.open {
			e.indexByGroup(q)
		}
	}
	return e.groups
}

func (e *experiment) indexByGroup(q *request) {
	if e.groups != nil {
		group := e.spec.Arms[q.ref.arm].Group
		e.groups[group] = append(e.groups[group], q)
	}
}

func (e *experiment) someGroups() []string {
	groups := slices.Sorted(maps.Keys(e.groups))
	return groups[:min(len(groups), 10)]
}

func (e *experiment) enrol(id idHash, name, group string) *unit {
	e.touch()
	e.head.Units++
	u := &unit{ID: name, Group: group}
	if q := e.drawPlace(id, group); q != nil {
		e.take(q, 1)
		u.Arm, u.Seq, u.Lane, u.Round, u.Reissue = q.ref.arm, e.m.head.Seq, q.ref.lane, q.ref.round, q.ref.reissue
		if rule := e.spec.Missing; rule != nil {
			e.m.batch.Set(e.key(subAwaited, u.Seq), id[:])
			e.startTimer(timerMissing, time.Duration(rule.After))
		}
	} else {
		u.Arm = e.fallback(group)
		e.head.Messages.Uncounted++
	}
	e.m.put(e.unitKey(id), u)
	return u
}

// drawPlace picks one of a group's free places at random. It looks no further than each lane's oldest round that has any,
// since spreading units over all the rounds in flight would make every one of them end last. Reissues do not count
// for that, or the site that lost a unit would know the next one's arm.
func (e *experiment) drawPlace(id idHash, group string) *request {
	free := slices.DeleteFunc(e.groups[group], func(q *request) bool { return q.room() == 0 })
	e.groups[group] = free
	slices.SortFunc(free, bySerial)
	oldest := map[int]int{}
	for _, q := range free {
		if _, found := oldest[q.ref.lane]; !found && q.ref.reissue == 0 {
			oldest[q.ref.lane] = q.ref.round
		}
	}
	var candidates []*request
	var places uint64
	for _, q := range free {
		if q.ref.reissue > 0 || q.ref.round == oldest[q.ref.lane] {
			candidates = append(candidates, q)
			places += uint64(q.room())
		}
	}
	// The draw comes from the secret key, since anyone who knows the seed could foresee it.
	pick, _ := bits.Mul64(binary.BigEndian.Uint64(e.m.key.Sign("assign", e.prefix, id[:])), places)
	for _, q := range candidates {
		if pick < uint64(q.room()) {
			return q
		}
		pick -= uint64(q.room())
	}
	return nil
}

func (e *experiment) fallback(group string) int {
	rule := e.spec.Assignment
	if rule == nil {
		return noArm
	}
	if !rule.Fallback.Best {
		named, found := rule.Fallback.ByGroup[group]
		for i, arm := range e.spec.Arms {
			if found && arm.ID == named {
				return i
			}
		}
		return noArm
	}
	report := e.solverReport()
	best := noArm
	for _, arm := range report.Basis {
		if e.spec.Arms[arm].Group == group && (best == noArm || e.better(report.Arms[arm].Mean, report.Arms[best].Mean)) {
			best = arm
		}
	}
	return best
}
