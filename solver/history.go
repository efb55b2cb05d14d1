package solver

import (
	"bytes"
	"encoding/binary"
	"iter"
	"math"
	"slices"
)

// entry is one arm's totals in a folded round. Its size is above 0.
type entry struct {
	arm int // Within the lane.
	moments
	// expected is, under a split, the arm's probability times the units of its pool. Otherwise it is 0.
	expected float64
	// untaken counts the places that a change withdrew. Bets are sized as if they had been served, and they pay nothing.
	untaken float64
	// covaried is nil if no unit had a covariate.
	covaried *covaried
}

// size is the count that bets may depend on. Under a split the actual one is part of the outcome.
func (e entry) size() float64 {
	if e.expected != 0 {
		return e.expected
	}
	return e.count + e.untaken
}

func (e entry) flipped() entry { return entry{e.arm, e.moments.flipped(), e.expected, e.untaken, nil} }

// history holds a lane's folded rounds as they are saved, in about three bytes for each binary entry.
type history []byte

const (
	wholeSumBit   = 1 // The sum is a varint and not a float64.
	hasSquaresBit = 2 // The squares follow, because they differ from the sum.
	entryBits     = 2

	covariatesMark = "\x00\x00\x00"
)

// with appends a round, whose entries are in increasing order of arm.
// A round of a split has a 0 before its length, and each of its entries begins with the bits in which its expected
// count differs from the last. A round with untaken places has two, and each of its entries begins with their number.
// One with covariates has three before all that, and each of its entries ends with their count and any sums.
func (h history) with(number int, entries []entry) history {
	h = binary.AppendUvarint(h, uint64(number))
	covariates := slices.ContainsFunc(entries, func(e entry) bool { return e.covaried != nil })
	if covariates {
		h = append(h, covariatesMark...)
	}
	drawn := entries[0].expected > 0
	cut := slices.ContainsFunc(entries, func(e entry) bool { return e.untaken > 0 })
	if drawn {
		h = append(h, 0)
	} else if cut {
		h = append(h, 0, 0)
	}
	h = binary.AppendUvarint(h, uint64(len(entries)))
	arm, count, expected := -1, int64(0), uint64(0)
	for _, e := range entries {
		if drawn {
			h, expected = binary.AppendUvarint(h, expected^math.Float64bits(e.expected)), math.Float64bits(e.expected)
		}
		if cut {
			h = binary.AppendUvarint(h, uint64(e.untaken))
		}
		head := uint64(e.arm-arm-1) << entryBits
		if e.sum == math.Trunc(e.sum) {
			head |= wholeSumBit
		}
		if e.squares != e.sum {
			head |= hasSquaresBit
		}
		h = binary.AppendUvarint(h, head)
		h = binary.AppendVarint(h, int64(e.count)-count)
		if head&wholeSumBit != 0 {
			h = binary.AppendUvarint(h, uint64(e.sum))
		} else {
			h = binary.LittleEndian.AppendUint64(h, math.Float64bits(e.sum))
		}
		if head&hasSquaresBit != 0 {
			h = binary.LittleEndian.AppendUint64(h, math.Float64bits(e.squares))
		}
		if covariates {
			h = h.withCovaried(e.joint().covaried)
		}
		arm, count = e.arm, int64(e.count)
	}
	return h
}

func (h history) withCovaried(c covaried) history {
	if h = binary.AppendUvarint(h, uint64(c[known])); c[known] > 0 {
		for _, sum := range c[sumX:] {
			h = binary.LittleEndian.AppendUint64(h, math.Float64bits(sum))
		}
	}
	return h
}

// rounds yields each round's number and entries, in a slice that it reuses.
func (h history) rounds(arms int) iter.Seq2[int, []entry] {
	return (&cursor{rest: h}).rounds(arms)
}

func (h history) length(arms int) (rounds int) {
	for range h.rounds(arms) {
		rounds++
	}
	return rounds
}

// cursor reads saved bytes. Once it has failed it returns zeros.
type cursor struct {
	rest   []byte
	failed bool
}

func (c *cursor) require(ok bool) bool {
	if !ok {
		c.rest, c.failed = nil, true
	}
	return !c.failed
}

// upTo reads a number from 0 to limit.
func (c *cursor) upTo(limit int64) int64 {
	v, n := binary.Uvarint(c.rest)
	if !c.require(n > 0 && limit >= 0 && v <= uint64(limit)) {
		return 0
	}
	c.rest = c.rest[n:]
	return int64(v)
}

func (c *cursor) index(limit int) int { return int(c.upTo(int64(limit))) }

func (c *cursor) signed() int64 {
	v, n := binary.Varint(c.rest)
	if !c.require(n > 0) {
		return 0
	}
	c.rest = c.rest[n:]
	return v
}

func (c *cursor) bytes(n int) []byte {
	if !c.require(n <= len(c.rest)) {
		return nil
	}
	taken := c.rest[:n]
	c.rest = c.rest[n:]
	return taken
}

func (c *cursor) float() float64 {
	if b := c.bytes(8); !c.failed {
		return math.Float64frombits(binary.LittleEndian.Uint64(b))
	}
	return 0
}

func (c *cursor) rounds(arms int) iter.Seq2[int, []entry] {
	return func(yield func(int, []entry) bool) {
		var entries []entry
		for len(c.rest) > 0 {
			number := c.index(math.MaxInt)
			entries = entries[:0]
			e := entry{arm: -1}
			var covariates bool
			c.rest, covariates = bytes.CutPrefix(c.rest, []byte(covariatesMark))
			length := c.index(arms)
			drawn := length == 0
			if drawn {
				length = c.index(arms)
			}
			cut := length == 0
			if cut {
				length = c.index(arms)
			}
			for range length {
				if cut {
					e.untaken = float64(c.upTo(sampleLimit))
				} else if drawn {
					e.expected = math.Float64frombits(math.Float64bits(e.expected) ^ uint64(c.upTo(math.MaxInt64)))
					c.require(e.expected >= leastProbability/2 && e.expected <= sampleLimit)
				}
				if e = c.entryAfter(e, arms); covariates {
					e.covaried = c.covaried(e.moments)
				}
				entries = append(entries, e)
			}
			if !c.require(len(entries) > 0) || !yield(number, entries) {
				return
			}
		}
	}
}

func (c *cursor) entryAfter(e entry, arms int) entry {
	head := c.index(arms << entryBits)
	e.arm += head>>entryBits + 1
	e.count += float64(c.signed())
	if head&wholeSumBit != 0 {
		e.sum = float64(c.upTo(sampleLimit))
	} else {
		e.sum = c.float()
	}
	e.squares = e.sum
	if head&hasSquaresBit != 0 {
		e.squares = c.float()
	}
	c.require(e.arm < arms && e.size() > 0 && e.count <= sampleLimit && e.squares >= 0 && e.squares <= e.sum && e.sum <= e.count)
	return e
}

func (c *cursor) covaried(all moments) *covaried {
	count := c.upTo(sampleLimit)
	if count == 0 {
		return nil
	}
	read := &covaried{known: float64(count)}
	for i := sumX; i < len(read); i++ {
		read[i] = c.float()
	}
	c.require(read.possible(all))
	return read
}
