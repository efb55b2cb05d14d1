package enginetest

import (
	"encoding/json"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine"
)

// Units is the whole allocation list.
func (r *Rig) Units() (units []api.Unit) {
	for page := (api.UnitPage{Next: "0"}); page.Next != ""; units = append(units, page.Units...) {
		page = r.granted(r.Ask(engine.QueryUnits, page.Next)).Units
	}
	return units
}

// Trail is the whole audit trail.
func (r *Rig) Trail() (events []api.AuditEvent) {
	for page := (api.AuditPage{Next: "0"}); page.Next != ""; events = append(events, page.Events...) {
		page = r.granted(r.Ask(engine.QueryAudit, page.Next)).Audit
	}
	return events
}

// WithTrail gives a record some entries as its trail.
func WithTrail(record *api.Record, events []api.AuditEvent) *api.Record {
	record.Trail = func(yield func(api.AuditEvent, error) bool) {
		for _, e := range events {
			if !yield(e, nil) {
				return
			}
		}
	}
	return record
}

// CheckBooks verifies a trial against its trail, and counts its list by hand to check its accounts.
func (r *Rig) CheckBooks() {
	r.T.Helper()
	record := r.granted(r.Ask(engine.QueryExport, "")).Record
	accounts := record.Result.Accounts
	if accounts == nil {
		return
	}
	Equal(r.T, "verifying with the trail", WithTrail(record, r.Trail()).Verify(), nil)

	type cell struct{ part, arm, stratum, state string }
	listed, counted := map[cell]float64{}, map[cell]float64{}
	for _, u := range r.Units() {
		arm := ""
		if u.Arm != nil {
			arm = *u.Arm
		}
		for _, c := range []cell{{part: "total"}, {part: "arms", arm: arm}, {part: "strata", arm: arm, stratum: u.Stratum}} {
			if c.state = u.State; c.part != "strata" || accounts.Strata != nil {
				listed[c]++
				if c.state = "randomised"; u.State != "not_counted" {
					listed[c]++
				}
			}
		}
	}
	for part, flows := range map[string][]api.Flow{"total": {accounts.Total}, "arms": accounts.Arms, "strata": accounts.Strata} {
		for _, f := range flows {
			var byState Object
			Equal(r.T, "reading a flow", json.Unmarshal(Check(json.Marshal(f)), &byState), nil)
			for state, value := range byState {
				if count, _ := value.(float64); count != 0 {
					counted[cell{part, f.Arm, f.Stratum, state}] = count
				}
			}
		}
	}
	Equal(r.T, "the accounts, against the list", counted, listed)
}
