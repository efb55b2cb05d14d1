package solver

// Goal says how good an answer has to be.
type Goal string

// The goals.
const (
	Exact   Goal = "exact"   // The best basis.
	PAC     Goal = "pac"     // No swap gains more than epsilon.
	Average Goal = "average" // The mean over the basis is within epsilon of the best.
	// BestEffort spends Config.Budget on the best pick that it can buy. It ends sooner only if that pick is proved
	// as under Exact, or with an epsilon as under PAC.
	BestEffort Goal = "best-effort"
)

// Algorithm names a solver.
type Algorithm string

// The algorithms. All but Adaptive are those of Chen, Gupta and Li.
const (
	Adaptive        Algorithm = "adaptive"
	ExactExpGap     Algorithm = "exact-expgap"
	PACSamplePrune  Algorithm = "pac-sampleprune"
	AvgPACRecurElim Algorithm = "avgpac-recurelim"
	NaiveI          Algorithm = "naive-1"
	NaiveII         Algorithm = "naive-2"
)

// Reward describes what a sample yields.
type Reward struct {
	// Bounded rewards lie anywhere from Min to Max (0 and 1 if both are zero). Other rewards are 0 or 1.
	Bounded  bool
	Min, Max float64
	// MaybeBinary has bounded rewards tested as binary ones are, with the same result if they all lie at Min or Max.
	// It is for a caller who does not know the kind beforehand: letting the data choose the test would double Delta.
	MaybeBinary bool
	// Minimize says that lower is better.
	Minimize bool
}

// Config sets up a solver. A zero field takes its default.
type Config struct {
	Algorithm Algorithm // Default: Adaptive.
	Goal      Goal      // Default: PAC if Epsilon is set, else Exact.
	Epsilon   float64   // In the reward's own units.
	Delta     float64   // The chance of a wrong answer. Default: 0.05.
	Reward    Reward
	Seed      uint64
	Budget    int64 // The most samples ever asked for. Default: no limit.
	// Rules numbers the planning rules, which decide rounds and evidence. A number means the same in every build,
	// so store it with whatever is to be run or assessed again. Default: NewestRules, or for Restore those saved.
	Rules int

	// The rest applies to Adaptive only.

	MinRoundSize int64 // The fewest samples in a lane's round, over all its arms. Default: the smallest useful round.
	// Growth is what a round adds to its lane's samples so far, as a fraction. Above 0.1 and with one round in flight,
	// a round that looks like the last is shorter. Default: 0.03 while arms are near their proof, and up to 0.3 otherwise.
	Growth   float64
	InFlight int  // Rounds open at once in each lane. Default: 1.
	Passive  bool // Plan no rounds, and take them through Flexible.Observe.
	Split    bool // Plan no exact rounds. Units draw their arms by probabilities, and rounds come through Splitter.FoldPools.
	// Controls stay in the basis unless their replacements are proved better. Default: none.
	Controls *Controls
}

func (c Config) asksForCounts() bool { return !c.Passive && !c.Split }

// ConfigError says which field of a Config is wrong. Field is spelled as in an experiment's spec, such as "rounds.growth".
type ConfigError struct {
	Field  string
	Reason string
}

func (e *ConfigError) Error() string { return e.Field + ": " + e.Reason }
