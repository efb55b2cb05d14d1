// Command draw follows the split of examples/adserver/experiment.yaml over HTTP, for simulated visitors, until it ends.
package main

import (
	"bytes"
	cryptorand "crypto/rand"
	"encoding/json"
	"fmt"
	"io"
	"log"
	"math/rand/v2"
	"net/http"
	"os"
	"strconv"
	"strings"
	"time"
)

const (
	experiment = "example-ads"
	window     = time.Second
)

// clickRates stands in for the real world. The service never sees it.
var clickRates = map[string]float64{"banner/boots": 0.09, "banner/scarves": 0.05, "feed/video": 0.12, "feed/carousel": 0.08, "feed/photo": 0.03}

type split struct {
	State, Salt string
	Pools       []pool
}

type event map[string]any

func main() {
	if len(os.Args) != 2 {
		log.Fatal("usage: draw URL")
	}
	url := os.Args[1]
	var cookies []map[string]pin
	for {
		var s split
		// A real server goes on after the end, when the split names the chosen ads.
		if call(url+"/v1/experiments/"+experiment+"/split", nil, &s); s.State != "running" {
			break
		}
		var events []event
		for range 100 {
			// Visitors are numbered, and about three in ten are recent ones who come back.
			visitor := len(cookies) - 1 - rand.IntN(500)
			if visitor < 0 || rand.Float64() >= 0.3 {
				visitor, cookies = len(cookies), append(cookies, map[string]pin{})
			}
			events = append(events, servePage(s, strconv.Itoa(visitor), cookies[visitor])...)
		}
		var receipt struct{ Rejected []struct{ Reason string } }
		if events != nil {
			call(url+"/v1/observations", events, &receipt)
		}
		if len(receipt.Rejected) > 0 {
			log.Fatalf("rejected: %s", receipt.Rejected[0].Reason)
		}
		time.Sleep(50 * time.Millisecond)
	}
	var status struct {
		State   string
		Samples int
		Basis   []string
	}
	call(url+"/v1/experiments/"+experiment, nil, &status)
	fmt.Printf("%s after %d samples: %s\n", status.State, status.Samples, strings.Join(status.Basis, " "))
}

// servePage fills each slot, which is a pool of the split, and returns the events to report.
func servePage(s split, visitor string, cookie map[string]pin) (events []event) {
	now := time.Now()
	for _, p := range s.Pools {
		shown := choose(s.Salt, p, visitor, cookie[p.Group], now, window)
		if cookie[p.Group] = shown; shown.arm == "" {
			continue // A real server shows its usual ad, and reports nothing.
		}
		id := cryptorand.Text()
		events = append(events, event{"type": "exposure", "experiment": experiment, "id": id, "time": now, "split": shown.split, "arm": shown.arm, "unit": visitor})
		if rand.Float64() < clickRates[shown.arm] {
			events = append(events, event{"type": "conversion", "experiment": experiment, "id": id, "time": now.Add(10 * time.Millisecond)})
		}
	}
	return events
}

// call posts the events, or with none it gets. Any failure ends the program, where a real server would keep its last split and retry.
func call(url string, events []event, reply any) {
	get := http.Get
	if events != nil {
		body, err := json.Marshal(events)
		check(err)
		get = func(url string) (*http.Response, error) {
			return http.Post(url, "application/json", bytes.NewReader(body))
		}
	}
	response, err := get(url)
	check(err)
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	if err == nil && response.StatusCode != http.StatusOK {
		err = fmt.Errorf("%s: %s: %s", url, response.Status, text)
	}
	check(err)
	check(json.Unmarshal(text, reply))
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
