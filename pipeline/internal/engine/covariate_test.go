package engine_test

import (
	"bytes"
	"fmt"
	"io"
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/internal/status"
	"github.com/bestbasis/bestbasis/pipeline/internal/control"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine"
	. "github.com/bestbasis/bestbasis/pipeline/internal/enginetest"
)

const withBaseline = `{name: pair, constraint: {type: uniform, k: 1}, arms: [{id: a}, {id: b}], reward: {kind: bounded, max: 100%s},
	covariate: {min: 20, max: 80}, rounds: {min_size: 60, growth: 0.1}, %s}`

// patients have an outcome that follows their baseline. It keeps each arm's sums, as the service should.
type patients struct {
	*rand.Rand
	lead, leak float64
	served     int
	// products adds up each scaled baseline times its outcome.
	products map[string]float64
}

// baseline is at times out of range, and at times unknown.
func (p *patients) baseline() float64 {
	if p.served++; p.served%10 == 0 {
		return math.NaN()
	}
	return 15 + 70*p.Float64()
}

func (p *patients) outcome(arm string, baseline float64) float64 {
	outcome := 30 + 20*p.Float64()
	if arm == "a" {
		outcome += p.lead
	}
	if !math.IsNaN(baseline) {
		outcome += (baseline - 50) / 3
		p.products[arm] += (min(max(baseline, 20), 80) - 20) / 60 * outcome / 100
	}
	return outcome
}

// message has a baseline that the arm a may have moved.
func (p *patients) message(r *Rig, arm string) Object {
	baseline := p.baseline()
	m := Object{"arm": arm, "id": p.served, "reward": p.outcome(arm, baseline), "covariate": "unknown"}
	if arm == "a" {
		baseline -= p.leak
	}
	if !math.IsNaN(baseline) {
		m["covariate"] = baseline
	}
	if split := r.Ask(engine.QuerySplit, "").Split; split != nil {
		m["split"] = split.Pools[0].Split
	}
	return m
}

func (p *patients) draw() string { return []string{"a", "b"}[p.IntN(2)] }

var covariateModes = map[string]struct {
	reward, spec string
	serve        func(r *Rig, p *patients)
}{
	"a split, with exposures": {"", "sampling: split, attribution: {window: 1m, grace: 0s}", func(r *Rig, p *patients) {
		var messages []Object
		for range 60 {
			exposure := p.message(r, p.draw())
			messages = append(messages, exposure, Object{"type": "conversion", "id": exposure["id"], "time": 1e9, "reward": exposure["reward"], "covariate": 80})
			maps.Copy(exposure, Object{"type": "exposure", "time": 1e9, "reward": nil})
		}
		r.Post(messages...)
	}},
	"passive": {", immediate: true", "sampling: passive", func(r *Rig, p *patients) {
		var messages []Object
		for range 60 {
			messages = append(messages, p.message(r, p.draw()))
		}
		r.Post(messages...)
	}},
	// Each outcome is first sent wrong, and corrected after its round.
	"assigned": {"", "", func(r *Rig, p *patients) {
		var wrong, corrected []Object
		for {
			baseline := p.baseline()
			c := control.Command{Kind: control.Assign, Unit: fmt.Sprint(p.served)}
			if !math.IsNaN(baseline) {
				c.Covariate = &baseline
			}
			a := r.Do(c).Assignment
			if !a.Counted {
				break
			}
			outcome := p.outcome(*a.Arm, baseline)
			if wrong = append(wrong, Object{"id": c.Unit, "reward": outcome, "covariate": 80}); len(wrong) < 3 {
				wrong[len(wrong)-1]["reward"], corrected = 40, append(corrected, Object{"id": c.Unit, "reward": outcome, "revision": 1})
			}
		}
		r.Post(append(wrong, corrected...)...)
	}},
}

func TestEveryCovariateCountsOnceAndVerifies(t *testing.T) {
	for name, mode := range covariateModes {
		t.Run(name, func(t *testing.T) {
			bothWays(t, func(t *testing.T, r *Rig) {
				r.Create(fmt.Sprintf(withBaseline, mode.reward, mode.spec))
				p := &patients{Rand: rand.New(rand.NewPCG(1, 1)), products: map[string]float64{}}
				for p.served < 360 {
					mode.serve(r, p)
					for range 4 {
						r.Wait(time.Minute)
					}
				}
				record, products := r.Ask(engine.QueryExport, "").Record, [2]float64{}
				for _, round := range record.Rounds {
					for _, d := range round.Draws {
						products[d.Arm] += d.Covariate.Sums[3]
					}
				}
				a := record.Result.Adjustment
				if math.Abs(products[0]-p.products["a"]) > 1e-9 || math.Abs(products[1]-p.products["b"]) > 1e-9 || a.Explained < 0.3 || a.Saved == 0 || a.Missing < 11 {
					t.Errorf("the products are %v and should be %v, with %+v", products, p.products, a)
				}
				for _, write := range []func(io.Writer) error{record.WriteJSON, record.WriteCSV} {
					var file bytes.Buffer
					Equal(t, "writing", write(&file), nil)
					read := Check(api.ReadRecord(&file))
					Equal(t, "verifying", read.Verify(), nil)
					read.Rounds[len(read.Rounds)-1].Draws[0].Covariate.Sums[3] *= 0.99
					if err := read.Verify(); err == nil || strings.Contains(err.Error(), "checksum") {
						t.Errorf("with a changed covariate, verify says %v", err)
					}
				}
			})
		})
	}
}

func TestACovariateThatTheArmMovesIsADoubt(t *testing.T) {
	t.Parallel()
	mode := covariateModes["passive"]
	for _, c := range []struct {
		lead, leak float64
		doubts     []string
	}{{4, 0, nil}, {0, 12, []string{"covariate_differs"}}} {
		r, p := NewRig(t), &patients{Rand: rand.New(rand.NewPCG(2, 2)), lead: c.lead, leak: c.leak, products: map[string]float64{}}
		for r.Create(fmt.Sprintf(withBaseline, mode.reward, mode.spec+", budget: 3000")); r.Status().State == api.Running; {
			mode.serve(r, p)
		}
		st := r.Status()
		if (st.State == api.Done) != (c.lead > 0) || !slices.EqualFunc(status.Doubts(st.Summary), c.doubts, func(w api.Warning, code string) bool { return w.Code == code }) {
			t.Errorf("%+v ends %s, with %v", c, st.State, st.Warnings)
		}
	}
}

func TestACovariateIsRefusedWhereItWouldNotCancel(t *testing.T) {
	const groups = "name: s\ncovariate: {max: 1}\narms: [{id: a, group: x}, {id: b, group: x}, {id: c, group: y}]\n"
	for spec, says := range map[string]string{
		groups + "constraint: {type: partition, capacity: 1}":                                   "",
		groups + "constraint: {type: uniform, k: 1}\nsampling: split\nassignment: {pool: all}":  "",
		groups + "constraint: {type: uniform, k: 1}":                                            `compares the groups "x" and "y"`,
		groups + "constraint: {type: partition, capacity: 1}\nalgorithm: exact-expgap":          "needs the adaptive algorithm",
		strings.Replace(groups, "max", "min", 1) + "constraint: {type: partition, capacity: 1}": "max above min",
	} {
		if _, err := api.ParseSpec([]byte(spec), "spec"); (err == nil) != (says == "") || !strings.Contains(fmt.Sprint(err), says) {
			t.Errorf("%s\ngives %v", spec, err)
		}
	}
}
