package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"iter"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/spf13/cobra"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/internal/client"
	"github.com/bestbasis/bestbasis/internal/paging"
	"github.com/bestbasis/bestbasis/internal/terminal"
)

func init() { commands = append(commands, newUnitsCommand, newWithdrawCommand, newEraseCommand) }

func newUnitsCommand() *cobra.Command {
	return listing[api.Unit]{
		path: func(args []string) string {
			if len(args) == 2 {
				return client.Unit(args[0], args[1])
			}
			return client.Experiment(args[0]) + "/units"
		},
		items:    fetchUnits,
		headings: []string{"unit", "arm", "stratum", "assigned (UTC)", "state", "outcome", "revision"},
		row:      unitRow,
		empty:    "No unit has been assigned.",
	}.command(&cobra.Command{
		Use:     "units NAME [UNIT]",
		Short:   "List who got which arm, and what became of them",
		Example: "  bestbasis units my-trial\n  bestbasis units my-trial p-017 --json\n  bestbasis units my-trial --csv > allocations.csv",
		Args:    cobra.RangeArgs(1, 2),
	})
}

func fetchUnits(cmd *cobra.Command, service *client.Client, args []string, path string) iter.Seq2[api.Unit, error] {
	return paging.All(func(cursor string) ([]api.Unit, string, error) {
		if len(args) == 2 {
			var unit api.Unit
			_, err := service.Call(cmd.Context(), http.MethodGet, path, nil, &unit)
			return []api.Unit{unit}, "", err
		}
		var page api.UnitPage
		_, err := service.Call(cmd.Context(), http.MethodGet, path+"?cursor="+url.QueryEscape(cursor), nil, &page)
		return page.Units, page.Next, err
	})
}

func unitRow(u api.Unit) []string {
	id, arm, state, outcome := u.Unit, "-", strings.ReplaceAll(u.State, "_", " "), ""
	if u.Erased {
		id = "(erased)"
	}
	if u.Arm != nil {
		arm = *u.Arm
	}
	if u.Withdrawn && u.State != "withdrawn" {
		state += ", withdrew"
	}
	if u.Outcome != nil {
		outcome = strconv.FormatFloat(*u.Outcome, 'f', -1, 64)
	}
	return []string{id, arm, u.Stratum, timeCell(u.Time), state, outcome, revisionCell(u.Revision)}
}

func newWithdrawCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "withdraw NAME UNIT",
		Short: "Record that a unit has left",
		Long: "Record that a unit has left. It keeps its arm, and nothing waits for its outcome any more.\n" +
			"An outcome that it already has still counts.",
		Example: "  bestbasis withdraw my-trial p-017 --reason \"Moved away\"",
		Args:    cobra.ExactArgs(2),
	}
	reason := reasonFlag(command)
	return remote(command, func(cmd *cobra.Command, service *client.Client, args []string) error {
		if !utf8.ValidString(args[1]) {
			return inputError{errors.New("the unit's id is not UTF-8")}
		}
		body, err := json.Marshal(api.Observation{Type: api.Withdrawal, Experiment: args[0], ID: args[1], Reason: *reason})
		if err != nil {
			return err
		}
		var receipt api.Receipt
		if _, err := service.Call(cmd.Context(), http.MethodPost, "/v1/observations", body, &receipt); err != nil {
			return err
		}
		said := "%s is withdrawn.\n"
		if receipt.Duplicate > 0 {
			said = "%s was withdrawn already.\n"
		} else if receipt.Late > 0 {
			said = "The withdrawal of %s came too late, and changed nothing.\n"
		}
		_, err = fmt.Fprintf(cmd.OutOrStdout(), said, terminal.Safe(args[1]))
		return err
	})
}

func newEraseCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "erase NAME UNIT",
		Short: "Remove a unit's id for good, and keep its arm and outcome",
		Long: "Remove a unit's id, and the reasons given for it, for good. Its arm and outcome stay in the totals.\n" +
			"A unit that has no outcome yet is withdrawn first. Do not name the person in --reason.",
		Example: "  bestbasis erase my-trial p-017 --reason \"Asked for erasure\"",
		Args:    cobra.ExactArgs(2),
	}
	reason := reasonFlag(command)
	return remote(command, func(cmd *cobra.Command, service *client.Client, args []string) error {
		body, err := json.Marshal(map[string]string{"reason": *reason})
		if err != nil {
			return err
		}
		if _, err := service.Call(cmd.Context(), http.MethodDelete, client.Unit(args[0], args[1]), body, &struct{}{}); err != nil {
			return err
		}
		_, err = fmt.Fprintf(cmd.OutOrStdout(), "Erased %s. Backups and lists that were saved earlier still hold the id.\n", terminal.Safe(args[1]))
		return err
	})
}
