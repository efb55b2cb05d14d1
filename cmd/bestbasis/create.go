package main

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"

	"github.com/spf13/cobra"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/internal/client"
)

func init() { commands = append(commands, newCreateCommand) }

func newCreateCommand() *cobra.Command {
	command := &cobra.Command{
		Use:     "create SPEC",
		Short:   "Create an experiment on a running service",
		Long:    "Create an experiment on a running service. Sending the same spec again changes nothing. A SPEC of - is standard input.",
		Example: "  bestbasis create configs/partition.yaml",
		Args:    cobra.ExactArgs(1),
	}
	show := jsonFlag(command)
	return remote(command, func(cmd *cobra.Command, service *client.Client, args []string) error {
		s, err := readSpecArgument(cmd, args[0])
		if err != nil {
			return inputError{err}
		}
		document, err := json.Marshal(s)
		if err != nil {
			return err
		}
		var st api.Status
		code, err := service.Call(cmd.Context(), http.MethodPost, "/v1/experiments", document, &st)
		if err != nil {
			return err
		}
		return show(st, func(out io.Writer) {
			outcome := "Created %s."
			if code != http.StatusCreated {
				outcome = "%s already exists with this spec."
			}
			fmt.Fprintf(out, outcome+" Watch it at %s\n", s.Name, service.URL("/experiments/"+s.Name))
		})
	})
}
