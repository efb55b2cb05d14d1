// Package pipeline runs experiments inside a Go program. It asks a platform for samples, takes in their rewards,
// and folds them round by round until the answer is proved.
//
// # Usage
//
// Open a [state.Store], give it to [New], and keep [Service.Run] going. Here exitOn stands for your handling of errors.
//
//	service = pipeline.New(config)
//	running, stop := context.WithCancel(context.Background())
//	ended := make(chan struct{})
//	go func() {
//		exitOn(service.Run(running))
//		close(ended)
//	}()
//	exitOn(service.WaitReady(running))
//
// Create an experiment from a spec. To do so again, as after a restart, changes nothing.
//
//	status, _, err := service.CreateSpec(ctx, buttons)
//	exitOn(err)
//
// Then read its open requests, serve them, and report the rewards, until it ends.
//
//	for status.State == api.Running {
//		page, err := service.Requests(ctx, "buttons", "")
//		exitOn(err)
//		for _, request := range page.Requests {
//			receipt, err := service.Observe(ctx, serve(request))
//			exitOn(err)
//			if len(receipt.Rejected) > 0 {
//				log.Fatal(receipt.Rejected[0].Reason)
//			}
//		}
//		status, err = service.Status(ctx, "buttons")
//		exitOn(err)
//	}
//
// The answer is the status's Basis. It is proved if the State is done and no warning puts it in doubt.
// The loop has four duties:
//
//  1. Serve a round's requests side by side, giving each unit to one of them at random. The loop above takes them
//     in turn, which is safe only because simulated visitors do not change with the hour.
//  2. Start exactly Count units for a request, and report them all, whatever their outcomes.
//     If you cannot, send exposures or use [Service.Assign], and the service does the counting.
//  3. Give each observation an id that is the same whenever it is sent. Then, after [ErrBusy], [ErrUnavailable]
//     or a crash, send it again: it counts once.
//  4. To shut down, call stop, wait for Run to return, and only then close the store.
//
// # Other ways in
//
// In place of the loop's calls, [Config] takes any Watermill Publisher for the requests and results, and any
// Subscriber for the observations. Package kafka lets several instances share the work, and package httpapi serves
// the methods and a dashboard. The guide in docs/guides/embedding.md shows each, with its limits.
//
// # How it works
//
// An experiment's state is a function of one ordered journal. Its creation, its observations, assignments, changes
// and the passing of time are all records in it. The journal is kept in the store, or is a Kafka topic. Each slice
// of it is applied in one synced write, and only then are its messages sent and its callers answered. So a crash
// loses nothing that was acknowledged, and a repeated message counts once.
package pipeline
