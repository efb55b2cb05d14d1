package e2e

import (
	"os"
	"strings"
	"testing"

	"github.com/bestbasis/bestbasis/internal/programtest"
)

func TestTheDemoNeedsNothing(t *testing.T) {
	t.Parallel()
	demo := start(t, nil, "demo")
	if code := demo.Wait(); code != 0 {
		t.Fatalf("it ended with status %d", code)
	}
	printed := demo.Stdout.String()
	for _, want := range []string{"“picnic”", "Proved: ", "95% confidence", "samples. An even split needs"} {
		if !strings.Contains(printed, want) {
			t.Errorf("%q is not in\n%s", want, printed)
		}
	}
	if strings.Count(printed, "\n") > 34 || strings.Count(demo.Stderr.String(), "samples: the best guess") < 3 {
		t.Errorf("it should show progress, and then fit on a screen:\n%s", printed)
	}
}

func TestAnInterruptedDemoResumes(t *testing.T) {
	t.Parallel()
	for _, scenario := range []string{"ads", "split", "clickstream", "trial"} {
		t.Run(scenario, func(t *testing.T) {
			t.Parallel()
			demo := func(flags ...string) process {
				return start(t, nil, append([]string{"demo", "--json", "--scenario", scenario}, flags...)...)
			}
			undisturbed, data := demo("--pace", "0s"), t.TempDir()

			interrupted := demo("--data", data, "--pace", "500ms")
			interrupted.Await("samples: the best guess")
			if code := interrupted.End(os.Interrupt); code != 1 || !strings.Contains(interrupted.Stderr.String(), "again to resume") {
				t.Errorf("it ended with status %d", code)
			}
			killed := demo("--data", data, "--pace", "0s")
			killed.Await("Resuming after")
			killed.End(os.Kill)

			sameResult(t, demo("--data", data, "--pace", "0s").result(), undisturbed.result())
		})
	}
}

func TestBadInputToDemoAndPlatformIsNamed(t *testing.T) {
	t.Parallel()
	real := serve(t, nil)
	real.create(twoSlots)
	real.End(os.Interrupt)
	file, used := writeFile(t, "spec.yaml", twoSlots), t.TempDir()
	start(t, nil, "demo", file, "--json", "--data", used).result()
	bare := writeFile(t, "bare.yaml", "{name: x, constraint: {type: uniform, k: 1}, arms: [{id: a}, {id: b}]}")

	for want, args := range map[string][]string{
		"holds the real experiment two-slots":     {"demo", file, "--data", real.data},
		"another spec or seed":                    {"demo", file, "--data", used, "--seed", "4"},
		"simulation.means":                        {"demo", bare},
		"did you mean --scenario trial?":          {"demo", "trial"},
		"is not ads, split, clickstream or trial": {"demo", "--scenario", "trail"},
		"not both":               {"demo", file, "--scenario", "trial"},
		"cannot be negative":     {"demo", "--pace", "-1s"},
		"at least one HOST:PORT": {"platform", file},
		"publishes no requests":  {"platform", "../configs/trial.yaml", "--brokers", programtest.NewCluster(t).Brokers[0]},
	} {
		p := start(t, nil, args...)
		if code := p.Wait(); code != 2 || !strings.Contains(p.Stderr.String(), want) || p.Stdout.String() != "" {
			t.Errorf("%v ended with status %d, and should say %q", args, code, want)
		}
	}
}
