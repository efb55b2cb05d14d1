//go:build browser

package httpapi

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/internal/specfile"
)

// ofSize is an experiment whose first arm is the best, and whose second is the control.
func ofSize(t *testing.T, arms int) *api.Spec {
	if arms == 12 {
		ads, err := specfile.Load("../../configs/partition.yaml")
		if err != nil {
			t.Fatal(err)
		}
		ads.Rounds = api.Rounds{MinSize: 5000, Growth: 0.2}
		ads.Control = &api.Control{ByGroup: map[string]string{"hero": "hero/bicycles", "sidebar": "sidebar/free-delivery", "footer": "footer/loyalty"}}
		return ads
	}
	s := &api.Spec{Epsilon: 0.002, Constraint: api.Constraint{Type: api.Uniform, K: 1}, Control: &api.Control{Arm: "item-1"},
		Rounds: api.Rounds{MinSize: 5000 * int64(arms)}, Simulation: &api.Simulation{Means: map[string]float64{}}}
	for i := range arms {
		id := fmt.Sprint("item-", i)
		s.Arms, s.Simulation.Means[id] = append(s.Arms, api.Arm{ID: id}), 0.02+0.04/(1+float64(i)/3)
	}
	return s
}

func TestBrowserShowsWhatToDo(t *testing.T) {
	b := openTab(t, start(t, Config{}), "file:")
	for _, arms := range []int{2, 12, 10_000} {
		for kind, advice := range map[string]string{"proved": "Switch", "undecided": "Get more data", "doubted": "Do not act", "kept": "Keep what you have"} {
			s := ofSize(t, arms)
			s.Name = fmt.Sprint(kind, "-", arms)
			switch {
			case kind == "undecided":
				s.Budget, s.Rounds.MinSize = 2000*int64(arms), 0
				s.Rounds.Growth = 10
			case kind == "kept" && arms == 12:
				s.Control.ByGroup["hero"] = "hero/picnic"
			case kind == "kept":
				s.Control.Arm = "item-0"
			}
			if err := s.Normalize(); err != nil {
				t.Fatal(err)
			}
			play := b.simulated(s)
			if kind == "doubted" { // By a reward too many.
				request := b.openRequests(s.Name)[0]
				for id, count := range []int64{request.Count, 1} {
					b.expect(200, "", "POST /v1/observations", fmt.Sprintf(`{"experiment":%q,"request":%q,"id":"extra-%d","count":%d,"sum":%d}`,
						s.Name, request.Request, id, count, count/20))
				}
			}
			play(1000)
			b.do(chromedp.Navigate(b.URL + "/experiments/" + s.Name))
			b.await(advice)
			b.look(s.Name)

			file := filepath.Join(t.TempDir(), "report.html")
			if err := os.WriteFile(file, []byte(b.expect(200, "", "GET /v1/experiments/"+s.Name+"/report", "").body), 0o600); err != nil {
				t.Fatal(err)
			}
			b.do(chromedp.Navigate("file://" + file))
			b.await("Checksum")
			b.await(advice)
			b.look(s.Name + "-report")
		}
	}
}
