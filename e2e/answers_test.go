package e2e

import (
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/internal/programtest"
)

func TestEveryAlgorithmThroughServeAndDemo(t *testing.T) {
	t.Parallel()
	const pac, average = "epsilon: 0.05", "goal: average, epsilon: 0.05"
	s := serve(t, nil)
	for algorithm, goal := range map[string]string{
		"adaptive": "goal: exact", "exact-expgap": "goal: exact", "pac-sampleprune": pac, "naive-1": pac,
		"avgpac-recurelim": average, "naive-2": average,
	} {
		document := fmt.Sprintf(`{name: %[1]s, algorithm: %[1]s, %s, seed: 5, constraint: {type: graphic},
			arms: [{id: ab, edge: [a, b]}, {id: bc, edge: [b, c]}, {id: ca, edge: [c, a]}, {id: cd, edge: [c, d]}, {id: da, edge: [d, a]}],
			simulation: {means: {ab: 0.9, bc: 0.8, ca: 0.6, cd: 0.1, da: 0.35}}}`, algorithm, goal)
		demo := start(t, nil, "demo", writeFile(t, "spec.yaml", document), "--json")
		for _, st := range []*api.Status{newFeeder(s, document).finish(), demo.result()} {
			if wantProved(t, st, "ab", "bc", "da"); st.Algorithm != algorithm {
				t.Errorf("%s ran in place of %s", st.Algorithm, algorithm)
			}
		}
	}
}

// The client is an outside one, which also judges the answer.
func TestAnOutsideClientGetsTheRightAnswerHoweverMessyItIs(t *testing.T) {
	t.Parallel()
	needTools(t, "python3")
	const client = "../../shared/drive.py"
	if _, err := os.Stat(client); err != nil {
		t.Skip("needs ../shared beside the checkout")
	}
	pattern := "trial-subgroups.json"
	if slow {
		pattern = "*.json"
	}
	instances, err := filepath.Glob("../../shared/instances/" + pattern)
	if err != nil || len(instances) == 0 {
		t.Fatalf("no instances: %v", err)
	}
	for _, instance := range instances {
		t.Run(filepath.Base(instance), func(t *testing.T) {
			t.Parallel()
			document, err := os.ReadFile(instance)
			check(t, err)
			var named struct{ Name string }
			check(t, json.Unmarshal(document, &named))
			s := serve(t, nil)
			drive := func(flags ...string) *api.Status {
				output, err := exec.CommandContext(t.Context(), "python3", append([]string{client, s.url, instance}, flags...)...).CombinedOutput()
				if err != nil || !strings.Contains(string(output), "right") {
					t.Fatalf("%v: %v: %s", flags, err, output)
				}
				t.Logf("%v %s", flags, output)
				defer call[object](s, http.MethodDelete, "/v1/experiments/"+named.Name, nil)
				return s.status(named.Name)
			}
			clean, messy := drive(), drive("--messy")
			if sameResult(t, messy, clean); messy.Messages.Duplicate == 0 || len(messy.Warnings) != len(clean.Warnings) {
				t.Errorf("the messy run has %+v and %+v", messy.Messages, messy.Warnings)
			}
		})
	}
}

func TestThePlatformOverKafkaGetsTheDemosResult(t *testing.T) {
	t.Parallel()
	c, file := programtest.NewCluster(t), writeFile(t, "spec.yaml", twoSlots)
	feed := func(pace string) process { return start(t, c.Variables(), "platform", file, "--json", "--pace", pace) }
	first := feed("200ms")
	first.Await("waiting for the service's topics")
	s := serve(t, c)
	s.create(twoSlots)
	eventually(t, "a fold", func() bool { return s.status("two-slots").Samples > 0 })
	if slow {
		first.End(os.Kill)
	} else if code := first.End(syscall.SIGTERM); code != 0 {
		t.Errorf("it ended with status %d", code)
	}
	got := feed("0s").result()
	wantProved(t, got, "a", "e")
	sameResult(t, got, start(t, nil, "demo", file, "--json").result())
}
