//go:build browser

package httpapi

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/cdproto/cdp"
	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/cdproto/log"
	"github.com/chromedp/cdproto/network"
	"github.com/chromedp/cdproto/runtime"
	"github.com/chromedp/chromedp"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/internal/simulate"
	"github.com/bestbasis/bestbasis/internal/specfile"
	"github.com/bestbasis/bestbasis/pipeline"
)

// tab is Chromium on one site. It fails the test on a script error, a breach of the content policy, or a call elsewhere.
type tab struct {
	*site
	ctx context.Context
}

func openTab(t *testing.T, s *site, otherOrigins ...string) tab {
	options := append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.Flag("no-sandbox", os.Geteuid() == 0), // As root it starts no other way.
		chromedp.Flag("disable-component-update", true), chromedp.Flag("disable-quic", true),
		chromedp.WSURLReadTimeout(time.Minute),
		chromedp.Flag("no-proxy-server", true),
		chromedp.Flag("host-resolver-rules", "MAP *.test 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"))
	ctx, cancel := context.WithTimeout(context.Background(), 3*time.Minute)
	t.Cleanup(cancel)
	ctx, cancel = chromedp.NewExecAllocator(ctx, options...)
	t.Cleanup(cancel)
	ctx, cancel = chromedp.NewContext(ctx, chromedp.WithListener(func(event any) {
		switch e := event.(type) {
		case *runtime.EventExceptionThrown:
			t.Errorf("script error: %v", e.ExceptionDetails)
		case *log.EventEntryAdded:
			if strings.Contains(e.Entry.Text, "Content Security Policy") {
				t.Errorf("blocked: %s", e.Entry.Text)
			}
		case *network.EventRequestWillBeSent:
			for _, origin := range append(otherOrigins, s.URL, "data:") {
				if strings.HasPrefix(e.Request.URL, origin) {
					return
				}
			}
			t.Errorf("the page called %s", e.Request.URL)
		}
	}))
	t.Cleanup(cancel)
	b := tab{s, ctx}
	b.view(1200, "light")
	return b
}

func (b tab) do(actions ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	if err := chromedp.Do(b.ctx, actions...); err != nil {
		b.t.Fatal(err)
	}
}

func (b tab) view(width int64, scheme string) {
	b.do(chromedp.EmulateViewport(width, 800), command(emulation.SetEmulatedMedia,
		emulation.SetEmulatedMediaParams{Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: scheme}}}))
}

func command[P, R any](name cdp.Command[P, R], params P) chromedp.Action[chromedp.Void] {
	return chromedp.Func(func(ctx context.Context, _ *chromedp.Target) error {
		_, err := chromedp.Call(ctx, name, params)
		return err
	})
}

// await waits until the page shows some text. It asks afresh each time, and so outlasts a navigation.
func (b tab) await(text string) {
	b.t.Helper()
	for {
		shown, _ := chromedp.Run(b.ctx, chromedp.Evaluate[string](`document.readyState === "complete" ? document.body.innerText : ""`))
		if strings.Contains(shown, text) {
			return
		}
		select {
		case <-time.After(50 * time.Millisecond):
		case <-b.ctx.Done():
			b.t.Fatalf("the page never showed %q", text)
		}
	}
}

func (b tab) check(claim string) {
	b.t.Helper()
	if holds, err := chromedp.Run(b.ctx, chromedp.Evaluate[bool](claim)); !holds {
		b.t.Errorf("not true: %s (%v)", claim, err)
	}
}

// look checks that the page fits a desktop and a phone, and saves pictures of it if BESTBASIS_TEST_SCREENSHOTS names a directory.
func (b tab) look(name string) {
	b.t.Helper()
	for _, screen := range []struct {
		width  int64
		scheme string
	}{{360, "dark"}, {1200, "light"}} {
		b.view(screen.width, screen.scheme)
		b.check("document.documentElement.scrollWidth <= innerWidth")
		if dir := os.Getenv("BESTBASIS_TEST_SCREENSHOTS"); dir != "" {
			picture, err := chromedp.Run(b.ctx, chromedp.FullScreenshot(100))
			if err == nil {
				err = os.WriteFile(filepath.Join(dir, fmt.Sprintf("%s-%d.png", name, screen.width)), picture, 0o644)
			}
			if err != nil {
				b.t.Fatal(err)
			}
		}
	}
}

// simulated creates an experiment, and returns a function that plays up to so many of its rounds.
func (s *site) simulated(experiment *api.Spec) (play func(rounds int)) {
	experiment.Seed = new(uint64(1))
	text, _ := json.Marshal(experiment)
	s.expect(201, "", "POST /v1/experiments", string(text), asOperator)
	world, err := simulate.NewWorld(experiment, 1)
	if err != nil {
		s.t.Fatal(err)
	}
	arms := map[string]int{}
	for i, arm := range experiment.Arms {
		arms[arm.ID] = i
	}
	return func(rounds int) {
		for ; rounds > 0 && s.fillRound(experiment.Name, func(r pipeline.Request) int64 { return int64(world.Totals(arms[r.Arm], r.Count).Sum) }); rounds-- {
		}
	}
}

func TestBrowserFollowsAnExperiment(t *testing.T) {
	b := openTab(t, start(t, withTokens))
	b.do(chromedp.Navigate(b.URL))
	b.look("sign-in")
	b.do(chromedp.SendKeys("#token", "wrong\r"))
	b.await("That is not the operator")
	b.do(chromedp.SendKeys("#token", withTokens.Token+"\r"))
	b.await("No experiments yet")
	b.look("empty")

	ads, err := specfile.Load("../../configs/partition.yaml")
	if err != nil {
		t.Fatal(err)
	}
	ads.Rounds = api.Rounds{MinSize: 1000, Growth: 0.1}
	play := b.simulated(ads)
	b.await("spring-ads")
	b.do(chromedp.Navigate(b.URL + "/experiments/spring-ads"))
	b.await("no samples have been counted")
	b.look("new")
	b.check("window.neverReloaded = true")
	play(18)
	b.await("How much better")
	b.look("running")
	play(1000)
	b.await("Proved:")
	b.check("window.neverReloaded === true")
	b.look("done")

	// A surplus of bare rewards puts the guarantee in doubt, which the list must show too.
	b.expect(201, "", "POST /v1/experiments", twoArms("over-served", "rounds: {min_size: 10}"), asOperator)
	request := b.openRequests("over-served")[0]
	for i := range request.Count + 1 {
		b.expect(200, "", "POST /v1/observations", fmt.Sprintf(`{"experiment":"over-served","request":%q,"id":"%d","reward":1}`, request.Request, i), asFeeder)
	}
	b.do(chromedp.Navigate(b.URL))
	b.await("running, in doubt")
	b.look("list")
	b.do(chromedp.Click(".bar button"))
	b.await("a monitor's token")
}

func TestBrowserShowsTenThousandArmsAsText(t *testing.T) {
	const markup = `<img src=x onerror=alert(1)>`
	many := &api.Spec{Name: "catalogue", Epsilon: 0.02, Constraint: api.Constraint{Type: api.Uniform, K: 100},
		Rounds: api.Rounds{MinSize: 3_000_000}, Simulation: &api.Simulation{Means: map[string]float64{}}}
	for i := range 10_000 {
		id := fmt.Sprint("item-", i)
		if i == 0 {
			id = markup + strings.Repeat("W", 900)
		}
		many.Arms, many.Simulation.Means[id] = append(many.Arms, api.Arm{ID: id}), 0.05+0.9/(1+float64(i)/200)
	}
	if err := many.Normalize(); err != nil {
		t.Fatal(err)
	}
	b := openTab(t, start(t, Config{}))
	b.simulated(many)(2)
	if size := len(b.expect(200, "", "GET /experiments/catalogue", "").body); size > 300<<10 {
		t.Errorf("the page has %d bytes", size)
	}
	b.do(chromedp.Navigate(b.URL + "/experiments/catalogue"))
	b.await(markup)
	b.check(`document.querySelector("img") === null`)
	b.look("many")

	b.expect(200, "", "POST /v1/experiments/catalogue/stop", "")
	b.await("Stopped early")

	b.do(command(emulation.SetScriptExecutionDisabled, emulation.SetScriptExecutionDisabledParams{Value: true}),
		chromedp.Navigate(b.URL+"/experiments/catalogue"), chromedp.Click("a[rel=next]"))
	b.await("51 to 100 of 10,000")
	b.do(chromedp.SendKeys("input[name=q]", "ITEM-999\r"))
	b.await("1 to 11 of 11")
}

func TestBrowserKeepsOtherSitesOut(t *testing.T) {
	s := start(t, Config{})
	s.expect(201, "", "POST /v1/experiments", twoArms("t", ""))
	other := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprintf(w, `<!doctype html><form method="post" action="%s/v1/experiments/t/stop"><button>Go</button></form>`, s.URL)
	}))
	defer other.Close()
	rebound := strings.Replace(s.URL, "127.0.0.1", "rebound.test", 1)
	b := openTab(t, s, other.URL, rebound)
	b.do(chromedp.Navigate(other.URL), chromedp.Click("button"))
	b.await("a page on another site may not call")
	b.do(chromedp.Navigate(rebound + "/experiments/t"))
	b.await("does not answer to the name")

	b.do(chromedp.Navigate(s.URL + "/experiments/t"))
	b.await("Still running")
	s.Close()
	b.await("Not updated since")
}
