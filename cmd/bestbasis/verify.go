package main

import (
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/spf13/cobra"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/internal/status"
	"github.com/bestbasis/bestbasis/internal/story"
	"github.com/bestbasis/bestbasis/internal/terminal"
	"github.com/bestbasis/bestbasis/solver"
)

func init() { commands = append(commands, newVerifyCommand) }

func newVerifyCommand() *cobra.Command {
	var report *reportFile
	var trail string
	command := &cobra.Command{
		Use:   "verify FILE",
		Short: "Recompute an exported experiment's answer and certificate",
		Long: `Recompute an experiment's answer and its certificate from the JSON or CSV file that export wrote,
with no service running. Give - to read standard input.

If the file holds an audit trail, that is checked too: its chain of hashes, and the rounds' totals against it.
The trail in an export has no ids and no reasons. To check those as well, give --audit.

It exits with 0 if the result follows from the rounds, 1 if it does not, and 2 if the file
cannot be read.`,
		Example: "  bestbasis export spring-ads > spring-ads.json\n  bestbasis verify spring-ads.json --report spring-ads.html",
		Args:    cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			if err := report.spare(args[0], trail); err != nil {
				return inputError{err}
			}
			input, err := openInput(cmd, args[0])
			if err != nil {
				return inputError{err}
			}
			defer input.Close()
			r, err := api.ReadRecord(input)
			if err != nil {
				return inputError{fmt.Errorf("%s: %w", args[0], err)}
			}
			if trail != "" {
				if err := attachTrail(cmd, r, trail); err != nil {
					return inputError{fmt.Errorf("--audit: %w", err)}
				}
			}
			err = r.Verify()
			if _, unknownRules := errors.AsType[*solver.ConfigError](err); unknownRules {
				return inputError{fmt.Errorf("%s: %w", args[0], err)}
			} else if err != nil {
				return fmt.Errorf("%s does not verify: %w", args[0], err)
			}
			rounds := status.Count(int64(len(r.Rounds))) + " rounds"
			if len(r.Rounds) == 1 {
				rounds = "one round"
			}
			r.Result.Outlook = nil // It was not recomputed.
			told := story.OfRecord(r, story.Options{})
			fmt.Fprintf(cmd.OutOrStdout(), "Verified: the result of %s follows from its %s and %s samples.\n%s\n",
				r.Spec.Name, rounds, status.Count(r.Result.Samples), trailChecked(r))
			terminal.Print(cmd.OutOrStdout(), told)
			if _, err := fmt.Fprintln(cmd.OutOrStdout(), "\nChecksum:", r.Checksum()); err != nil {
				return err
			}
			return report.save(cmd, func(page io.Writer) error { return reportRecord(page, r) })
		},
	}
	report = reportFlag(command)
	command.Flags().StringVar(&trail, "audit", "", "check the trail in this `FILE`, as audit --json or the pages of its route gave it")
	return command
}

// openInput opens a file, or standard input for "-".
func openInput(cmd *cobra.Command, path string) (io.ReadCloser, error) {
	if path == "-" {
		return io.NopCloser(cmd.InOrStdin()), nil
	}
	if info, err := os.Stat(path); err == nil && info.IsDir() {
		return nil, fmt.Errorf("%s is a folder; name a file in it", path)
	}
	return os.Open(path)
}
