package api_test

import (
	"encoding/json"
	"fmt"
	"log"
	"os"
	"time"

	"github.com/bestbasis/bestbasis/api"
)

// Choose one ad for each slot, by the clicks that come within an hour.
func ExampleSpec() {
	spec := &api.Spec{
		Name:       "home-page",
		Epsilon:    0.01,
		Constraint: api.Constraint{Type: api.Partition, Capacity: &api.Capacity{Each: 1}},
		Arms: []api.Arm{
			{ID: "red", Group: "hero"}, {ID: "blue", Group: "hero"},
			{ID: "short", Group: "footer"}, {ID: "long", Group: "footer"},
		},
		Attribution: &api.Attribution{Window: api.Duration(time.Hour)},
	}
	// Normalize is optional. It finds a fault early, and shows the defaults.
	if err := spec.Normalize(); err != nil {
		log.Fatal(err)
	}
	fmt.Println(spec.Goal, spec.Delta, spec.Reward.Kind, spec.DedupeWindow)
	// Output: pac 0.05 binary 24h
}

func ExampleParseSpec() {
	_, err := api.ParseSpec([]byte(`name: subject-line
constraint: {type: uniform, k: 1}
arms: [{id: plain}, {id: playful}]
reward: {direction: maximise}
`), "subject.yaml")
	fmt.Println(err)
	// Output: subject.yaml: line 4: reward.direction: unknown value "maximise"; did you mean "maximize"?
}

func ExampleObservation() {
	shown := time.Date(2026, 5, 4, 8, 30, 0, 0, time.UTC)
	lines := json.NewEncoder(os.Stdout)
	for _, o := range []api.Observation{
		{Experiment: "mail", Request: "r1", ID: "reader-7", Reward: new(0.0)},
		{Experiment: "mail", Request: "r1", ID: "hour-9", Count: 250, Sum: new(6.0)},
		{Type: api.Exposure, Experiment: "ads", Request: "r2", ID: "view-5", Time: shown},
		{Type: api.Conversion, Experiment: "ads", ID: "view-5", Time: shown.Add(time.Minute)},
	} {
		if err := lines.Encode(o); err != nil {
			log.Fatal(err)
		}
	}
	// Output:
	// {"experiment":"mail","request":"r1","id":"reader-7","reward":0}
	// {"experiment":"mail","request":"r1","id":"hour-9","count":250,"sum":6}
	// {"type":"exposure","experiment":"ads","request":"r2","id":"view-5","time":"2026-05-04T08:30:00Z"}
	// {"type":"conversion","experiment":"ads","id":"view-5","time":"2026-05-04T08:31:00Z"}
}

// Check an export without trusting the service that wrote it.
func ExampleReadRecord() {
	file, err := os.Open("testdata/format-1.json")
	if err != nil {
		log.Fatal(err)
	}
	defer file.Close()
	record, err := api.ReadRecord(file)
	if err != nil {
		log.Fatal(err)
	}
	if err := record.Verify(); err != nil {
		log.Fatal(err)
	}
	fmt.Println(record.Result.State, record.Result.Basis)
	// Output: done [b d]
}
