package api

import "time"

// Spec describes an experiment. ParseSpec fills in every default but the seed.
// Its JSON form is stored, so a field's name and meaning never change.
type Spec struct {
	Name         string           `json:"name"`
	Goal         string           `json:"goal"`
	Epsilon      float64          `json:"epsilon,omitempty"`
	Delta        float64          `json:"delta"`
	Algorithm    string           `json:"algorithm"`
	Seed         *uint64          `json:"seed,omitempty"`
	Budget       int64            `json:"budget,omitempty"`
	Reward       Reward           `json:"reward"`
	Constraint   Constraint       `json:"constraint"`
	Arms         []Arm            `json:"arms"`
	Rounds       Rounds           `json:"rounds,omitzero"`
	Missing      *Missing         `json:"missing,omitempty"`
	Attribution  *Attribution     `json:"attribution,omitempty"`
	Sampling     string           `json:"sampling"`
	Assignment   *AssignmentRules `json:"assignment,omitempty"`
	DedupeWindow Duration         `json:"dedupe_window"`
	Simulation   *Simulation      `json:"simulation,omitempty"`
}

// The words that a spec uses.
const (
	Binary   = "binary"
	Bounded  = "bounded"
	Maximize = "maximize"
	Minimize = "minimize"
	Active   = "active"
	Passive  = "passive"
	Reissue  = "reissue"
	Impute   = "impute"
)

// Reward says what a sample yields. Min and Max are 0 and 1 for binary rewards.
type Reward struct {
	Kind      string  `json:"kind"`
	Direction string  `json:"direction"`
	Min       float64 `json:"min"`
	Max       float64 `json:"max"`
	// Immediate declares that rewards come with no delay, so a passive experiment may take them without exposures.
	Immediate bool `json:"immediate,omitempty"`
}

// Constraint names a matroid. Arms carry the rest of it.
type Constraint struct {
	Type     string    `json:"type"`
	K        int       `json:"k,omitempty"`
	Capacity *Capacity `json:"capacity,omitempty"`
	Sets     []Set     `json:"sets,omitempty"`
	Total    int       `json:"total,omitempty"`
}

// Capacity is written as one number for all groups, or as a map by group.
type Capacity struct {
	Each    int
	ByGroup map[string]int
}

// Set is one limit of a laminar constraint.
type Set struct {
	Name     string   `json:"name"`
	Capacity int      `json:"capacity"`
	Arms     []string `json:"arms"`
}

// Arm is one option. Any constraint allows a Group, which assignment draws within.
type Arm struct {
	ID      string   `json:"id"`
	Group   string   `json:"group,omitempty"`
	Edge    []string `json:"edge,omitempty"`
	Workers []string `json:"workers,omitzero"`
	// Vector keeps its numbers as written, for exact arithmetic.
	Vector []string `json:"vector,omitempty"`
}

// Rounds sets the pace. A zero field leaves the choice to the solver.
type Rounds struct {
	MinSize  int64   `json:"min_size,omitempty"`
	Growth   float64 `json:"growth,omitempty"`
	InFlight int     `json:"in_flight,omitempty"`
}

// Missing says what to do about a unit whose outcome does not come.
type Missing struct {
	After Duration `json:"after"`
	Then  string   `json:"then"`
	// Value is the reward imputed. It is set exactly when Then is Impute, by default to the worst reward.
	Value *float64 `json:"value,omitempty"`
}

// Attribution turns on the join of exposures and conversions.
type Attribution struct {
	Window Duration `json:"window"`
	Grace  Duration `json:"grace"`
}

// AssignmentRules sets how units are given arms.
type AssignmentRules struct {
	Conceal  bool     `json:"conceal"`
	Fallback Fallback `json:"fallback"`
}

// Fallback is the arm of a unit that has no place. It is written as none, best, or a map from group to arm.
type Fallback struct {
	Best    bool
	ByGroup map[string]string
}

// Simulation holds the truth that a simulated platform draws from. No solver sees it.
type Simulation struct {
	Means map[string]float64 `json:"means"`
	// SD gives bounded rewards a Beta distribution. Without it they take only their two extreme values.
	SD    float64 `json:"sd,omitempty"`
	Drift *Drift  `json:"drift,omitempty"`
}

// Drift scales every mean by a common factor that depends on the samples served so far.
type Drift struct {
	// Type is "step", which multiplies by 1+Size after Samples samples,
	// or "cycle", which swings by Size each way once every Samples samples.
	Type    string  `json:"type"`
	Size    float64 `json:"size"`
	Samples int64   `json:"samples"`
}

// Duration is written as text, such as 90s, 72h or 30d.
type Duration time.Duration
