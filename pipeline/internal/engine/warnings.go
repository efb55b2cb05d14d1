package engine

import (
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/internal/diagnose"
	"github.com/bestbasis/bestbasis/internal/status"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine/join"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine/ledger"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine/units"
	"github.com/bestbasis/bestbasis/pipeline/internal/fixed"
	"github.com/bestbasis/bestbasis/solver"
)

const (
	// "Many" is at least manyCount, and more than one in manyShare.
	manyCount = 10
	manyShare = 20

	// A request is starved if it has under a quarter of its places lagWait after another of its round was filled.
	// For lagCount places served side by side, that has a chance below one in a hundred thousand.
	lagCount = 40
	lagWait  = 5 * time.Minute
	// It is also starved if it has had nothing for silenceWait, unless the experiment waits for units to enrol.
	silenceWait = 24 * time.Hour
)

func many(count, among int64) bool { return count >= manyCount && count > among/manyShare }

func total(byArm map[int]int64) (sum int64) {
	for _, count := range byArm {
		sum += count
	}
	return sum
}

func (p *reporter) warnings(s *api.Summary) []api.Warning {
	e := p.e
	warnings := []api.Warning{}
	add := func(when, doubt bool, code, format string, args ...any) {
		if when {
			warnings = append(warnings, api.Warning{Code: code, Message: fmt.Sprintf(format, args...), Doubt: doubt})
		}
	}
	const doubt, note = true, false
	h, counts := &e.head, &e.head.Messages
	add(h.Failure != "", doubt, "failed", "The solver failed, so the experiment was stopped: %s.", h.Failure)
	add(h.Withdrawn && h.Closing != nil, doubt, "withdrawn", "A correction undid the certificate after the experiment had ended.")
	add(h.Withdrawn && h.Closing == nil, doubt, "withdrawn",
		"A correction undid the certificate after the experiment had ended. To sample on, use `bestbasis raise`, or PATCH it with {} or with higher limits.")
	if h.Held {
		warnings = append(warnings, e.heldWarning())
	}
	add(counts.SurplusRewards > 0, doubt, "surplus",
		"Rewards beyond what was requested: %d. Those that came first were used, and may have been the fast outcomes. "+
			"Start exactly as many units as a request asks for, or report exposures.", counts.SurplusRewards)
	add(len(h.Missing) > 0, doubt, "missing",
		"Outcomes that never came: %d. The result assumes that they are missing at random; the worst-case tolerance shows how much they could matter.", total(h.Missing))
	if len(h.Imputed) > 0 {
		add(true, note, "imputed", "Outcomes that did not come in time, and count as %g: %d.", *e.spec.Missing.Value, total(h.Imputed))
	}
	add(counts.LateOutcomes > 0, note, "late_outcomes",
		"Outcomes that missed their deadline, or whose round was no longer needed: %d. They are stored, and not in the result.", counts.LateOutcomes)
	warnings = append(warnings, e.lossDoubts(s.Samples)...)
	warnings = append(warnings, e.sourceWarnings(s.Samples)...)
	add(h.CutSums > 0, doubt, "sum_out_of_range",
		"Exposures whose conversions add up to a value outside the range, and count as its nearer end: %d. "+
			"Set reward.cap: true if that is meant, or widen the range.", h.CutSums)
	add(h.Crowded > 0, doubt, "many_conversions",
		"Exposures with %d conversions or more, beyond which none is added to the sum: %d. Send fewer and larger conversions.", join.MaxSummed, h.Crowded)
	add(counts.Capped > 0, note, "capped", "Values outside the range that count as its nearer end: %d. The result is about the capped rewards.", counts.Capped)
	warnings = append(warnings, e.watcher.warnings()...)
	all := counts.Accepted + counts.Duplicate + counts.Late + counts.Rejected
	add(many(counts.Rejected, all), note, "rejected", "%d of %d messages were rejected. The last reason: %s", counts.Rejected, all, h.LastRejection)
	// Over-delivery is normal, and so is what follows a cancel.
	stale := counts.Late - counts.SurplusExposures - counts.Unneeded
	add(e.running() && many(stale, 5*all), note, "late", "%d of %d messages came too late to count.", stale, all)
	add(p.tied(s), note, "tied",
		"No swap can gain more than %s, so the closest arms may be tied, and then an exact goal never ends. Set an epsilon, or stop.", status.Bound(s.Tolerance))
	if p.diagnosed == nil {
		p.diagnosed = append([]api.Warning{}, e.progress.Monitor.Warnings(e.spec)...)
		p.diagnosed = append(p.diagnosed, diagnose.SimilarGroups(e.spec)...)
	}
	warnings = append(warnings, e.progress.Monitor.CovariateWarnings(e.spec, !e.running())...)
	warnings = append(warnings, e.pauseWarnings()...)
	return append(append(warnings, p.diagnosed...), p.contradicted()...)
}

// contradicted tests the outcomes that the proof leaves out against those that it rests on. It waits until all are in,
// since the quick ones are not typical.
func (p *reporter) contradicted() []api.Warning {
	e, h := p.e, &p.e.head
	if e.running() || h.Awaited > 0 || h.Messages.LateOutcomes == 0 && !e.closed() || !h.Audited {
		return nil
	}
	if p.outside == nil {
		outside := map[int]fixed.Sums{}
		if e.closed() {
			outside = e.unproved()
			// Those who were imputed there count by what they reported later.
			for c := range e.roster.Cells() {
				if late := overdue(c); c.Fate == units.Dropped && late.Count > 0 {
					outside[c.Arm] = outside[c.Arm].Minus(e.imputed(late.Count))
				}
			}
		}
		for arm, sums := range h.LateOutcomes {
			outside[arm] = outside[arm].Plus(sums)
		}
		var round []api.Draw
		for _, arm := range slices.Sorted(maps.Keys(outside)) {
			t := e.scale.totals(arm, outside[arm])
			round = append(round, api.Draw{Arm: arm, Count: t.Count, Sum: t.Sum, SumSquares: t.SumSquares})
		}
		p.outside = []api.Warning{}
		if len(round) > 1 && !slices.ContainsFunc(p.diagnosed, func(w api.Warning) bool { return w.Code == diagnose.OrderChanged }) {
			if message := e.progress.Monitor.Reversal(e.spec, round); message != "" {
				p.outside = append(p.outside, api.Warning{Code: diagnose.OrderChanged, Message: "Outcomes outside the proof contradict it. " + message, Doubt: true})
			}
		}
	}
	return p.outside
}

// tied holds once the tolerance is a hundredth of the mean reward's distance from the nearer end of its range.
func (p *reporter) tied(s *api.Summary) bool {
	e := p.e
	if !e.running() || s.Goal != string(solver.Exact) || s.Samples == 0 {
		return false
	}
	reward := e.spec.Reward
	sum, _ := e.scale.Floats(e.progress.Total)
	mean := sum / float64(s.Samples)
	return s.Tolerance < max(min(mean-reward.Min, reward.Max-mean), (reward.Max-reward.Min)/1000)/100
}

// starved compares a request with those of its group, since groups may differ in traffic.
func (s *requested) starved() (warning *api.Warning, from int64) {
	var worst *ledger.Request
	arms := s.e.spec.Arms
	for _, lane := range s.e.ledger.Lanes() {
		r := s.e.ledger.Lane(lane)[0]
		if r.Since == 0 {
			continue
		}
		filled := map[string]bool{}
		for _, d := range r.Draws() {
			if q := d.Requests[0]; q.Taken == q.Count-q.Lent {
				filled[arms[d.Arm].Group] = true
			}
		}
		for _, d := range r.Draws() {
			q, wait := d.Requests[0], silenceWait
			if q.Withdrawn > 0 {
				continue
			}
			if q.Count >= lagCount && q.Taken < q.Count/4 && filled[arms[d.Arm].Group] {
				wait = lagWait
			} else if q.Taken > 0 || s.e.head.Units > 0 {
				continue
			}
			if at := r.Since + wait.Milliseconds(); worst == nil || at < from || at == from && q.Serial < worst.Serial {
				worst, from = q, at
			}
		}
	}
	if worst == nil {
		return nil, 0
	}
	ref := worst.Ref()
	return &api.Warning{Code: "starved", Message: fmt.Sprintf(
		"The request for %.80q in round %d has %d of its %d samples, and holds up its round. Check that the platform serves this arm, or else pause or retire it.",
		arms[ref.Arm].ID, ref.Round, worst.Taken, worst.Count)}, from
}
