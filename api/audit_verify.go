package api

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
)

// checkTrail follows the chain to the hash that the result names, and adds the entries up to the rounds' totals.
func (r *Record) checkTrail() error {
	head := r.Result.Audit
	switch {
	case r.Trail == nil:
		return nil
	case head == nil:
		return errors.New("audit: the result has no assigned units, and so names no trail to check")
	}
	// last has each unit's latest entry, which says all that it gives to the totals.
	last, count, previous := map[string]*enrolled{}, int64(0), ""
	// stripped has the first entry of each subject that lacks its text. In a trail that has any, only an erasure explains that.
	stripped, named := map[string]int64{}, false
	for e, err := range r.Trail {
		if err != nil {
			return err
		}
		if count++; e.Number != count {
			return fmt.Errorf("audit: entry %d stands where entry %d should, so an entry is missing or out of order", e.Number, count)
		}
		sealed := e
		if sealed.Seal(previous); sealed.Hash != e.Hash || sealed.Subject != e.Subject || sealed.ReasonHash != e.ReasonHash {
			return fmt.Errorf("audit: entry %d has been changed: it does not match its hash", count)
		}
		if previous = e.Hash; count == head.Entries && e.Hash != head.Hash {
			return fmt.Errorf("audit: the first %d entries are not those that the result was made from", count)
		}
		lacks := e.ReasonHash != "" && e.Reason == ""
		if named = named || e.Salt != ""; e.Type == "erasure" && !lacks {
			delete(stripped, e.Subject)
		} else if lacks || e.Subject != "" && e.Unit == "" {
			stripped[e.Subject] = cmp.Or(stripped[e.Subject], count)
		}
		if count <= head.Entries {
			if err := follow(last, &e); err != nil {
				return fmt.Errorf("audit: entry %d: %w", count, err)
			}
		}
	}
	if count < head.Entries {
		return fmt.Errorf("audit: the trail ends at entry %d, and the result was made from %d", count, head.Entries)
	}
	if named && len(stripped) > 0 {
		return fmt.Errorf("audit: entry %d has lost its id or its reason, and no erasure accounts for that", slices.Min(slices.Collect(maps.Values(stripped))))
	}
	return r.checkTotals(last)
}

// enrolled is a unit as the trail has left it.
type enrolled struct {
	at      seat
	effect  string
	outcome float64
}

type seat struct {
	lane, round int
	arm         string
}

func follow(units map[string]*enrolled, e *AuditEvent) error {
	u, at := units[e.Subject], seat{e.Lane, e.Round, e.Arm}
	switch e.Type {
	case "begin":
		clear(units)
		return nil
	case "assignment", "supplied", "carried":
		if u != nil {
			return errors.New("the unit is assigned a second time")
		}
		u = &enrolled{at: at}
		units[e.Subject] = u
	case "outcome", "correction", "withdrawal", "deadline":
		if u == nil || u.at != at {
			return errors.New("the unit was not assigned that arm and round")
		}
	default:
		return nil
	}
	if u.effect = e.Effect; e.Effect == "outcome" && e.Type != "withdrawal" {
		return json.Unmarshal(e.New, &u.outcome)
	}
	return nil
}

// checkTotals compares each round's totals, and what a close added to the estimates, with those of its units.
func (r *Record) checkTotals(units map[string]*enrolled) error {
	claimed, listed := map[seat]Draw{}, map[seat]Draw{}
	for _, round := range r.Rounds {
		for _, d := range round.Draws {
			if !d.SatOut {
				claimed[seat{round.Lane, round.Number, r.Spec.Arms[d.Arm].ID}] = d
			}
		}
	}
	for arm, o := range r.unproved() {
		claimed[seat{arm: arm}] = Draw{Count: o.Count, Sum: o.Mean * float64(o.Count)}
	}
	unlisted := r.Result.Samples
	for _, u := range units {
		at := u.at
		if _, inProof := claimed[at]; !inProof || at.round == 0 {
			if c := r.Result.Closing; c == nil || !c.Finished {
				continue
			}
			at = seat{arm: at.arm}
		}
		d, value := listed[at], u.outcome
		switch u.effect {
		case "imputed":
			if m := r.Spec.Missing; m == nil || m.Value == nil {
				return errors.New("audit: it imputes an outcome, and the spec does not")
			}
			d.Imputed, value = d.Imputed+1, *r.Spec.Missing.Value
			fallthrough
		case "outcome":
			d.Count, d.Sum, d.SumSquares, unlisted = d.Count+1, d.Sum+value, d.SumSquares+value*value, unlisted-1
		case "missing":
			d.Missing++
		}
		listed[at] = d
	}
	for _, at := range slices.SortedFunc(maps.Keys(claimed), func(a, b seat) int {
		return cmp.Or(a.lane-b.lane, a.round-b.round, cmp.Compare(a.arm, b.arm))
	}) {
		if err := r.checkDraw(at, claimed[at], listed[at]); err != nil {
			return err
		}
	}
	if unlisted != r.Result.Audit.Unlisted {
		return differs("audit: the samples that have no entry", r.Result.Audit.Unlisted, unlisted)
	}
	return nil
}

func (r *Record) checkDraw(at seat, claimed, listed Draw) error {
	where := fmt.Sprintf("%v, arm %q", Round{Lane: at.lane, Number: at.round}, at.arm)
	if at.round == 0 {
		where = fmt.Sprintf("the outcomes of %q outside the proof", at.arm)
		claimed.SumSquares, claimed.Missing, claimed.Imputed = listed.SumSquares, listed.Missing, listed.Imputed
	}
	const slack = 1e-9 // For the order of addition.
	n, size := float64(max(1, claimed.Count)), max(-r.Spec.Reward.Min, r.Spec.Reward.Max)
	same := claimed.Count == listed.Count && r.near(claimed.Sum/n, listed.Sum/n, slack) &&
		max(claimed.SumSquares-listed.SumSquares, listed.SumSquares-claimed.SumSquares) <= slack*n*size*size
	// Samples with no entry can only add to a total.
	if claimed.Missing == listed.Missing && claimed.Imputed == listed.Imputed && (same || r.Result.Audit.Unlisted > 0 && claimed.Count > listed.Count) {
		return nil
	}
	describe := func(d Draw) string {
		return fmt.Sprintf("%d outcomes with the sum %.10g, %d missing and %d imputed", d.Count, d.Sum, d.Missing, d.Imputed)
	}
	return fmt.Errorf("audit: %s: the record has %s, and the trail gives %s", where, describe(claimed), describe(listed))
}

// unproved is what a close has put in the estimates alone.
func (r *Record) unproved() map[string]Outcomes {
	if r.Result.Closing == nil {
		return nil
	}
	return r.Result.Closing.Unproved
}
