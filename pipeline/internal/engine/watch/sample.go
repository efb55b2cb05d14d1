package watch

import (
	"cmp"
	"slices"

	"github.com/bestbasis/bestbasis/pipeline/internal/engine/kv"
)

// SampleSize is how many messages a [Sample] holds.
const SampleSize = 256

// Sampled is the sample's part of an experiment's head.
type Sampled struct {
	// Resent counts the messages of the sample that counted again.
	Resent int64 `cbor:"40,keyasint,omitempty"`
	// Followed counts the units that the sample has ever held.
	Followed int64 `cbor:"41,keyasint,omitempty"`
	// Reused counts the messages that had the id of one in the sample, and another arm.
	Reused int64 `cbor:"50,keyasint,omitempty"`
}

// Sample keeps, for the experiment's life, the messages with the lowest hashes among those that counted. So it knows some
// ids long after they are forgotten. It also follows those messages' units, which makes a unit the likelier to be
// followed the more often it comes.
type Sample struct {
	head *Sampled
	// Under keys stands a message's hash.
	keys    kv.Key
	entries []entry
	// arms gives the arm that each followed unit had when it was sampled.
	arms map[uint64]int
}

type entry struct {
	hash uint64
	// Unit is 0 if the message has none, or if another entry follows it.
	Unit uint64 `cbor:"1,keyasint,omitempty"`
	Arm  int    `cbor:"2,keyasint,omitempty"`
}

// LoadSample reads the sample.
func LoadSample(space *kv.Space, head *Sampled) *Sample {
	s := &Sample{head: head, keys: space.Claim('y'), arms: map[uint64]int{}}
	for suffix, value := range s.keys.All() {
		e := entry{hash: kv.Numbers(suffix)[0]}
		s.keys.Decode(value, &e)
		if s.entries = append(s.entries, e); e.Unit != 0 {
			s.arms[e.Unit] = e.Arm
		}
	}
	return s
}

// Add takes the hashes of a message that counted and of its unit, or 0 for none. For a followed unit it returns the earlier arm.
func (s *Sample) Add(message, unit uint64, arm int) (earlier int, followed bool) {
	if unit != 0 {
		earlier, followed = s.arms[unit]
	}
	if len(s.entries) == SampleSize && message > s.entries[SampleSize-1].hash {
		return earlier, followed
	}
	i, found := s.find(message)
	if found {
		s.head.Resent++
		return 0, false
	}
	e := entry{hash: message, Arm: arm}
	if unit != 0 && !followed {
		e.Unit, s.arms[unit] = unit, arm
		s.head.Followed++
	}
	s.keys.At(message).Save(e)
	if s.entries = slices.Insert(s.entries, i, e); len(s.entries) > SampleSize {
		last := s.entries[SampleSize]
		s.keys.At(last.hash).Delete()
		delete(s.arms, last.Unit)
		s.entries = s.entries[:SampleSize]
	}
	return earlier, followed
}

// Repeat takes the hash of a message that was dropped as a duplicate.
func (s *Sample) Repeat(message uint64, arm int) {
	if i, found := s.find(message); found && s.entries[i].Arm != arm {
		s.head.Reused++
	}
}

func (s *Sample) find(message uint64) (int, bool) {
	return slices.BinarySearchFunc(s.entries, message, func(e entry, hash uint64) int { return cmp.Compare(e.hash, hash) })
}
