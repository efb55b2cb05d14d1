package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/bestbasis/bestbasis/internal/client"
)

func init() { commands = append(commands, newBackupCommand) }

func newBackupCommand() *cobra.Command {
	return remote(&cobra.Command{
		Use:   "backup FILE",
		Short: "Save a running service's store",
		Long: "Save one instance's store as it is at one moment, while it goes on serving. A FILE of - is standard output.\n" +
			"The file holds every experiment and the service's signing key, so keep it private.",
		Example: "  bestbasis backup bestbasis.tar.gz",
		Args:    cobra.ExactArgs(1),
	}, func(cmd *cobra.Command, service *client.Client, args []string) error {
		if err := saveDownload(cmd, service, "/v1/backup", args[0]); err != nil || args[0] == "-" {
			return err
		}
		_, err := fmt.Fprintf(cmd.OutOrStdout(), "Saved %s.\n", args[0])
		return err
	})
}
