package main

import (
	"fmt"
	"io"
	"net/http"
	"strings"

	"github.com/spf13/cobra"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/internal/client"
	"github.com/bestbasis/bestbasis/internal/status"
	"github.com/bestbasis/bestbasis/internal/story"
	"github.com/bestbasis/bestbasis/internal/terminal"
)

func init() { commands = append(commands, newListCommand) }

func newListCommand() *cobra.Command {
	command := &cobra.Command{
		Use:     "list",
		Short:   "List a running service's experiments",
		Example: "  bestbasis list --url http://127.0.0.1:8080",
		Args:    cobra.NoArgs,
	}
	show := jsonFlag(command)
	return remote(command, func(cmd *cobra.Command, service *client.Client, _ []string) error {
		var list struct {
			Experiments []api.Summary `json:"experiments"`
		}
		if _, err := service.Call(cmd.Context(), http.MethodGet, "/v1/experiments", nil, &list); err != nil {
			return err
		}
		return show(list, func(out io.Writer) {
			if len(list.Experiments) == 0 {
				fmt.Fprintln(cmd.ErrOrStderr(), "There are no experiments. Start one with: bestbasis create SPEC")
				return
			}
			rows := [][]string{{"name", "state", "warnings", "samples", "rounds", "may be beaten by", "epsilon"}}
			for _, s := range list.Experiments {
				rows = append(rows, summaryRow(s))
			}
			fmt.Fprint(out, terminal.Table(rows, 3))
		})
	})
}

func summaryRow(s api.Summary) []string {
	state, _ := story.Standing(s)
	warnings := "-"
	if len(s.Warnings) > 0 {
		codes := make([]string, len(s.Warnings))
		for i, warning := range s.Warnings {
			codes[i] = warning.Code
		}
		warnings = strings.Join(codes, ",")
	}
	return []string{s.Name, state, warnings, status.Count(s.Samples), status.Count(int64(s.Rounds)), status.Bound(s.Tolerance), status.Number(s.Epsilon)}
}
