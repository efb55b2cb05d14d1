package engine

import (
	"cmp"
	"fmt"
	"math"
	"slices"
)

// A stream of conversions can dry up though no window waits for it: its producer is down for longer than max_silence, or its ids
// stop matching. Its exposures then settle as 0, which proves false ties, or a false winner if the stream favoured one arm.

const (
	// wholeSource stands for the partition in the stream of all a source's partitions.
	wholeSource = -1
	// droughtLuck is the chance that steady streams of one experiment ever have a gap that is too long to be luck.
	droughtLuck = 0.002
	// A gap counts only if all conversions fall short in it, by shortfall standard deviations. Others may have taken over its traffic.
	shortfall = 4.5
)

// droughts finds the stretches of exposures to which a stream gave nothing.
type droughts struct {
	// Streams is sorted.
	Streams []*stream `cbor:"1,keyasint,omitempty"`
	// Yields goes by arm, since the mix of arms changes.
	Yields map[int]yield `cbor:"2,keyasint,omitempty"`
	Earned int64         `cbor:"3,keyasint,omitempty"`
}

// yield counts settled exposures, and those that earned anything.
type yield struct {
	_               struct{} `cbor:",toarray"`
	Settled, Earned int64
}

// stream is the conversions that a source, or one of its partitions, has given the experiment.
type stream struct {
	Source    string `cbor:"1,keyasint"`
	Partition int    `cbor:"2,keyasint"`
	Count     int64  `cbor:"3,keyasint"`
	// Last is the latest time in any, in microseconds. The gap is the exposures that are dated later and have settled.
	Last int64 `cbor:"4,keyasint"`
	Gap  gap   `cbor:"5,keyasint,omitzero"`
	// Missed sums what its earlier droughts cost.
	Missed float64 `cbor:"6,keyasint,omitempty"`
}

type gap struct {
	// Share is the stream's part in the conversions before it.
	Share float64 `cbor:"1,keyasint"`
	// Expected sums each exposure's chance to earn, by its arm's yield so far. Earned counts those that did.
	Expected float64 `cbor:"2,keyasint"`
	Earned   int64   `cbor:"3,keyasint"`
}

// noteConversion takes one that has counted.
func (d *droughts) noteConversion(source string, partition int, time int64) {
	for _, partition := range [...]int{wholeSource, partition} {
		i, found := slices.BinarySearchFunc(d.Streams, partition, func(s *stream, partition int) int {
			return cmp.Or(cmp.Compare(s.Source, source), s.Partition-partition)
		})
		if !found {
			d.Streams = slices.Insert(d.Streams, i, &stream{Source: source, Partition: partition, Last: time})
		}
		s := d.Streams[i]
		if time > s.Last {
			s.Missed, s.Last, s.Gap = d.missed(s), time, gap{}
		}
		s.Count++
	}
}

// settling returns the function that takes each exposure of one closing of windows.
func (d *droughts) settling() func(arm int, time int64, earned bool) {
	if d.Yields == nil {
		d.Yields = map[int]yield{}
	}
	flowing := int64(math.MaxInt64)
	for _, s := range d.Streams {
		flowing = min(flowing, s.Last)
	}
	return func(arm int, time int64, earned bool) {
		y, outcome := d.Yields[arm], int64(0)
		if earned {
			outcome = 1
		}
		for i := 0; time > flowing && i < len(d.Streams); i++ {
			if s := d.Streams[i]; time > s.Last {
				s.Gap.Share = cmp.Or(s.Gap.Share, float64(s.Count)/float64(max(s.Count, d.Earned)))
				s.Gap.Expected += float64(y.Earned) / float64(y.Settled+1)
				s.Gap.Earned += outcome
			}
		}
		d.Yields[arm], d.Earned = yield{Settled: y.Settled + 1, Earned: y.Earned + outcome}, d.Earned+outcome
	}
}

// missed is the least that a stream's droughts have cost, in conversions.
func (d *droughts) missed(s *stream) float64 {
	g, n := s.Gap, float64(s.Count)
	if g.Expected == 0 {
		// Nearly every conversion comes here, and ends no gap.
		return s.Missed
	}
	earned := float64(g.Earned)
	own, short := g.Share*g.Expected, g.Expected-earned
	if s.Partition != wholeSource && g.Share < 1 {
		// In a quiet hour the other partitions have fewer too.
		own = min(own, earned*g.Share/(1-g.Share))
	}
	// A steady stream has none, where so many were expected, with a chance of about exp(-own).
	// The luck is divided among the streams, and among the gaps of each.
	if own < math.Log(n*(n+1)*float64(len(d.Streams))/droughtLuck) || short < shortfall*math.Sqrt(earned) {
		return s.Missed
	}
	return s.Missed + min(own, short)
}

// doubt is empty unless a stream has missed over one in manyShare of the conversions.
func (d *droughts) doubt() string {
	var worst *stream
	most := float64(d.Earned) / manyShare
	for _, s := range d.Streams {
		if missed := d.missed(s); missed > most {
			worst, most = s, missed
		}
	}
	if worst == nil {
		return ""
	}
	name := fmt.Sprintf("The source %q", worst.Source)
	if worst.Partition != wholeSource {
		name = fmt.Sprintf("Partition %d of the source %q", worst.Partition, worst.Source)
	}
	return fmt.Sprintf("%s gave no conversion to a long stretch of exposures, which should have had %.0f or more from it. "+
		"Its producer may have been down for longer than max_silence, or its ids may have stopped matching. Mend that, and start again.", name, most)
}
