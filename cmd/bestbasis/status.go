package main

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"reflect"
	"time"

	"github.com/spf13/cobra"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/internal/client"
	"github.com/bestbasis/bestbasis/internal/status"
	"github.com/bestbasis/bestbasis/internal/story"
	"github.com/bestbasis/bestbasis/internal/terminal"
)

func init() { commands = append(commands, newStatusCommand) }

func newStatusCommand() *cobra.Command {
	command := &cobra.Command{
		Use:     "status NAME",
		Short:   "Show how an experiment is going",
		Example: "  bestbasis status spring-ads\n  bestbasis status spring-ads --watch\n  bestbasis status spring-ads --report spring-ads.html",
		Args:    cobra.ExactArgs(1),
	}
	show := jsonFlag(command)
	watch := command.Flags().BoolP("watch", "w", false, "show each change until the experiment ends")
	interval := command.Flags().Duration("interval", 2*time.Second, "with --watch, ask this often")
	report := reportFlag(command)
	return remote(command, func(cmd *cobra.Command, service *client.Client, args []string) error {
		if *interval <= 0 {
			return inputError{errors.New("--interval must be above 0")}
		}
		var shown *api.Status
		for reachable := true; ; {
			st := new(api.Status)
			_, err := service.Call(cmd.Context(), http.MethodGet, client.Experiment(args[0]), nil, st)
			switch {
			case err != nil && (shown == nil || isCallersFault(err)):
				return err
			case err != nil && reachable && cmd.Context().Err() == nil:
				// A watch outlasts a restart of the service.
				fmt.Fprintf(cmd.ErrOrStderr(), "Still trying: %v\n", err)
			case err == nil && !reflect.DeepEqual(st, shown):
				if err := show(st, func(out io.Writer) { printWatched(out, st, *watch) }); err != nil {
					return err
				}
				if !*watch || st.State != api.Running {
					return report.save(cmd, func(page io.Writer) error {
						return service.Download(cmd.Context(), client.Experiment(args[0])+"/report", page)
					})
				}
				shown = st
			}
			reachable = err == nil
			select {
			case <-time.After(*interval):
			case <-cmd.Context().Done():
				return nil
			}
		}
	})
}

// printWatched redraws a terminal. To a file it gives one line for each change, and the whole status at the end.
func printWatched(out io.Writer, st *api.Status, watching bool) {
	switch {
	case watching && terminal.IsTerminal(out):
		fmt.Fprint(out, "\x1b[H\x1b[2J")
	case watching && st.State == api.Running:
		told := story.Tell(st, story.Options{})
		line := fmt.Sprintf("%s  %s samples. %s", time.Now().Format(time.TimeOnly), status.Count(st.Samples), told.Verdict)
		for _, doubt := range told.Doubts {
			line += " Warning: " + doubt.String()
		}
		fmt.Fprintln(out, terminal.Safe(line))
		return
	}
	terminal.PrintStatus(out, st)
}
