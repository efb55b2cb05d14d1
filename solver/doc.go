// Package solver finds the best basis of a matroid from noisy samples of its elements, the arms, and proves its answer.
//
// A [Solver] is a state machine with no I/O, clock or goroutine. Its results are a function of its [Config],
// including the seed, and of the totals that it is given: to the bit on one build and architecture, whether or not it
// is saved and restored on the way. Only a budget that several lanes share makes the order of calls matter.
// A later build gives the same results under the same Config.Rules.
//
// # The guarantee
//
// The chance that a solver ever reports [Done] with a basis that misses the [Goal] is at most Config.Delta.
// For [Adaptive], the same chance covers every Tolerance that it reports, however often it is read.
// The arms' intervals hold together and at all times, with a Delta of their own.
//
// # Assumptions
//
// Rewards lie in the declared range. Given the earlier rounds, the rewards of a round are independent,
// and each has its arm's mean.
//
// For Adaptive the means may rise and fall from round to round, as long as they keep their order. A tolerance then
// bounds the smallest value that a gap takes, and an interval holds the arm's average over its own samples.
// The other algorithms, those of Chen, Gupta and Li (COLT 2016), need means that stay put.
// The proof is in docs/proof.md.
//
// With exact counts, the means must not swing within a round. Under Config.Split they may, for the arms of one pool:
// see [Splitter], whose rounds take the place of Next and Fold below.
//
// # The caller's duties, in order
//
//  1. Call [Solver.Next] until it reports false, at the start and after every change.
//  2. Take a round's samples side by side, giving each unit its arm at random.
//  3. Fix which units belong to the round before any of their outcomes is known.
//  4. Wait for all of them. The first outcomes to arrive are a biased sample.
//  5. Pass the totals to [Solver.Fold] once, a lane's rounds in the order planned.
//  6. Abandon a round that has left [Solver.Open] without being folded.
//  7. To survive a crash, store [Solver.MarshalBinary] in one step with your account of what was folded,
//     and give [Restore] the original matroid and Config.
package solver
