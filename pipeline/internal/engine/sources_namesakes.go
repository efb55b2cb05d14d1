package engine

import (
	"errors"
	"maps"
	"slices"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/pipeline/internal/observation"
)

// inherited refuses what a source still had for a deleted experiment of the same name. A request or a split would show that by itself.
func (s *sources) inherited(e *experiment, o *observation.Observation) error {
	deleted, found := s.Deleted[e.spec.Name]
	if !found || e.spec.Sampling != api.Passive {
		return nil
	}
	when, dated := o.Time, o.Kind != observation.Reward
	if !dated {
		when, dated = observation.ParseTime(o.Stamp)
	}
	if dated && when/1000 < deleted {
		return errors.New("it is dated before an earlier experiment of this name was deleted, and so belongs to that one")
	}
	return nil
}

// noteDeletion is for an experiment whose events may still be on their way.
func (s *sources) noteDeletion(e *experiment, now int64) {
	if s.anyServes(e.spec.Name) {
		if s.touch(); s.Deleted == nil {
			s.Deleted = map[string]int64{}
		}
		s.Deleted[e.spec.Name] = now
	}
}

// forgetDeletions drops those that every source has come up to.
func (s *sources) forgetDeletions() {
	maps.DeleteFunc(s.Deleted, func(name string, deleted int64) bool {
		return !slices.ContainsFunc(s.Known, func(known *SourceState) bool { return known.Source.Serves(name) && known.Progress.Watermark < deleted })
	})
}
