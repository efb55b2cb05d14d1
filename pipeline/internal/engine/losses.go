package engine

import (
	"encoding/binary"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine/dedupe"
	"github.com/bestbasis/bestbasis/pipeline/internal/observation"
)

// An outcome that does not count leaves a 0 or a gap. Successes are few, so a handful of those can reverse a lead.

// maxRefused bounds the refused messages that can still be made good.
const maxRefused = 64

// losses is the part of an experiment's head that counts the outcomes which did not enter the result as they were meant.
type losses struct {
	OutOfRange refusals `cbor:"44,keyasint,omitzero"`
	Unreadable refusals `cbor:"45,keyasint,omitzero"`
	// CutSums counts the sums of conversions that had to be capped, though the spec did not ask for that.
	CutSums int64 `cbor:"46,keyasint,omitempty"`
	// Unpriced counts the conversions that gave no amount, and Priced says that some other did.
	Unpriced int64 `cbor:"48,keyasint,omitempty"`
	Priced   bool  `cbor:"49,keyasint,omitempty"`
}

// refusals holds the hashes of refused messages until they come again in a form that counts. More had no room.
type refusals struct {
	Hashes []uint64 `cbor:"1,keyasint,omitempty"`
	More   int64    `cbor:"2,keyasint,omitempty"`
}

// messageHash tells apart the rewards of two requests that share an id, and two conversions of one exposure.
func messageHash(o *observation.Observation) uint64 {
	id, request := dedupe.Hash(o.ID), dedupe.Hash(nil)
	if o.Kind != observation.Conversion {
		request = dedupe.Hash(o.Request)
	}
	return binary.BigEndian.Uint64(id[:]) ^ binary.LittleEndian.Uint64(request[:]) ^ uint64(o.Time)
}

func (r *refusals) add(o *observation.Observation) {
	switch hash := messageHash(o); {
	case slices.Contains(r.Hashes, hash):
	case len(r.Hashes) < maxRefused:
		r.Hashes = append(r.Hashes, hash)
	default:
		r.More++
	}
}

func (r *refusals) mend(o *observation.Observation) {
	if len(r.Hashes) > 0 {
		hash := messageHash(o)
		r.Hashes = slices.DeleteFunc(r.Hashes, func(refused uint64) bool { return refused == hash })
	}
}

// most is how many can still be lost. About is how many are, if the others were mended as often as those that are held.
func (r *refusals) most() int64  { return int64(len(r.Hashes)) + r.More }
func (r *refusals) about() int64 { return int64(len(r.Hashes)) * (maxRefused + r.More) / maxRefused }

// accept takes back the refusal of a message that has now been mended.
func (l *losses) accept(o *observation.Observation) {
	if o.Kind == observation.Exposure || o.Kind == observation.Withdrawal {
		return
	}
	l.OutOfRange.mend(o)
	l.Unreadable.mend(o)
	if o.Kind == observation.Conversion && !l.Priced {
		l.Priced, l.Unpriced = o.HasReward, l.Unpriced+1
	}
}

// noteLoss takes a rejected message. An exposure comes before its outcome, so it cannot be lost because of that.
func (e *experiment) noteLoss(id dedupe.ID, o *observation.Observation, reason error, malformed bool) {
	if o.Kind == observation.Exposure || o.Kind == observation.Withdrawal || len(o.ID) == 0 {
		return
	}
	if _, stray := errors.AsType[rangeError](reason); stray {
		e.head.OutOfRange.add(o)
		return
	}
	if malformed && e.spec.Attribution == nil {
		e.head.Unreadable.add(o)
	}
	if r := e.joined(); r != nil {
		r.join.Spoil(id)
	}
}

// rarerOutcomes counts the successes among the samples, or the failures if those are fewer.
func (e *experiment) rarerOutcomes(samples int64) int64 {
	reward := &e.spec.Reward
	sum, _ := e.scale.Floats(e.progress.Total)
	successes := int64((sum - float64(samples)*reward.Min) / (reward.Max - reward.Min))
	return min(successes, samples-successes)
}

func (e *experiment) lossDoubts(samples int64) (doubts []api.Warning) {
	add := func(when bool, code, format string, args ...any) {
		if when {
			doubts = append(doubts, api.Warning{Code: code, Message: fmt.Sprintf(format, args...), Doubt: true})
		}
	}
	h, counts, reward := &e.head, &e.head.Messages, &e.spec.Reward
	conversions := counts.Conversions + counts.LateConversions
	add(losesConversions(h), "late_conversions",
		"%d of %d conversions came after their exposure had settled as 0. If they were within the window, grace is too short.", counts.LateConversions, conversions)
	if strays := counts.OutsideConversions + counts.UnmatchedConversions; samples > 0 && strays >= manyCount && strays > conversions {
		add(true, "unattributed", "Most conversions count for nothing: %d are dated outside their exposure's window, %d match no exposure, and %d were counted. "+
			"Check that both streams use the same ids and clock.", counts.OutsideConversions, counts.UnmatchedConversions, counts.Conversions)
	} else if arm, found := mostSpoiled(h); found {
		add(true, "unattributed", "%.80q loses far more conversions than the other arms: %d were rejected, or put outside their window by a wrong clock, and %d were counted. "+
			"Mend its messages or its clock, and start again.", e.spec.Arms[arm].ID, h.Conversions[arm].Spoiled, h.Conversions[arm].Counted)
	}
	add(h.OutOfRange.most() > 0, "out_of_range",
		"Values were refused for not fitting the reward's range (%d in all). Each left a 0 or a gap, which can favour another arm. "+
			"While their round is open, send them again with values that fit. Or start again with reward.cap: true or a wider range.", h.OutOfRange.most())
	if lost := h.Unreadable.about(); lost >= manyCount && samples > 0 {
		add(many(lost, e.rarerOutcomes(samples)), "unreadable", "About %d rewards could not be read. If they were one arm's successes, "+
			"that could have made this result. While their round is open, mend them and send them again, or else start again. The last reason: %s", lost, h.LastRejection)
	}
	add(reward.Kind == api.Bounded && reward.Combine != api.Sum && reward.Max != 1 && !h.Priced && h.Unpriced >= manyCount, "no_amounts",
		`No conversion has a "reward", so each earns 1, though the range goes up to %g. Send the amount as "reward", and start again.`, reward.Max)
	return doubts
}

// losesConversions holds if many come late, in all or for any one arm.
func losesConversions(h *experimentHead) bool {
	// An arm whose conversions are all late loses so fast that there may be only a few.
	const few = 3
	counts := &h.Messages
	if counts.LateConversions < few {
		return false
	}
	for _, c := range h.Conversions {
		if many(c.Late, c.Counted+c.Late) || c.Late >= few && c.Late > c.Counted {
			return true
		}
	}
	return many(counts.LateConversions, counts.Conversions+counts.LateConversions)
}

// mostSpoiled finds an arm that loses many conversions, and clearly over twice the share that the others do.
// A share that all arms lose keeps their order.
func mostSpoiled(h *experimentHead) (worst int, found bool) {
	var spoiled, all, most float64
	for _, c := range h.Conversions {
		spoiled, all = spoiled+float64(c.Spoiled), all+float64(c.Spoiled+c.Counted)
	}
	if spoiled < manyCount {
		return 0, false
	}
	for _, arm := range slices.Sorted(maps.Keys(h.Conversions)) {
		c := h.Conversions[arm]
		lost, own := float64(c.Spoiled), float64(c.Spoiled+c.Counted)
		if excess := lost - 2*own*(spoiled-lost)/max(1, all-own); many(c.Spoiled, c.Spoiled+c.Counted) && excess >= manyCount && excess > most {
			worst, most = arm, excess
		}
	}
	return worst, most > 0
}
