package main

import (
	"net/http"

	"github.com/spf13/cobra"

	"github.com/bestbasis/bestbasis/api"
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
	return changing(command, func(ids []string) any {
		var arms []api.Arm
		for _, arm.ID = range ids {
			arms = append(arms, arm)
		}
		return arms
	})
}

func newRetireCommand() *cobra.Command {
	return changing(&cobra.Command{
		Use:     "retire NAME ARM...",
		Short:   "Take arms out of a running experiment for good",
		Long:    "Take arms out of a running experiment for good. The answer is then the best set of the others." + deltaNote,
		Example: "  bestbasis retire spring-ads hero/red --reason \"The offer has ended\"",
		Args:    cobra.MinimumNArgs(2),
	}, byID)
}

func newPauseCommand() *cobra.Command {
	return changing(&cobra.Command{
		Use:     "pause NAME ARM...",
		Short:   "Give arms no units until they are resumed",
		Long:    "Give arms no units until they are resumed. They can still be chosen, so the answer may have to wait for them.",
		Example: "  bestbasis pause spring-ads hero/red",
		Args:    cobra.MinimumNArgs(2),
	}, byID)
}

func newResumeCommand() *cobra.Command {
	return changing(&cobra.Command{
		Use:     "resume NAME [ARM...]",
		Short:   "Resume paused arms, or with none named a stopped experiment",
		Long:    "Resume paused arms, or with none named a stopped experiment." + deltaNote,
		Example: "  bestbasis resume spring-ads hero/red",
		Args:    cobra.MinimumNArgs(1),
	}, byID)
}

// changing makes a command send what it makes of the arms that it names, under its own name. One that names none undoes a stop.
func changing(command *cobra.Command, arms func(ids []string) any) *cobra.Command {
	return administering(command, func(cmd *cobra.Command, args []string, body map[string]any) (string, string, error) {
		if len(args) == 1 {
			return http.MethodPost, "/resume", nil
		}
		body[cmd.Name()] = arms(args[1:])
		return http.MethodPatch, "", nil
	})
}

func byID(ids []string) any { return ids }
