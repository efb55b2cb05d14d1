// Package join gives each exposure the value of its earliest conversion within the window, or of them all, in any order of arrival.
package join

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/pipeline/internal/control"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine/dedupe"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine/kv"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine/ledger"
	"github.com/bestbasis/bestbasis/pipeline/internal/observation"
)

const (
	// maxConversions bounds the distinct conversions remembered for one id. The earliest are kept.
	maxConversions = 16
	// MaxSummed takes its place where conversions add up.
	MaxSummed = 256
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
	// Crowded counts the exposures whose sum may lack conversions, since they had MaxSummed.
	Crowded int64 `cbor:"47,keyasint,omitempty"`
}

// Counts counts an arm's conversions.
type Counts struct {
	Counted int64 `cbor:"1,keyasint,omitempty"`
	Late    int64 `cbor:"2,keyasint,omitempty"`
	// Spoiled counts the exposures that earned nothing, and had a conversion that was rejected, or that a wrong clock put outside their window.
	Spoiled int64 `cbor:"3,keyasint,omitempty"`
}

// Conversion has its time in microseconds.
type Conversion struct {
	Time   int64   `cbor:"1,keyasint"`
	Reward float64 `cbor:"2,keyasint"`
}

// unreadable stands for a conversion that was rejected. It lies in no window, and sorts first.
var unreadable = Conversion{Time: math.MinInt64}

// note is what is remembered of an id that holds no open place.
type note struct {
	Exposed bool `cbor:"1,keyasint,omitempty"`
	// Unused says that the exposure counted in no round.
	Unused    bool `cbor:"2,keyasint,omitempty"`
	Converted bool `cbor:"3,keyasint,omitempty"`
	// Early conversions came before any exposure.
	Early []Conversion `cbor:"4,keyasint,omitempty"`
	Arm   int          `cbor:"5,keyasint,omitempty"`
	// First is the exposure that gets this one's conversions.
	First *dedupe.ID `cbor:"6,keyasint,omitempty"`
	// Where conversions add up, the exposure's Time and those that are Known tell one that the sum missed from a repeat.
	Time  int64        `cbor:"7,keyasint,omitempty"`
	Known []Conversion `cbor:"8,keyasint,omitempty"`
}

// Join holds the exposures whose window is open.
type Join struct {
	head     *Windows
	messages *api.Messages
	window   int64
	summed   bool
	most     int
	recent   *dedupe.Recent
	// plainNotes goes by arm.
	plainNotes map[int][]byte

	// exposed gives each one's event time. Their order and their places are in the queue.
	exposed dedupe.Table[int64]
	queue   queue
	// conversions is stored under conversionKeys, by id.
	conversions    dedupe.Table[[]Conversion]
	conversionKeys kv.Key
}

// Load reads the waiting exposures. The join counts what becomes of conversions in messages.
func Load(space *kv.Space, head *Windows, messages *api.Messages, s *api.Spec, recent *dedupe.Recent, secret uint64) *Join {
	if head.Conversions == nil {
		head.Conversions = map[int]Counts{}
	}
	j := &Join{
		head: head, messages: messages, recent: recent, plainNotes: map[int][]byte{},
		window: time.Duration(s.Attribution.Window).Microseconds(), summed: s.Reward.Combine == api.Sum, most: maxConversions,
		exposed: dedupe.NewTable[int64](secret), queue: queue{head: head, runs: space.Claim('q'), covariates: s.Covariate != nil},
		conversions: dedupe.NewTable[[]Conversion](secret), conversionKeys: space.Claim('k'),
	}
	if j.summed {
		j.most = MaxSummed
	}
	j.queue.visit(func(x exposure) { j.exposed.Set(x.id, x.time) })
	for id, value := range j.conversionKeys.All() {
		var kept []Conversion
		j.conversionKeys.Decode(value, &kept)
		j.conversions.Set(dedupe.ID(id), kept)
	}
	return j
}

// Save writes the new exposures.
func (j *Join) Save() { j.queue.save() }

// Expose gives a new exposure, which the record seq brought, the place that reserve finds.
func (j *Join) Expose(id dedupe.ID, when int64, covariate float64, seq uint64, reserve func(dedupe.ID) (ledger.Place, observation.Verdict)) (ledger.Place, observation.Verdict) {
	if _, waiting := j.exposed.Get(id); waiting {
		return ledger.Place{}, observation.Duplicate
	}
	past := dedupe.Get[note](j.recent, id)
	if past.Exposed {
		return ledger.Place{}, observation.Duplicate
	}
	place, v := reserve(id)
	if v == observation.Duplicate {
		return place, v
	}
	converted := len(past.Early) > 0
	if converted {
		j.messages.UnmatchedConversions--
	}
	if v != observation.Accepted {
		j.recent.Put(id, note{Exposed: true, Unused: true, Converted: converted})
		return place, v
	}
	j.exposed.Set(id, when)
	if converted {
		j.keep(id, past.Early)
	}
	j.queue.push(exposure{id: id, time: when, covariate: covariate, seq: seq, address: place.Address()})
	return place, v
}

// Follow takes a unit's later exposure, whose conversions go to its first while that waits. It reports whether the id is new.
func (j *Join) Follow(id, first dedupe.ID) bool {
	past := dedupe.Get[note](j.recent, id)
	if _, waiting := j.exposed.Get(id); waiting || past.Exposed {
		return false
	}
	if len(past.Early) > 0 {
		j.messages.UnmatchedConversions--
	}
	for _, c := range past.Early {
		j.passOn(first, c)
	}
	j.recent.Put(id, note{Exposed: true, Unused: true, First: &first})
	return true
}

// passOn drops what lies outside the first exposure's window, since that is normal for a later one, and no sign of a wrong clock.
func (j *Join) passOn(first dedupe.ID, c Conversion) observation.Verdict {
	if exposed, waiting := j.exposed.Get(first); waiting && j.within(exposed, c) {
		return j.convertWaiting(first, exposed, c)
	}
	return observation.Late
}

// Convert takes a conversion, before or after its exposure.
func (j *Join) Convert(id dedupe.ID, c Conversion) observation.Verdict {
	if exposed, waiting := j.exposed.Get(id); waiting {
		return j.convertWaiting(id, exposed, c)
	}
	past := dedupe.Get[note](j.recent, id)
	switch {
	case past.First != nil:
		return j.passOn(*past.First, c)
	case j.summed && past.Exposed && !past.Unused:
		return j.convertSettled(id, past, c)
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
	early, isNew := j.with(past.Early, c)
	if isNew {
		j.recent.Put(id, note{Early: early})
	}
	if first {
		j.messages.UnmatchedConversions++
	} else if !isNew || !j.summed {
		return observation.Duplicate
	}
	return observation.Accepted
}

// Knows reports whether an exposure with the id is waiting, or is remembered.
func (j *Join) Knows(id dedupe.ID) bool {
	_, waiting := j.exposed.Get(id)
	return waiting || dedupe.Get[note](j.recent, id).Exposed
}

// Expect prepares for a message with the id.
func (j *Join) Expect(w *dedupe.Warmup, id dedupe.ID) {
	j.exposed.Expect(w, id)
	j.recent.Expect(w, id)
}

// Spoil notes that a message about an exposure was rejected, if that is still waiting.
func (j *Join) Spoil(id dedupe.ID) {
	kept, _ := j.conversions.Get(id)
	if _, waiting := j.exposed.Get(id); waiting && len(kept) == 0 {
		j.keep(id, []Conversion{unreadable})
	}
}

// SpoilIfAhead does so for a conversion that misses its window by being dated past a horizon that its exposure is not.
func (j *Join) SpoilIfAhead(id dedupe.ID, c Conversion, horizon int64) {
	if c.Time <= horizon {
		return
	}
	if exposed, waiting := j.exposed.Get(id); waiting && exposed <= horizon && !j.within(exposed, c) {
		j.Spoil(id)
	}
}

// convertSettled takes a conversion that came too late for its sum.
func (j *Join) convertSettled(id dedupe.ID, past note, c Conversion) observation.Verdict {
	var isNew bool
	if past.Known, isNew = j.with(past.Known, c); !isNew {
		return observation.Duplicate
	}
	j.recent.Put(id, past)
	if j.within(past.Time, c) {
		j.count(past.Arm, Counts{Late: 1})
	}
	return observation.Late
}

func (j *Join) convertWaiting(id dedupe.ID, exposed int64, c Conversion) observation.Verdict {
	kept, _ := j.conversions.Get(id)
	_, had := j.attributed(exposed, kept...)
	within := j.within(exposed, c)
	all, isNew := j.with(kept, c)
	if within && !had && !j.summed && len(all) == j.most {
		all, isNew = []Conversion{c}, true
	}
	if isNew {
		j.keep(id, all)
	}
	switch {
	case had && !j.summed || !isNew:
		return observation.Duplicate
	case within:
		return observation.Accepted
	}
	return observation.Late
}

// Settle closes the windows of the exposures that came before record upto, and passes on the value of each whose
// round is still open. It reports whether it got through them.
func (j *Join) Settle(upto uint64, rounds *ledger.Ledger, settle func(place ledger.Place, time int64, value, covariate float64)) bool {
	left, neighbour := maxSettled, int64(math.MinInt64/2)
	var warmup dedupe.Warmup
	j.queue.pop(func(next []exposure) {
		for _, x := range next {
			j.Expect(&warmup, x.id)
			j.conversions.Expect(&warmup, x.id)
		}
		warmup.Run()
	}, func(x exposure) bool {
		if x.seq >= upto || left == 0 {
			return false
		}
		left--
		place := rounds.Find(x.address)
		if value := j.close(x, neighbour, place.Open()); place.Open() {
			settle(place, x.time, value, x.covariate)
		}
		neighbour = x.time
		return true
	})
	return left > 0
}

// close is given the time of the exposure that came just before.
func (j *Join) close(x exposure, neighbour int64, used bool) float64 {
	j.exposed.Take(x.id)
	all := j.conversions.Take(x.id)
	if len(all) == 0 && used && !j.summed {
		j.recent.PutEncoded(x.id, j.plainNote(x.address.Arm))
		return 0
	}
	if len(all) > 0 {
		j.conversionKeys.With(x.id[:]...).Delete()
	}
	spoiled := len(all) > 0 && all[len(all)-1].Time < x.time || slices.Contains(all, unreadable)
	all = slices.DeleteFunc(all, func(c Conversion) bool { return c == unreadable })
	if _, fits := j.attributed(neighbour, all...); fits && neighbour-x.time > j.window {
		// The conversion is not slow: the exposure's clock is behind.
		spoiled = true
	}
	past := note{Exposed: true, Unused: !used, Converted: len(all) > 0, Arm: x.address.Arm}
	if j.summed && used {
		if past.Time, past.Known = x.time, all; len(all) == j.most {
			j.head.Crowded++
		}
	}
	j.recent.Put(x.id, past)
	value, within := j.attributed(x.time, all...)
	if used && within {
		j.count(x.address.Arm, Counts{Counted: 1})
	} else if used && len(all) > 0 {
		j.messages.OutsideConversions++
	}
	if used && spoiled && !within {
		j.count(x.address.Arm, Counts{Spoiled: 1})
	}
	return value
}

// plainNote is that of nearly every exposure: it counted, and had no conversion.
func (j *Join) plainNote(arm int) []byte {
	encoded := j.plainNotes[arm]
	if encoded == nil {
		encoded = control.Encode(note{Exposed: true, Arm: arm})
		j.plainNotes[arm] = encoded
	}
	return encoded
}

func (j *Join) keep(id dedupe.ID, all []Conversion) {
	j.conversions.Set(id, all)
	j.conversionKeys.With(id[:]...).Save(all)
}

func (j *Join) count(arm int, add Counts) {
	c := j.head.Conversions[arm]
	j.head.Conversions[arm] = Counts{c.Counted + add.Counted, c.Late + add.Late, c.Spoiled + add.Spoiled}
	j.messages.Conversions += add.Counted
	j.messages.LateConversions += add.Late
}

func (j *Join) within(exposed int64, c Conversion) bool {
	return c.Time >= exposed && c.Time-exposed <= j.window
}

// attributed is the value of the earliest conversion within the window after an exposure, or of them all.
func (j *Join) attributed(exposed int64, all ...Conversion) (value float64, found bool) {
	for _, c := range all {
		if j.within(exposed, c) && (j.summed || !found) {
			value, found = value+c.Reward, true
		}
	}
	return value, found
}

// with keeps conversions sorted, so that what counts does not depend on the order of arrival.
func (j *Join) with(all []Conversion, c Conversion) (merged []Conversion, isNew bool) {
	i, found := slices.BinarySearchFunc(all, c, func(a, b Conversion) int {
		return cmp.Or(cmp.Compare(a.Time, b.Time), cmp.Compare(a.Reward, b.Reward))
	})
	if found {
		return all, false
	}
	all = slices.Insert(all, i, c)
	return all[:min(len(all), j.most)], true
}
