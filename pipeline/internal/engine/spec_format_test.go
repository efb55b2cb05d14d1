package engine

import (
	"fmt"
	"strings"
	"testing"

	"github.com/bestbasis/bestbasis/api"
)

func TestAWordOfTheSpecRaisesTheStoresFormatAndTheExports(t *testing.T) {
	for word, c := range map[string]struct {
		spec   api.Spec
		format byte
	}{
		"none":           {api.Spec{Sampling: api.Passive, Goal: "pac"}, 1},
		"split":          {api.Spec{Sampling: api.Split}, 2},
		"best-effort":    {api.Spec{Goal: "best-effort"}, 2},
		"per_unit":       {api.Spec{PerUnit: true}, 2},
		"open":           {api.Spec{Open: true}, 2},
		"control":        {api.Spec{Control: &api.Control{Arm: "a"}}, 2},
		"covariate":      {api.Spec{Covariate: &api.Covariate{}}, 2},
		"reward.cap":     {api.Spec{Reward: api.Reward{Cap: true}}, 2},
		"reward.combine": {api.Spec{Reward: api.Reward{Combine: api.Sum}}, 2},
	} {
		var export strings.Builder
		if err := (&api.Record{Spec: &c.spec, Result: new(api.Status)}).WriteJSON(&export); err != nil {
			t.Fatal(err)
		}
		if got := SpecFormat(&c.spec); got != c.format || !strings.HasPrefix(export.String(), fmt.Sprintf(`{"format":%d,`, c.format)) {
			t.Errorf("%s: stored in format %d, and exported as %.12s; want %d", word, got, export.String(), c.format)
		}
	}
}
