// Command embedded runs the pipeline inside a Go program, with PostgreSQL as its Pub/Sub.
// It finds the best two of four subject lines, and prints the result. Kill it at any moment, and run it again.
package main

import (
	"context"
	"database/sql"
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"os/signal"
	"syscall"

	_ "github.com/jackc/pgx/v5/stdlib"
	"golang.org/x/sync/errgroup"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/pipeline"
	"github.com/bestbasis/bestbasis/state"
)

var spec = &api.Spec{
	Name:       "subject-lines",
	Seed:       new(uint64(7)),
	Constraint: api.Constraint{Type: api.Uniform, K: 2},
	Arms:       []api.Arm{{ID: "plain"}, {ID: "question"}, {ID: "discount"}, {ID: "urgent"}},
	Rounds:     api.Rounds{MinSize: 100},
}

func main() {
	url := flag.String("postgres", "", "the database's URL")
	dir := flag.String("data", "embedded-data", "the store's directory")
	flag.Parse()
	if *url == "" {
		log.Fatal("name a database with -postgres")
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	if err := run(ctx, *url, *dir); err != nil && ctx.Err() == nil {
		log.Fatal(err)
	}
}

func run(ctx context.Context, url, dir string) (err error) {
	db, err := sql.Open("pgx", url)
	if err != nil {
		return err
	}
	defer db.Close()
	publisher, subscriber, err := openPubSub(db)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, subscriber.Close(), publisher.Close()) }()
	store, err := state.Open(dir, state.Options{})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, store.Close()) }()

	ctx, finish := context.WithCancel(ctx)
	defer finish()
	requests, err := subscriber.Subscribe(ctx, "bestbasis.requests")
	if err != nil {
		return err
	}
	results, err := subscriber.Subscribe(ctx, "bestbasis.results")
	if err != nil {
		return err
	}

	service := pipeline.New(pipeline.Config{
		Store:      store,
		Subscriber: subscriber,
		Publisher:  publisher,
		Pinger:     db,
	})
	tasks, ctx := errgroup.WithContext(ctx)
	tasks.Go(func() error { return service.Run(ctx) })
	tasks.Go(func() error { return serveRequests(requests, publisher) })
	tasks.Go(func() error {
		defer finish()
		if err := service.WaitReady(ctx); err != nil {
			return err
		}
		// After a restart the experiment exists, and this changes nothing.
		if _, _, err := service.CreateSpec(ctx, spec); err != nil {
			return err
		}
		select {
		case result, open := <-results:
			if open {
				// It is not acknowledged, so that another run prints it again.
				fmt.Println(string(result.Payload))
			}
		case <-ctx.Done():
		}
		return ctx.Err()
	})
	return tasks.Wait()
}
