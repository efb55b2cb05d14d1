// Package join gives each exposure the reward of its earliest conversion within the window, or 0, in any order of arrival.
package join

import (
	"cmp"
	"slices"
	"time"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine/dedupe"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine/kv"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine/ledger"
	"github.com/bestbasis/bestbasis/pipeline/internal/observation"
)

const (
	// maxConversions bounds the distinct conversions remembered for one id. The earliest are kept.
	maxConversions = 16
	// maxSettled bounds the work of one tick, and so the size of its batch.
	maxSettled = 200_000
)

// Windows is the join's part of an experiment's head.
type Windows struct {
	// The stored runs of exposures are those from FirstRun up to NextRun.
	FirstRun uint64 `cbor:"17,keyasint,omitempty"`
	NextRun  uint64 `cbor:"18,keyasint,omitempty"`
	// Conversions tells whether an arm loses its conversions to a grace that is too short.
	Conversions map[int]Counts `cbor:"25,keyasint,omitempty"`
}

// Counts counts an arm's conversions.
type Counts struct {
	Counted int64 `cbor:"1,keyasint,omitempty"`
	Late    int64 `cbor:"2,keyasint,omitempty"`
}

// Conversion has its time in microseconds.
type Conversion struct {
	Time   int64   `cbor:"1,keyasint"`
	Reward float64 `cbor:"2,keyasint"`
}

// note is what is remembered of an id that holds no open place.
type note struct {
	Exposed bool `cbor:"1,keyasint,omitempty"`
	// Unused says that the exposure counted in no round.
	Unused    bool `cbor:"2,keyasint,omitempty"`
	Converted bool `cbor:"3,keyasint,omitempty"`
	// Early conversions came before any exposure.
	Early []Conversion `cbor:"4,keyasint,omitempty"`
	Arm   int          `cbor:"5,keyasint,omitempty"`
}

// Join holds the exposures whose window is open.
type Join struct {
	head     *Windows
	messages *api.Messages
	window   int64
	recent   *dedupe.Recent

	// exposed gives each one's event time. Their order and their places are in the queue.
	exposed map[dedupe.ID]int64
	queue   queue
	// conversions is stored under conversionKeys, by id.
	conversions    map[dedupe.ID][]Conversion
	conversionKeys kv.Key
}

// Load reads the waiting exposures. The join counts what becomes of conversions in messages.
func Load(space *kv.Space, head *Windows, messages *api.Messages, window time.Duration, recent *dedupe.Recent) *Join {
	if head.Conversions == nil {
		head.Conversions = map[int]Counts{}
	}
	j := &Join{
		head: head, messages: messages, window: window.Microseconds(), recent: recent,
		exposed: map[dedupe.ID]int64{}, queue: queue{head: head, runs: space.Claim('q')},
		conversions: map[dedupe.ID][]Conversion{}, conversionKeys: space.Claim('k'),
	}
	j.queue.visit(func(x exposure) { j.exposed[x.id] = x.time })
	for id, value := range j.conversionKeys.All() {
		var kept []Conversion
		j.conversionKeys.Decode(value, &kept)
		j.conversions[dedupe.ID(id)] = kept
	}
	return j
}

// Save writes the new exposures.
func (j *Join) Save() { j.queue.save() }

// Expose gives a new exposure, which the record seq brought, the place that reserve finds.
func (j *Join) Expose(id dedupe.ID, when int64, seq uint64, reserve func(dedupe.ID) (ledger.Place, observation.Verdict)) observation.Verdict {
	if _, waiting := j.exposed[id]; waiting {
		return observation.Duplicate
	}
	past := dedupe.Get[note](j.recent, id)
	if past.Exposed {
		return observation.Duplicate
	}
	place, v := reserve(id)
	if v == observation.Duplicate {
		return v
	}
	converted := len(past.Early) > 0
	if converted {
		j.messages.UnmatchedConversions--
	}
	if v != observation.Accepted {
		j.recent.Put(id, note{Exposed: true, Unused: true, Converted: converted})
		return v
	}
	j.exposed[id] = when
	if converted {
		j.keep(id, past.Early)
	}
	j.queue.push(exposure{id: id, time: when, seq: seq, address: place.Address()})
	return v
}

// Convert takes a conversion, before or after its exposure.
func (j *Join) Convert(id dedupe.ID, c Conversion) observation.Verdict {
	if exposed, waiting := j.exposed[id]; waiting {
		return j.convertWaiting(id, exposed, c)
	}
	past := dedupe.Get[note](j.recent, id)
	switch {
	case past.Converted:
		return observation.Duplicate
	case past.Exposed:
		past.Converted = true
		j.recent.Put(id, past)
		if !past.Unused {
			j.count(past.Arm, Counts{Late: 1})
		}
		return observation.Late
	}
	// The exposure may still come.
	first := len(past.Early) == 0
	if early, isNew := with(past.Early, c); isNew {
		j.recent.Put(id, note{Early: early})
	}
	if !first {
		return observation.Duplicate
	}
	j.messages.UnmatchedConversions++
	return observation.Accepted
}

func (j *Join) convertWaiting(id dedupe.ID, exposed int64, c Conversion) observation.Verdict {
	_, had := j.attributed(exposed, j.conversions[id]...)
	_, within := j.attributed(exposed, c)
	all, isNew := with(j.conversions[id], c)
	if within && !had && len(all) == maxConversions {
		all, isNew = []Conversion{c}, true
	}
	if isNew {
		j.keep(id, all)
	}
	switch {
	case had || !isNew:
		return observation.Duplicate
	case within:
		return observation.Accepted
	}
	return observation.Late
}

// Settle closes the windows of the exposures that came before record upto, and passes on the reward of each whose
// round is still open. It reports whether it got through them.
func (j *Join) Settle(upto uint64, rounds *ledger.Ledger, settle func(ledger.Place, float64)) bool {
	left := maxSettled
	j.queue.pop(func(x exposure) bool {
		if x.seq >= upto || left == 0 {
			return false
		}
		left--
		place := rounds.Find(x.address)
		if reward := j.close(x, place.Open()); place.Open() {
			settle(place, reward)
		}
		return true
	})
	return left > 0
}

func (j *Join) close(x exposure, used bool) (reward float64) {
	all := j.conversions[x.id]
	delete(j.exposed, x.id)
	if len(all) > 0 {
		delete(j.conversions, x.id)
		j.conversionKeys.With(x.id[:]...).Delete()
	}
	j.recent.Put(x.id, note{Exposed: true, Unused: !used, Converted: len(all) > 0, Arm: x.address.Arm})
	c, within := j.attributed(x.time, all...)
	if used && within {
		j.count(x.address.Arm, Counts{Counted: 1})
	} else if used && len(all) > 0 {
		j.messages.OutsideConversions++
	}
	return c.Reward
}

func (j *Join) keep(id dedupe.ID, all []Conversion) {
	j.conversions[id] = all
	j.conversionKeys.With(id[:]...).Save(all)
}

func (j *Join) count(arm int, add Counts) {
	c := j.head.Conversions[arm]
	j.head.Conversions[arm] = Counts{c.Counted + add.Counted, c.Late + add.Late}
	j.messages.Conversions += add.Counted
	j.messages.LateConversions += add.Late
}

// attributed is the earliest conversion within the window after an exposure.
func (j *Join) attributed(exposed int64, all ...Conversion) (Conversion, bool) {
	for _, c := range all {
		if c.Time >= exposed && c.Time-exposed <= j.window {
			return c, true
		}
	}
	return Conversion{}, false
}

// with keeps conversions sorted, so that the one that counts does not depend on the order of arrival.
func with(all []Conversion, c Conversion) (merged []Conversion, isNew bool) {
	i, found := slices.BinarySearchFunc(all, c, func(a, b Conversion) int {
		return cmp.Or(cmp.Compare(a.Time, b.Time), cmp.Compare(a.Reward, b.Reward))
	})
	if found {
		return all, false
	}
	all = slices.Insert(all, i, c)
	return all[:min(len(all), maxConversions)], true
}
