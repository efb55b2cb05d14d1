package main

import (
	"net/http"

	"github.com/spf13/cobra"
)

func init() { commands = append(commands, newStopCommand, newCloseCommand) }

func newStopCommand() *cobra.Command {
	return ending(&cobra.Command{
		Use:     "stop NAME",
		Short:   "End an experiment now, and keep what it has certified",
		Example: "  bestbasis stop spring-ads",
	})
}

func newCloseCommand() *cobra.Command {
	return ending(&cobra.Command{
		Use:   "close NAME",
		Short: "Take no new units, wait for the outcomes of the others, count them all, and end",
		Long: "Take no new units, wait for the outcomes of those already assigned, count them all, and end.\n" +
			"It returns at once. A closed experiment cannot be raised or resumed.",
		Example: "  bestbasis close my-trial --reason \"Recruitment has ended\"\n  bestbasis status my-trial --watch",
	})
}

func ending(command *cobra.Command) *cobra.Command {
	command.Args = cobra.ExactArgs(1)
	return administering(command, func(cmd *cobra.Command, _ []string, _ map[string]any) (string, string, error) {
		return http.MethodPost, "/" + cmd.Name(), nil
	})
}
