// Command bestbasis finds the best set of options under a constraint, and proves it.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"slices"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/bestbasis/bestbasis/internal/terminal"
)

// commands holds a constructor for each subcommand. Each file adds its own.
var commands []func() *cobra.Command

// inputError marks a fault in what the user gave, which exits with 2.
type inputError struct{ error }

func (e inputError) Unwrap() error { return e.error }

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	// A second signal ends a shutdown that hangs.
	context.AfterFunc(ctx, stop)
	os.Exit(run(ctx, os.Args[1:], os.Stdin, os.Stdout, os.Stderr))
}

func run(ctx context.Context, args []string, stdin io.Reader, stdout, stderr io.Writer) int {
	root := &cobra.Command{
		Use:           "bestbasis",
		Short:         "Find the best set of options under a constraint, with few samples and a proof",
		Example:       "  bestbasis demo",
		SilenceErrors: true,
		SilenceUsage:  true,
		Version:       version(),
	}
	root.SetVersionTemplate(versionLine())
	// Whatever cobra refuses before a command starts is bad usage.
	started := false
	for _, build := range commands {
		command := build()
		command.Args = explainArguments(command.Args)
		action := command.RunE
		command.RunE = func(cmd *cobra.Command, args []string) error {
			started = true
			return action(cmd, args)
		}
		root.AddCommand(command)
	}
	root.SetArgs(args)
	root.SetIn(stdin)
	root.SetOut(stdout)
	root.SetErr(stderr)

	command, err := root.ExecuteContextC(ctx)
	if err == nil {
		return 0
	}
	// An error may repeat a file's name or content.
	lines := strings.Split(err.Error(), "\n")
	for i, line := range lines {
		lines[i] = terminal.Safe(strings.ReplaceAll(line, "\t", "  "))
	}
	_, _ = fmt.Fprintln(stderr, "bestbasis:", strings.Join(lines, "\n"))
	if !started {
		_, _ = fmt.Fprintf(stderr, "See '%s --help'.\n", command.CommandPath())
		return 2
	}
	if errors.As(err, new(inputError)) {
		return 2
	}
	return 1
}

// explainArguments shows the command's usage where cobra would only count its arguments.
func explainArguments(check cobra.PositionalArgs) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		if slices.Contains(args, "") {
			return fmt.Errorf("an argument is empty; usage: %s", cmd.UseLine())
		}
		if check != nil && check(cmd, args) != nil {
			return fmt.Errorf("wrong number of arguments (%d); usage: %s", len(args), cmd.UseLine())
		}
		return nil
	}
}
