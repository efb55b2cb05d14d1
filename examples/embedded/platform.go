package main

import (
	"encoding/json"
	"hash/crc32"
	"math/rand/v2"
	"slices"
	"strconv"

	"github.com/ThreeDotsLabs/watermill"
	"github.com/ThreeDotsLabs/watermill/message"

	"github.com/bestbasis/bestbasis/api"
)

// openRates stands in for real readers. The service never sees it.
var openRates = map[string]float64{"plain": 0.2, "question": 0.42, "discount": 0.5, "urgent": 0.33}

// serveRequests is the part that your platform replaces. A request is acknowledged only after its rewards are sent.
func serveRequests(requests <-chan *message.Message, publisher message.Publisher) error {
	for msg := range requests {
		var request api.Request
		if err := json.Unmarshal(msg.Payload, &request); err != nil {
			return err
		}
		if request.Type == "request" {
			if err := answer(request, publisher); err != nil {
				return err
			}
		}
		msg.Ack()
	}
	return nil
}

// answer gives a request that comes again the same ids and rewards, so each counts once.
func answer(request api.Request, publisher message.Publisher) error {
	readers := rand.New(rand.NewPCG(uint64(request.Round), uint64(crc32.ChecksumIEEE([]byte(request.Arm)))))
	var rewards []*message.Message
	for unit := range int(request.Count) {
		opened := 0.0
		if readers.Float64() < openRates[request.Arm] {
			opened = 1
		}
		payload, err := json.Marshal(api.Observation{
			Experiment: request.Experiment, Request: request.Request, ID: strconv.Itoa(unit), Reward: &opened,
		})
		if err != nil {
			return err
		}
		rewards = append(rewards, message.NewMessage(watermill.NewUUID(), payload))
	}
	for some := range slices.Chunk(rewards, 1000) {
		if err := publisher.Publish("bestbasis.observations", some...); err != nil {
			return err
		}
	}
	return nil
}
