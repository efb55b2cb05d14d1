package engine

import (
	"strconv"
	"time"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine/dedupe"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine/units"
)

const recordPageSize = 1000

// parseCursor reads the number after which a page begins.
func parseCursor(cursor string) (uint64, *Failure) {
	after, err := strconv.ParseUint(cursor, 10, 63)
	if err != nil && cursor != "" {
		return 0, Fail(ErrInvalid, `the cursor %.40q is not one that "next" gave`, cursor)
	}
	return after, nil
}

// behind reports whether a query has to wait for the trail to catch up, which only a record can make it do.
func (b *books) behind(query Query) bool {
	switch h := &b.e.head; query {
	case QueryStatus:
		return !h.Audited && h.Units > 0
	case QueryExport:
		return (!h.Audited || b.trail.Waits()) && h.Units > 0
	case QueryUnit, QueryUnits, QueryAudit:
		return !h.Audited
	}
	return false
}

func (b *books) auditPage(cursor string) Answer {
	after, failure := parseCursor(cursor)
	if failure != nil {
		return Answer{Failure: failure}
	}
	events, more := b.trail.Page(after, recordPageSize)
	page := api.AuditPage{Events: events}
	if more {
		page.Next = strconv.FormatInt(events[len(events)-1].Number, 10)
	}
	return Answer{Audit: page}
}

func (b *books) unitPage(cursor string, strata []string) Answer {
	after, failure := parseCursor(cursor)
	if failure != nil {
		return Answer{Failure: failure}
	}
	listed, more := b.e.roster.Page(after, recordPageSize, strata)
	page := api.UnitPage{Units: make([]api.Unit, len(listed))}
	for i, u := range listed {
		page.Units[i] = b.describe(u)
	}
	if more {
		page.Next = strconv.FormatInt(listed[len(listed)-1].Number, 10)
	}
	return Answer{Units: page}
}

func (b *books) oneUnit(name string, strata []string) Answer {
	u := b.e.roster.Find(dedupe.Hash([]byte(name)))
	if asker := (actor{strata: strata}); u == nil || !asker.reaches(u.Stratum) {
		return Refuse(ErrNotFound, "there is no unit %.80q, or none that you may see", name)
	}
	return Answer{Units: api.UnitPage{Units: []api.Unit{b.describe(u)}}}
}

func (b *books) describe(u *units.Unit) api.Unit {
	e := b.e
	described := api.Unit{
		Unit: u.ID, Subject: u.Subject, Arm: e.armOf(u), Counted: u.Counted(), Group: u.Group, Stratum: u.Stratum, Covariate: u.Covariate,
		Outcome: u.Outcome, Revision: u.Revision, Revisions: append([]api.Revision{}, u.Revisions...), Withdrawn: u.Withdrawn, Erased: u.ID == "",
	}
	described.State, _ = e.stateOf(u.Standing(), e.roster.FateOf(u), new(api.Flow))
	if u.Time != 0 {
		described.Time = time.UnixMilli(u.Time).UTC()
	}
	return described
}
