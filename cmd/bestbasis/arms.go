package main

import (
	"encoding/json"
	"errors"
	"io"
	"net/http"

	"github.com/spf13/cobra"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/internal/client"
	"github.com/bestbasis/bestbasis/internal/terminal"
)

func init() {
	commands = append(commands, newAddCommand, newRetireCommand, newPauseCommand, newResumeCommand)
}

const deltaNote = "\nUnless the spec has \"open: true\", the first addition, retirement or undone stop doubles delta."

func newAddCommand() *cobra.Command {
	command := &cobra.Command{
		Use:     "add NAME ARM...",
		Short:   "Add arms to a running experiment",
		Long:    "Add arms to a running experiment. The flags describe each of them, as its constraint requires." + deltaNote,
		Example: "  bestbasis add spring-ads hero/green --group hero",
		Args:    cobra.MinimumNArgs(2),
	}
	var arm api.Arm
	command.Flags().StringVar(&arm.Group, "group", "", "the arm's `GROUP`")
	command.Flags().StringSliceVar(&arm.Edge, "edge", nil, "the two `NODES` that it joins, as a,b")
	command.Flags().StringSliceVar(&arm.Workers, "workers", nil, "the `WORKERS` who can take it, as a,b,c")
	command.Flags().StringSliceVar(&arm.Vector, "vector", nil, "its `NUMBERS`, as 1,0,1/3")
	return changing(command, func(ids []string) (change api.ArmChange) {
		for _, arm.ID = range ids {
			change.Add = append(change.Add, arm)
		}
		return change
	})
}

func newRetireCommand() *cobra.Command {
	return changing(&cobra.Command{
		Use:     "retire NAME ARM...",
		Short:   "Take arms out of a running experiment for good",
		Long:    "Take arms out of a running experiment for good. The answer is then the best set of the others." + deltaNote,
		Example: "  bestbasis retire spring-ads hero/red --reason \"The offer has ended\"",
		Args:    cobra.MinimumNArgs(2),
	}, func(ids []string) api.ArmChange { return api.ArmChange{Retire: ids} })
}

func newPauseCommand() *cobra.Command {
	return changing(&cobra.Command{
		Use:     "pause NAME ARM...",
		Short:   "Give arms no units until they are resumed",
		Long:    "Give arms no units until they are resumed. They can still be chosen, so the answer may have to wait for them.",
		Example: "  bestbasis pause spring-ads hero/red",
		Args:    cobra.MinimumNArgs(2),
	}, func(ids []string) api.ArmChange { return api.ArmChange{Pause: ids} })
}

func newResumeCommand() *cobra.Command {
	return changing(&cobra.Command{
		Use:     "resume NAME [ARM...]",
		Short:   "Resume paused arms, or with none named a stopped experiment",
		Long:    "Resume paused arms, or with none named a stopped experiment." + deltaNote,
		Example: "  bestbasis resume spring-ads hero/red",
		Args:    cobra.MinimumNArgs(1),
	}, func(ids []string) api.ArmChange { return api.ArmChange{Resume: ids} })
}

// changing makes a command send the change for the arms that it names. One that names none undoes a stop.
func changing(command *cobra.Command, change func(ids []string) api.ArmChange) *cobra.Command {
	reason := command.Flags().String("reason", "", "keep this `TEXT` with the change to the arms")
	show := jsonFlag(command)
	return remote(command, func(cmd *cobra.Command, service *client.Client, args []string) (err error) {
		method, path, body := http.MethodPost, client.Experiment(args[0])+"/resume", []byte(nil)
		if len(args) > 1 {
			c := change(args[1:])
			method, path, c.Reason = http.MethodPatch, client.Experiment(args[0]), *reason
			if body, err = json.Marshal(c); err != nil {
				return err
			}
		} else if *reason != "" {
			return inputError{errors.New("--reason goes with a change to arms, and none is named")}
		}
		var st api.Status
		if _, err := service.Call(cmd.Context(), method, path, body, &st); err != nil {
			return err
		}
		return show(st, func(out io.Writer) { terminal.PrintStatus(out, &st) })
	})
}
