package engine

import (
	"encoding/json"
	"fmt"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/solver"
)

const (
	newestSpecFormat = 2
	// changedSpecFormat is that of an experiment that has had something done to it which format 1 cannot tell.
	changedSpecFormat = 2
)

// SpecFormat is the lowest format whose readers know all of a spec's words. Package api lists the same words for exports.
func SpecFormat(s *api.Spec) byte {
	if s.Sampling == api.Split || s.PerUnit || s.Reward.Cap || s.Reward.Combine != "" || s.Open || s.Control != nil || s.Covariate != nil ||
		s.Goal == string(solver.BestEffort) {
		return 2
	}
	return 1
}

// storedSpec is the spec itself in format 1, and otherwise an array of the format and the spec. A build that knows only
// format 1 would pass over a new field, but cannot take an array for a spec. So it stops, even if it came by a snapshot.
func storedSpec(s *api.Spec) any {
	if format := SpecFormat(s); format > 1 {
		return []any{format, s}
	}
	return s
}

// raiseFormat keeps the experiment from builds that would misread what is about to be stored.
func (e *experiment) raiseFormat() {
	if !e.head.Raised {
		e.head.Raised = true
		e.specKey.Set(e.turn.json([]any{changedSpecFormat, e.spec}))
	}
}

func readStoredSpec(data []byte) (*api.Spec, error) {
	s, format := new(api.Spec), 1
	if len(data) == 0 || data[0] != '[' {
		return s, json.Unmarshal(data, s)
	}
	err := json.Unmarshal(data, &[]any{&format, s})
	if format > newestSpecFormat {
		return nil, fmt.Errorf("its spec has format %d, and this build reads up to format %d; use a newer bestbasis", format, newestSpecFormat)
	}
	return s, err
}
