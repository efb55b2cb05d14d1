// Command tutorial is the platform of docs/start/tutorial.md. It shows stories to simulated readers, and reports
// their clicks over HTTP.
package main

import (
	"bytes"
	"encoding/json"
	"flag"
	"fmt"
	"io"
	"log"
	"math/rand/v2"
	"net/http"
)

const experiment = "newsletter"

// clickRates stands in for the real world. The service never sees it.
var clickRates = map[string]float64{"rents": 0.31, "ferries": 0.17, "markets": 0.22, "bridges": 0.08}

type request struct {
	Request, Arm     string
	Round, Remaining int
}

type observation struct {
	Experiment string `json:"experiment"`
	Request    string `json:"request"`
	ID         string `json:"id"`
	Reward     int    `json:"reward"`
}

func main() {
	once := flag.Bool("once", false, "serve one round, and stop")
	flag.Parse()
	if flag.NArg() != 1 {
		log.Fatal("usage: tutorial [--once] URL")
	}
	if err := run(flag.Arg(0), *once); err != nil {
		log.Fatal(err)
	}
}

func run(url string, once bool) error {
	for {
		var open struct{ Requests []request }
		if err := call(http.MethodGet, url+"/v1/experiments/"+experiment+"/requests", nil, &open); err != nil {
			return err
		}
		// These rewards have no delay, so only the end leaves nothing to serve.
		if len(open.Requests) == 0 {
			return nil
		}
		body, err := json.Marshal(serve(open.Requests))
		if err != nil {
			return err
		}
		var receipt struct{ Rejected []struct{ Reason string } }
		if err := call(http.MethodPost, url+"/v1/observations", body, &receipt); err != nil {
			return err
		}
		if len(receipt.Rejected) > 0 {
			return fmt.Errorf("a reward was rejected: %s", receipt.Rejected[0].Reason)
		}
		if once {
			return nil
		}
	}
}

// serve gives each free place of a round to a reader. The shuffle serves the requests side by side.
func serve(requests []request) []observation {
	var places []request
	for _, r := range requests {
		for range r.Remaining {
			places = append(places, r)
		}
	}
	rng := rand.New(rand.NewPCG(1, uint64(requests[0].Round)))
	rng.Shuffle(len(places), func(i, j int) { places[i], places[j] = places[j], places[i] })

	observations := make([]observation, len(places))
	for i, place := range places {
		observations[i] = observation{Experiment: experiment, Request: place.Request, ID: fmt.Sprintf("reader-%d-%d", place.Round, i)}
		if rng.Float64() < clickRates[place.Arm] {
			observations[i].Reward = 1
		}
	}
	return observations
}

func call(method, url string, body []byte, reply any) error {
	outgoing, err := http.NewRequest(method, url, bytes.NewReader(body))
	if err != nil {
		return err
	}
	response, err := http.DefaultClient.Do(outgoing)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		cause, _ := io.ReadAll(response.Body)
		return fmt.Errorf("%s %s: %s: %s", method, url, response.Status, cause)
	}
	return json.NewDecoder(response.Body).Decode(reply)
}
