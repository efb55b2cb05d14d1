package api

import "time"

// Spec describes an experiment. It needs a Name, a Constraint and Arms; any other field left at zero takes its default.
// Its JSON form is what [ParseSpec] reads and the service stores, so a field's name and meaning never change.
type Spec struct {
	// Name has up to 100 ASCII letters, digits, dots, underscores and hyphens.
	Name string `json:"name"`
	// Goal is "exact" (the best set), "pac" (no swap of one arm gains more than Epsilon) or "average" (the set's mean
	// reward is within Epsilon of the best set's). The default is "pac" with an Epsilon, and "exact" without.
	// "best-effort" asks for the best pick that Budget can buy, proved or not.
	Goal string `json:"goal,omitempty"`
	// Epsilon is in the reward's own units.
	Epsilon float64 `json:"epsilon,omitempty"`
	// Delta is the chance of a wrong answer, 0.05 by default.
	Delta float64 `json:"delta,omitempty"`
	// Open keeps half of Delta for adding and retiring arms, and for undoing a stop. Otherwise the first of those doubles it.
	Open bool `json:"open,omitempty"`
	// Algorithm names a [solver.Algorithm], "adaptive" by default.
	Algorithm string `json:"algorithm,omitempty"`
	// Seed fixes the solver's random choices. Without it the service draws one.
	Seed *uint64 `json:"seed,omitempty"`
	// Budget is the most samples ever requested. Zero sets no limit.
	Budget     int64      `json:"budget,omitempty"`
	Reward     Reward     `json:"reward,omitzero"`
	Constraint Constraint `json:"constraint"`
	Arms       []Arm      `json:"arms"`
	Control    *Control   `json:"control,omitempty"`
	Covariate  *Covariate `json:"covariate,omitempty"`
	Rounds     Rounds     `json:"rounds,omitzero"`
	// Without Missing, the outcome of an assigned unit is awaited for ever.
	Missing     *Missing     `json:"missing,omitempty"`
	Attribution *Attribution `json:"attribution,omitempty"`
	// Sampling is Active by default. Passive needs Attribution or Reward.Immediate, and Split needs one of those or assigned units.
	Sampling   string           `json:"sampling,omitempty"`
	Assignment *AssignmentRules `json:"assignment,omitempty"`
	// PerUnit has messages name their unit, of which only the first exposure in each pool counts.
	PerUnit bool `json:"per_unit,omitempty"`
	// DedupeWindow is how long ids are remembered after their request closes, 24 hours by default.
	DedupeWindow Duration `json:"dedupe_window,omitempty"`
	// Simulation serves the commands that simulate. The service drops it.
	Simulation *Simulation `json:"simulation,omitempty"`
}

// The words that a spec uses.
const (
	Binary   = "binary"   // Reward.Kind: 0 or 1.
	Bounded  = "bounded"  // Reward.Kind: anything from Min to Max.
	Maximize = "maximize" // Reward.Direction: higher is better.
	Minimize = "minimize" // Reward.Direction: lower is better.
	Active   = "active"   // Spec.Sampling: the service says which arms to sample.
	Passive  = "passive"  // Spec.Sampling: the platform chooses.
	Split    = "split"    // Spec.Sampling: the service gives probabilities, and the platform draws by them.
	Sum      = "sum"      // Reward.Combine: an exposure's conversions add up.
	All      = "all"      // AssignmentRules.Pool: all arms are one pool.
	Reissue  = "reissue"  // Missing.Then: ask for a replacement.
	Impute   = "impute"   // Missing.Then: fill in Missing.Value.
)

// Reward says what a sample yields. The zero value is a binary reward to maximize.
type Reward struct {
	// Kind is Binary or Bounded.
	Kind string `json:"kind,omitempty"`
	// Direction is Maximize or Minimize.
	Direction string `json:"direction,omitempty"`
	// Min and Max are the range of a Bounded reward. If both are zero, it is 0 to 1.
	// Otherwise both stand as they are: a Min of -1 alone means -1 to 0.
	Min float64 `json:"min"`
	Max float64 `json:"max"`
	// Immediate declares that rewards come with no delay, so Passive and Split may take them without exposures.
	Immediate bool `json:"immediate,omitempty"`
	// Cap has a value outside the range count as the nearer end. Otherwise it is rejected.
	Cap bool `json:"cap,omitempty"`
	// Combine is Sum, or empty to count only an exposure's earliest conversion.
	Combine string `json:"combine,omitempty"`
}

// Constraint says which sets of arms may be chosen. The answer is a largest such set.
type Constraint struct {
	// Type is Uniform, Partition, Laminar, Graphic, Transversal or Linear. It decides which other fields apply,
	// here and on each Arm.
	Type string `json:"type"`
	// K is the number of arms to choose under Uniform.
	K        int       `json:"k,omitempty"`
	Capacity *Capacity `json:"capacity,omitempty"`
	Sets     []Set     `json:"sets,omitempty"`
	// Total caps the size of the answer under any type. Zero sets no cap.
	Total int `json:"total,omitempty"`
}

// Capacity is the most arms to choose from each group under the Partition constraint. Set one of its fields.
type Capacity struct {
	// Each holds for every group, if ByGroup is nil.
	Each int
	// ByGroup must list every group.
	ByGroup map[string]int
}

// Set is one limit of a Laminar constraint. Any two sets are disjoint or nested.
type Set struct {
	// Name is optional, and appears in errors.
	Name string `json:"name"`
	// Capacity is the most arms to choose from the set. It has no default: zero rules them all out.
	Capacity int `json:"capacity"`
	// Arms holds ids.
	Arms []string `json:"arms"`
}

// Arm is one option.
type Arm struct {
	// ID is any UTF-8 text of up to 1,000 bytes.
	ID string `json:"id"`
	// Group is required by the Partition constraint. Under any constraint, units are assigned within a group.
	Group string `json:"group,omitempty"`
	// Edge names two nodes, under Graphic.
	Edge []string `json:"edge,omitempty"`
	// Workers names those who can take the arm, under Transversal. It may be empty, but not nil.
	Workers []string `json:"workers,omitzero"`
	// Vector holds numbers such as "0.1" or "1/3", under Linear. They are text so that the arithmetic is exact.
	Vector []string `json:"vector,omitempty"`
}

// Rounds sets the pace of the adaptive algorithm. A zero field leaves the choice to the solver.
type Rounds struct {
	// MinSize is the fewest samples in a round.
	MinSize int64 `json:"min_size,omitempty"`
	// Growth is what a round adds to the samples so far, as a fraction. More means fewer waits and more samples.
	Growth float64 `json:"growth,omitempty"`
	// InFlight is the number of rounds open at once.
	InFlight int `json:"in_flight,omitempty"`
	// Refresh is, under Split, the longest that the platform goes without rereading the split. The default is a minute.
	Refresh Duration `json:"refresh,omitempty"`
}

// Missing says what to do about an assigned unit whose outcome does not come.
type Missing struct {
	// After is the deadline, from the assignment. It is required.
	After Duration `json:"after"`
	// Then is Reissue or Impute. It is required.
	Then string `json:"then"`
	// Value is the reward to impute, by default the worst.
	Value *float64 `json:"value,omitempty"`
}

// Attribution turns on the join of exposures and conversions. An exposure with no conversion has the reward 0.
type Attribution struct {
	// Window is how long after its exposure a conversion counts. It is required.
	Window Duration `json:"window"`
	// Grace is how much longer to wait for such a conversion to arrive.
	Grace Duration `json:"grace"`
}

// AssignmentRules sets how units are given arms.
type AssignmentRules struct {
	// Conceal keeps the requests from feeders and off Kafka, since they give the next assignment away.
	Conceal  bool     `json:"conceal"`
	Fallback Fallback `json:"fallback"`
	// Pool is All if a unit's arm is drawn among all arms. By default it is drawn within a group.
	Pool string `json:"pool,omitempty"`
}

// Fallback is the arm of a unit that finds no open place. Set at most one field; with neither, the unit gets no arm.
type Fallback struct {
	// Best gives the best guess so far.
	Best bool
	// ByGroup maps a group to the id of one of its arms.
	ByGroup map[string]string
}

// Simulation holds the truth that a simulated platform draws from. No solver sees it.
type Simulation struct {
	// Means gives every arm's true mean, by id.
	Means map[string]float64 `json:"means"`
	// SD gives bounded rewards a Beta distribution. Without it they take only their two extreme values.
	SD    float64 `json:"sd,omitempty"`
	Drift *Drift  `json:"drift,omitempty"`
	// Explained is the share of the rewards' variance that the Covariate explains.
	Explained float64 `json:"explained,omitempty"`
}

// Drift scales every mean by a common factor that depends on the samples served so far.
type Drift struct {
	// Type is "step", which multiplies by 1+Size after Samples samples,
	// or "cycle", which swings by Size each way once every Samples samples.
	Type    string  `json:"type"`
	Size    float64 `json:"size"`
	Samples int64   `json:"samples"`
}

// Duration is a [time.Duration] that is written as text, such as 90s, 72h or 30d.
// Give it a unit, as in Duration(time.Hour): a bare number counts nanoseconds.
type Duration time.Duration
