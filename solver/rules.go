package solver

// NewestRules numbers the planning rules that a new run follows, unless Config.Rules names older ones.
const NewestRules = 1

// rules holds the constants that decide a run's rounds, evidence and reports.
type rules struct {
	// Bets fall from topBet by betRatio. Below sparseBet the grid keeps every other one.
	// leastBet suits the smallest gap that sampleLimit samples can show.
	topBet, betRatio, sparseBet, leastBet float64
	// Their weights are a bell over the logarithm of the bet, with a thin tail so that every gap is found in the end.
	// Bounded rewards tend to vary less, which allows larger bets. More pairs bring smaller gaps, by pairsPower.
	binaryCentre, boundedCentre, pairsPower, bellWidth, bellTail float64
	// With an epsilon they keep gapShare of the weight. The rest is for near-ties, on which runs spend most.
	// The bets on those are multiples of the best one: above it, at it, and two that certify tolerances below epsilon.
	gapShare            float64
	tieBets, tieWeights [4]float64
	tieDamping          float64 // Keeps the bet on a tie finite when rewards hardly vary.
	priorSamples        float64 // Of the largest variance, which stand in for a past.

	// Strategies from eagerBet up start at once, because they also serve all larger gaps. The others forgo some log
	// evidence, which rises with the logarithm of a lane's pairs from fewPairs on, over a span of patienceSpan.
	eagerBet, leastPatience, mostPatience, fewPairs, patienceSpan float64
	// A focus dims an arm beyond focusReach of its gap by a bell of focusWidth variances,
	// down to focusFloor, since an arm that looks far may yet turn out close.
	focusReach, focusWidth, focusFloor float64

	// A payoff may be blind from blindCount samples up. It then takes so many chords on each side of the peak,
	// each of chordLength standard deviations, and going at most chordReach of the way to a cut of 1.
	blindCount, chordLength, chordReach float64
	chords                              int
	cutPrior                            float64 // Samples at each end of the range, which keep a learnt cut away from 1.

	// An interval tries so many odds, halving from mostOdds, each with an equal share of the chance.
	mostOdds  float64
	oddsTried int

	firstCount float64 // Of each arm in a first round. Fewer samples refute next to nothing.
	// With no Growth set, a round adds from leastGrowth to mostGrowth: nearGrowth if all arms are near their proof,
	// as judged among typicalPairs.
	leastGrowth, mostGrowth, nearGrowth, typicalPairs float64
	// Above largeGrowth, a round that looks like the last is a blend of its full size and of what the lane needs.
	largeGrowth, fullBlend, needBlend float64
	// An arm's samples grow with its rivals to rivalPower, which fades for bounded rewards below lowVariance.
	rivalPower, lowVariance float64
	// Arms may sleep once the samples resolve gaps of sleepReach times epsilon. A sleeping arm costs time and memory,
	// so none sleeps while more arms or swaps than these are contested. The lanes share sleepArms.
	sleepReach, sleepArms, sleepArmsInLane, sleepSwapsInLane float64

	// Beyond manyPairs, finding every arm's closest contest would take seconds, so only exactRivals get theirs.
	// That is at least contestsShown.
	manyPairs   float64
	exactRivals int
	// standardError is about one, as a fraction of the way from a contest's lead to its tolerance.
	standardError float64

	// Under a split, the check of counts gets checkShare of delta. An arm that expects mixRatio times its whole past
	// averages its payoff over at most mixCuts cuts. A round is at least waitingShare of the units not yet folded,
	// which keeps few rounds open, and expects leastCount units of each arm.
	checkShare, mixRatio, mixCuts, waitingShare, leastCount float64
	// An arm's log evidence is lowered by what the surprise of its whole count has above usualSurprise, up to mostDiscount.
	usualSurprise, mostDiscount float64

	// The weights of a lift's bets peak at liftCentre, and have fallen by half where its logarithm is liftWidth away.
	// The bounds on the other arm's mean, which only the relative lift needs, get liftMeanShare of the chance.
	liftCentre, liftWidth, liftMeanShare float64
	// With controls there is one more bet on a near-tie. The hardest rival then leads a control by half of epsilon.
	controlBet, controlWeight float64
	// A control that is out is sampled beside its replacement until their gap is known to about liftPrecision of itself.
	liftPrecision float64

	// A covariate's slope is used from leastFreedom on, and shrunk to nothing where its squared t statistic is slopeDoubt.
	// It rests while it flatters the leader by mostFavour standard errors.
	// Each bet takes one of slopeParts of it. A bet that wins usualEvidence on the past is the usual one.
	leastFreedom, slopeDoubt, mostTaken, usualEvidence, mostFavour float64
	slopeParts                                                     [5]float64

	// BestEffort spends a budget in about budgetRounds rounds, and narrows toward 1 + lastArms × the rank × the root of
	// a round's share of the budget. It takes the variance of the true means to be at least leastSpread of their noise,
	// and the level to be steady while the sum of rewards strays by at most steadySwing standard deviations.
	budgetRounds, lastArms, leastSpread, steadySwing float64

	paper paperConstants
}

// ruleTable has a row for each number, from 1 to NewestRules.
//
// A restored run must ask for what it would have asked for, since those requests may have been published, and an
// export must verify for good. So a released row never changes. To tune a constant, add a row. To change a formula
// or the saved form, add a field too, whose value in the old rows keeps what they did to the bit.
var ruleTable = []rules{{ // Rules 1.
	topBet: 2.5, betRatio: 1.6, sparseBet: 0.004, leastBet: 1e-7,
	binaryCentre: 0.22, boundedCentre: 1, pairsPower: 0.25, bellWidth: 1.15, bellTail: 0.01,
	gapShare: 0.7, tieBets: [4]float64{2.16, 1.35, 0.4, 0.1}, tieWeights: [4]float64{0.09, 0.21, 0.01, 0.005},
	tieDamping: 0.6, priorSamples: 4,
	eagerBet: 1.2, leastPatience: 0.02, mostPatience: 0.9, fewPairs: 4, patienceSpan: 2,
	focusReach: 0.5, focusWidth: 3, focusFloor: 0.01,
	blindCount: 4, chordLength: 0.7, chordReach: 0.9, chords: 4, cutPrior: 0.25,
	mostOdds: 0x1p10, oddsTried: 36,
	firstCount: 12, leastGrowth: 0.03, mostGrowth: 0.3, nearGrowth: 0.024, typicalPairs: 20,
	largeGrowth: 0.1, fullBlend: 0.2, needBlend: 0.8, rivalPower: 0.42, lowVariance: 0.05,
	sleepReach: 10, sleepArms: 8000, sleepArmsInLane: 3000, sleepSwapsInLane: 200_000,
	manyPairs: 1e6, exactRivals: 10, standardError: 1 / 4.5,
	checkShare: 0.02, mixRatio: 8, mixCuts: 64, waitingShare: 0.1, leastCount: 2,
	usualSurprise: 2, mostDiscount: 5,
	liftCentre: 0.15, liftWidth: 1.6, liftMeanShare: 0.1, controlBet: 0.75, controlWeight: 0.5, liftPrecision: 0.4,
	leastFreedom: 10, slopeDoubt: 3, mostTaken: 0.8, usualEvidence: 2, mostFavour: 1.5, slopeParts: [5]float64{0, 0.15, 0.4, 0.7, 1},
	budgetRounds: 40, lastArms: 1.3, leastSpread: 0.3, steadySwing: 2.5,
	paper: paperConstants{PruneRate: 0.01, Oversampling: 100},
}}

// rules returns the row of a valid Config that has its defaults.
func (c Config) rules() *rules { return &ruleTable[c.Rules-1] }

func validateRules(number int) error {
	switch {
	case number < 1:
		return configErrorf("rules", "must be from 1 to %d, not %d", len(ruleTable), number)
	case number > len(ruleTable):
		return configErrorf("rules", "this build has planning rules up to %d; use a newer bestbasis for planning rules %d", len(ruleTable), number)
	}
	return nil
}
