package pipeline_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log"
	"math/rand/v2"
	"net"
	"net/http"

	"github.com/ThreeDotsLabs/watermill"
	"github.com/ThreeDotsLabs/watermill/message"
	"github.com/ThreeDotsLabs/watermill/pubsub/gochannel"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/pipeline"
	"github.com/bestbasis/bestbasis/pipeline/httpapi"
	"github.com/bestbasis/bestbasis/pipeline/kafka"
	"github.com/bestbasis/bestbasis/state"
)

func exitOn(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

var buttons = &api.Spec{
	Name:       "buttons",
	Constraint: api.Constraint{Type: api.Uniform, K: 1},
	Arms:       []api.Arm{{ID: "red"}, {ID: "green"}, {ID: "blue"}},
	Rounds:     api.Rounds{MinSize: 100},
	Seed:       new(uint64(1)),
}

// serve stands in for a platform: it shows a button to Count visitors, and reports how many clicked.
func serve(request api.Request) []byte {
	rate := map[string]float64{"red": 0.2, "green": 0.4, "blue": 0.25}[request.Arm]
	visitors, clicks := rand.New(rand.NewPCG(uint64(request.Round), uint64(request.Arm[0]))), 0.0
	for range request.Count {
		if visitors.Float64() < rate {
			clicks++
		}
	}
	total, err := json.Marshal(api.Observation{
		Experiment: request.Experiment, Request: request.Request,
		ID: "all", Count: request.Count, Sum: &clicks,
	})
	exitOn(err)
	return total
}

// launch runs a service until the function that it returns is called.
func launch(config pipeline.Config) (service *pipeline.Service, shutDown func()) {
	service = pipeline.New(config)
	running, stop := context.WithCancel(context.Background())
	ended := make(chan struct{})
	go func() {
		exitOn(service.Run(running))
		close(ended)
	}()
	exitOn(service.WaitReady(running))
	return service, func() { stop(); <-ended }
}

func Example() {
	ctx := context.Background()
	store, err := state.Open("", state.Options{}) // In memory. Name a directory to keep it.
	exitOn(err)
	defer store.Close()

	service, shutDown := launch(pipeline.Config{Store: store})
	defer shutDown()

	status, _, err := service.CreateSpec(ctx, buttons)
	exitOn(err)

	for status.State == api.Running {
		page, err := service.Requests(ctx, "buttons", "")
		exitOn(err)
		for _, request := range page.Requests {
			receipt, err := service.Observe(ctx, serve(request))
			exitOn(err)
			if len(receipt.Rejected) > 0 {
				log.Fatal(receipt.Rejected[0].Reason)
			}
		}
		status, err = service.Status(ctx, "buttons")
		exitOn(err)
	}
	fmt.Println(status.State, status.Basis, len(status.Warnings))
	// Output: done [green] 0
}

func Example_watermill() {
	ctx := context.Background()
	store, err := state.Open("", state.Options{})
	exitOn(err)
	defer store.Close()

	channel := gochannel.NewGoChannel(gochannel.Config{BlockPublishUntilSubscriberAck: true}, nil)
	defer channel.Close()
	requests, err := channel.Subscribe(ctx, "bestbasis.requests")
	exitOn(err)
	results, err := channel.Subscribe(ctx, "bestbasis.results")
	exitOn(err)

	service, shutDown := launch(pipeline.Config{Store: store, Subscriber: channel, Publisher: channel})
	defer shutDown()
	_, _, err = service.CreateSpec(ctx, buttons)
	exitOn(err)

	go func() {
		for msg := range requests {
			var request api.Request
			exitOn(json.Unmarshal(msg.Payload, &request))
			msg.Ack()
			if request.Type == "request" { // The others are cancels.
				reply := message.NewMessage(watermill.NewUUID(), serve(request))
				exitOn(channel.Publish("bestbasis.observations", reply))
			}
		}
	}()

	msg := <-results
	var result api.Status
	exitOn(json.Unmarshal(msg.Payload, &result))
	msg.Ack()
	fmt.Println(result.State, result.Basis)
	// Output: done [green]
}

func Example_http() {
	store, err := state.Open("", state.Options{})
	exitOn(err)
	defer store.Close()
	service, shutDown := launch(pipeline.Config{Store: store})
	defer shutDown()

	listener, err := net.Listen("tcp", "127.0.0.1:0")
	exitOn(err)
	server := httpapi.NewServer(service, httpapi.Config{Backup: store.Backup})
	go func() {
		if err := server.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
			log.Fatal(err)
		}
	}()
	defer func() { exitOn(server.Shutdown(context.Background())) }()

	response, err := http.Get("http://" + listener.Addr().String() + "/readyz")
	exitOn(err)
	defer response.Body.Close()
	fmt.Println(response.Status)
	// Output: 200 OK
}

// This one needs a broker, so it is compiled and not run.
func Example_kafka() {
	store, err := state.Open("bestbasis-data", state.Options{})
	exitOn(err)
	defer store.Close()

	journal, err := kafka.New(kafka.Config{Brokers: []string{"127.0.0.1:9092"}})
	exitOn(err)
	service, shutDown := launch(pipeline.Config{Store: store, Log: journal})
	defer shutDown()

	_, _, err = service.CreateSpec(context.Background(), buttons)
	exitOn(err)
}
