package main

import (
	"bytes"
	"context"
	"crypto/rand"
	"database/sql"
	"net/url"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/ThreeDotsLabs/watermill/message"

	"github.com/bestbasis/bestbasis/api"
	rig "github.com/bestbasis/bestbasis/internal/pubsubtest"
)

// TestMain lets the test binary be the program, so that there is a process to kill.
func TestMain(m *testing.M) {
	if os.Getenv("BE_THE_PROGRAM") != "" {
		main()
		return
	}
	m.Run()
}

// newDatabase makes an empty database for one test.
func newDatabase(t *testing.T) (db *sql.DB, address string) {
	server := os.Getenv("BESTBASIS_TEST_POSTGRES")
	if server == "" {
		t.Fatal("set BESTBASIS_TEST_POSTGRES to the URL of a server for tests, or run .ci/embedded")
	}
	admin, name := rig.Must(sql.Open("pgx", server)), "test_"+strings.ToLower(rand.Text())
	rig.Must(admin.Exec("CREATE DATABASE " + name))
	location := rig.Must(url.Parse(server))
	location.Path = name
	db = rig.Must(sql.Open("pgx", location.String()))
	t.Cleanup(func() {
		_ = db.Close()
		rig.Must(admin.Exec("DROP DATABASE " + name + " WITH (FORCE)"))
		_ = admin.Close()
	})
	return db, location.String()
}

func TestTheContractHoldsOnPostgreSQL(t *testing.T) {
	rig.Run(t, func(t *testing.T) (message.Publisher, message.Subscriber) {
		db, _ := newDatabase(t)
		publisher, subscriber, err := openPubSub(db)
		if err != nil {
			t.Fatal(err)
		}
		return publisher, subscriber
	})
}

// site is a database and a store, on which the program can be run many times.
type site struct {
	t            *testing.T
	db           *sql.DB
	address, dir string
}

func newSite(t *testing.T) site {
	db, address := newDatabase(t)
	return site{t, db, address, t.TempDir()}
}

func (s site) start() (program *exec.Cmd, printed *bytes.Buffer) {
	ctx, cancel := context.WithTimeout(s.t.Context(), 3*time.Minute)
	s.t.Cleanup(cancel)
	program, printed = exec.CommandContext(ctx, os.Args[0], "-postgres", s.address, "-data", s.dir), new(bytes.Buffer)
	program.Env, program.Stdout, program.Stderr = append(os.Environ(), "BE_THE_PROGRAM=1"), printed, os.Stderr
	if err := program.Start(); err != nil {
		s.t.Fatal(err)
	}
	return program, printed
}

func (s site) finish() *api.Status {
	program, printed := s.start()
	if err := program.Wait(); err != nil {
		s.t.Fatal(err)
	}
	return rig.Decode[*api.Status](rig.Message(printed.String()))
}

// requests counts the different requests published. Before their table exists there are none.
func (s site) requests() (count int) {
	_ = s.db.QueryRow(`SELECT count(DISTINCT uuid) FROM "watermill_bestbasis.requests"`).Scan(&count)
	return count
}

func TestKillsAndRedeliveriesChangeNoResult(t *testing.T) {
	const kills = 12
	calm, rough := newSite(t), newSite(t)
	want := calm.finish()
	if want.State != api.Done || strings.Join(want.Basis, " ") != "question discount" || want.Messages.Duplicate != 0 {
		t.Fatalf("undisturbed, the result is %s, with %+v", rig.Result(want), want.Messages)
	}

	interrupted := 0
	for kill := range kills {
		program, printed := rough.start()
		rig.Eventually(t, "more requests", func() bool { return rough.requests() > kill*calm.requests()/(kills+1) })
		time.Sleep(time.Duration(kill*17%60) * time.Millisecond) // The kills fall at different points of a round.
		_ = program.Process.Kill()
		if program.Wait() != nil && printed.Len() == 0 {
			interrupted++
		}
		// Only early kills rewind the topics, since that would also make good a reward that a kill had lost.
		if kill == 2 || kill == 4 {
			for _, topic := range []string{"observations", "requests"} {
				rig.Must(rough.db.Exec(`UPDATE "watermill_offsets_bestbasis.` + topic + `" SET offset_acked = 0, last_processed_transaction_id = '0'`))
			}
		}
	}
	got := rough.finish()
	if rig.Result(got) != rig.Result(want) || got.Messages.Accepted != want.Messages.Accepted {
		t.Errorf("the result is\n%s %+v\nand undisturbed\n%s %+v", rig.Result(got), got.Messages, rig.Result(want), want.Messages)
	}
	if interrupted < kills/2 || got.Messages.Duplicate == 0 || rough.requests() != calm.requests() {
		t.Errorf("%d kills came in time, %d rewards came again, and there were %d requests for %d", interrupted, got.Messages.Duplicate, rough.requests(), calm.requests())
	}
	t.Logf("%d samples in %d rounds, %d kills, %d repeats", got.Samples, got.Rounds, interrupted, got.Messages.Duplicate)
}
