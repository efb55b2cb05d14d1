package main

import (
	"net/url"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/bestbasis/bestbasis/internal/client"
)

func init() { commands = append(commands, newExportCommand) }

func newExportCommand() *cobra.Command {
	command := &cobra.Command{
		Use:     "export NAME",
		Short:   "Write an experiment's spec, rounds and result, for verify or a spreadsheet",
		Example: "  bestbasis export spring-ads > spring-ads.json\n  bestbasis export spring-ads --output spring-ads.csv",
		Args:    cobra.ExactArgs(1),
	}
	output := command.Flags().StringP("output", "o", "-", "write to this `FILE`, or with - to standard output")
	format := command.Flags().String("format", "", "the `FORMAT`, json or csv (default: csv if FILE ends in .csv, else json)")
	return remote(command, func(cmd *cobra.Command, service *client.Client, args []string) error {
		if *format == "" && strings.EqualFold(filepath.Ext(*output), ".csv") {
			*format = "csv"
		}
		return saveDownload(cmd, service, client.Experiment(args[0])+"/export?format="+url.QueryEscape(*format), *output)
	})
}
