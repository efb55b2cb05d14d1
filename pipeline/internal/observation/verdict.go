package observation

// Verdict is what became of an observation.
type Verdict int

// The verdicts that are counted and told.
const (
	Accepted Verdict = iota
	Duplicate
	Late
	Rejected
)

// Verdicts counts observations.
type Verdicts [Rejected + 1]int64
