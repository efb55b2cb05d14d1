package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/internal/paging"
	"github.com/bestbasis/bestbasis/internal/status"
	"github.com/bestbasis/bestbasis/internal/terminal"
	"github.com/bestbasis/bestbasis/internal/textfile"
)

// attachTrail gives a record the trail in a file, in place of any that it holds.
func attachTrail(cmd *cobra.Command, r *api.Record, path string) error {
	if r.Result.Audit == nil {
		return errors.New("this result has no audit trail, since no unit had been assigned")
	}
	input, err := openInput(cmd, path)
	if err != nil {
		return err
	}
	defer input.Close()
	events, err := readTrail(input)
	if err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	r.Trail = paging.All(func(string) ([]api.AuditEvent, string, error) { return events, "", nil })
	return nil
}

// readTrail reads a run of JSON objects, each of which is an entry or a page of entries.
func readTrail(input io.Reader) (events []api.AuditEvent, err error) {
	for in := json.NewDecoder(textfile.NewReader(input, nil)); ; {
		var item struct {
			api.AuditEvent
			api.AuditPage
		}
		switch err := in.Decode(&item); {
		case errors.Is(err, io.EOF) && len(events) > 0:
			return events, nil
		case errors.Is(err, io.EOF):
			return nil, errors.New("has no entries")
		case err != nil:
			return nil, fmt.Errorf("after %d entries: not what 'bestbasis audit --json' writes: %w", len(events), err)
		case item.Events != nil:
			events = append(events, item.Events...)
		case item.Number == 0 && item.Hash == "":
			return nil, fmt.Errorf("after %d entries: neither an entry of an audit trail nor a page of them", len(events))
		default:
			events = append(events, item.AuditEvent)
		}
	}
}

// trailChecked says how much of a verified record's audit trail was checked.
func trailChecked(r *api.Record) string {
	head := r.Result.Audit
	if head == nil {
		return ""
	}
	said := "The audit trail was not checked: this file holds none. Export as JSON, or give --audit.\n"
	if r.Trail != nil {
		said = fmt.Sprintf("The audit trail was checked: its %s entries are unbroken, and agree with the rounds.\nLast hash: %s\n",
			status.Count(head.Entries), terminal.Safe(head.Hash))
	}
	if head.Unlisted > 0 {
		said += fmt.Sprintf("The trail has no entry for %s of the samples, which came without an assignment.\n", status.Count(head.Unlisted))
	}
	return said
}
