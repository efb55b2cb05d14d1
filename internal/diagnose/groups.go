package diagnose

import (
	"fmt"
	"strings"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/internal/strict"
)

// SimilarGroups warns of groups whose names differ only in case or spaces. It needs no data, only the spec.
func SimilarGroups(s *api.Spec) []api.Warning {
	const mostListed = 8
	seen, first := map[string]bool{}, map[string]string{}
	listed := map[string]bool{}
	var similar []string
	for _, arm := range s.Arms {
		if arm.Group == "" || seen[arm.Group] {
			continue
		}
		seen[arm.Group] = true
		key := strings.ToLower(strings.Join(strings.Fields(arm.Group), ""))
		if first[key] == "" {
			first[key] = arm.Group
			continue
		}
		if !listed[key] {
			listed[key], similar = true, append(similar, strict.Quote(first[key]))
		}
		similar = append(similar, strict.Quote(arm.Group))
	}
	if similar == nil {
		return nil
	}
	if len(similar) > mostListed {
		similar = append(similar[:mostListed], fmt.Sprintf("and %d more", len(similar)-mostListed))
	}
	return []api.Warning{{Code: "similar_groups", Message: "These names differ only in case or spaces, and are different groups: " +
		strings.Join(similar, ", ") + ". If they are meant as one, spell them alike."}}
}
