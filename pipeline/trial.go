package pipeline

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"unicode/utf8"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/pipeline/internal/control"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine"
	"github.com/bestbasis/bestbasis/pipeline/internal/observation"
)

const maxStratum = 200

// CloseEnrolment has an experiment take no new units, wait for the outcomes of those that it has, count them all, and end.
// It returns at once, and the status's Closing says when that is finished. A closed experiment cannot be resumed.
func (s *Service) CloseEnrolment(ctx context.Context, name string) (*Status, error) {
	return s.administer(ctx, &control.Command{Kind: control.Close, Name: name})
}

// Units lists the units that an experiment has assigned. The cursor is empty, or the Next of the page before.
func (s *Service) Units(ctx context.Context, name, cursor string) (api.UnitPage, error) {
	a, err := s.callHome(ctx, &call{Query: engine.QueryUnits, Name: name, Cursor: cursor})
	return a.Units, err
}

// Unit finds a unit that an experiment has assigned.
func (s *Service) Unit(ctx context.Context, name, id string) (api.Unit, error) {
	a, err := s.callHome(ctx, &call{Query: engine.QueryUnit, Name: name, Cursor: id})
	if err != nil {
		return api.Unit{}, err
	}
	return a.Units.Units[0], nil
}

// Erase removes a unit's id and the reasons given for it, and keeps its arm and outcome. One that is still awaited
// is withdrawn first. The id cannot be assigned again.
func (s *Service) Erase(ctx context.Context, name, id string) error {
	_, err := s.command(ctx, &control.Command{Kind: control.Erase, Name: name, Unit: id})
	return err
}

// Audit lists an experiment's audit trail. The cursor is empty, or the Next of the page before.
func (s *Service) Audit(ctx context.Context, name, cursor string) (api.AuditPage, error) {
	a, err := s.callHome(ctx, &call{Query: engine.QueryAudit, Name: name, Cursor: cursor})
	return a.Audit, err
}

// Reconcile lets an experiment enrol again after its store was restored. It takes all the allocations that were made
// since the backup, which may be none, and passes over those that it has. It enters all of them or none.
func (s *Service) Reconcile(ctx context.Context, name string, later []api.Allocation) (*Status, error) {
	for i, a := range later {
		err := checkStratum(a.Stratum)
		if a.Unit == "" || len(a.Unit) > observation.MaxID || !utf8.ValidString(a.Unit) {
			err = fmt.Errorf(`"unit" must have from 1 to %d bytes, of UTF-8`, observation.MaxID)
		}
		if err != nil {
			return nil, engine.Fail(ErrInvalid, "allocation %d: %v", i+1, err)
		}
	}
	encoded, err := json.Marshal(later)
	if err != nil {
		return nil, engine.Fail(ErrInvalid, "%v", err)
	}
	return s.administer(ctx, &control.Command{Kind: control.Reconcile, Name: name, Allocations: encoded})
}

func checkStratum(stratum string) error {
	switch {
	case len(stratum) > maxStratum || !utf8.ValidString(stratum):
		return fmt.Errorf(`"stratum" may have at most %d bytes, of UTF-8`, maxStratum)
	case stratum != strings.TrimSpace(stratum):
		return errors.New(`"stratum" begins or ends with a space, which would make it another stratum`)
	}
	return nil
}
