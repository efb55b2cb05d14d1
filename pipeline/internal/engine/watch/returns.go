package watch

const (
	// Units stick to their arm if they stay on it stickyScore standard deviations more often than chance, and in stickyShare of
	// the returns in which chance would have moved them. Messages that come sorted by arm can fake about 0.4.
	stickyScore = 5
	stickyShare = 0.55
	// That is harmless while there is under one such return for every so many units followed.
	unitsPerReturn = 20
)

// Returned notes a unit that had an arm before, perhaps this one.
func (n *Notes) Returned(earlier int) {
	if n.Returns == nil {
		n.Returns = map[int]int64{}
	}
	n.Returns[earlier]++
}

// Returns compares how often returning units got their earlier arm with how often a fresh draw would give it.
type Returns struct {
	Count    int64   `cbor:"1,keyasint"`
	Stayed   int64   `cbor:"2,keyasint"`
	Expected float64 `cbor:"3,keyasint"`
	Variance float64 `cbor:"4,keyasint"`
}

// Add takes the draws that one lane had in a round. An arm's chance is its share of them.
func (r *Returns) Add(draws []Draw) {
	var units int64
	from := map[int]int64{}
	for _, d := range draws {
		units += d.Count
		for earlier, count := range d.Returns {
			from[earlier] += count
		}
	}
	for _, d := range draws {
		if count := from[d.Arm]; count > 0 && d.Count > 0 {
			chance := float64(d.Count) / float64(units)
			r.Count += count
			r.Stayed += d.Returns[d.Arm]
			r.Expected += float64(count) * chance
			r.Variance += float64(count) * chance * (1 - chance)
		}
	}
}

// Sticky reports whether units keep their arm, and come back often enough to matter.
func (r *Returns) Sticky(followed int64) bool {
	excess := float64(r.Stayed) - r.Expected
	// The added 1 allows for the skew of small counts.
	return excess*excess > stickyScore*stickyScore*(r.Variance+1) &&
		excess > stickyShare*(float64(r.Count)-r.Expected) && excess*unitsPerReturn > float64(followed)
}
