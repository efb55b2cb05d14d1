package main

import (
	"errors"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/internal/diagnose"
	"github.com/bestbasis/bestbasis/internal/specfile"
	"github.com/bestbasis/bestbasis/internal/status"
	"github.com/bestbasis/bestbasis/internal/terminal"
	"github.com/bestbasis/bestbasis/matroid"
)

func init() { commands = append(commands, newValidateCommand) }

func newValidateCommand() *cobra.Command {
	command := &cobra.Command{
		Use:     "validate SPEC...",
		Short:   "Check specs, with no service",
		Long:    "Check specs, with no service. With --json, print each with its defaults filled in. A SPEC of - is standard input.",
		Example: "  bestbasis validate configs/*.yaml",
		Args:    cobra.MinimumNArgs(1),
	}
	show := jsonFlag(command)
	command.RunE = func(cmd *cobra.Command, files []string) error {
		check := func(file string) error {
			s, err := readSpecArgument(cmd, file)
			if err != nil {
				return err
			}
			m, err := s.Matroid()
			if err != nil {
				return fmt.Errorf("%s: %w", file, err)
			}
			return show(s, func(out io.Writer) {
				rank := len(matroid.Best(m, make([]float64, m.Size())))
				fmt.Fprintf(out, "%s: valid. %s chooses %s of %s arms under a %s constraint; goal %s, %s confidence.\n",
					terminal.Safe(file), s.Name, status.Count(int64(rank)), status.Count(int64(len(s.Arms))),
					s.Constraint.Type, s.Goal, status.Confidence(s.Delta))
			})
		}
		var faults []error
		for _, file := range files {
			faults = append(faults, check(file))
		}
		if err := errors.Join(faults...); err != nil {
			return inputError{err}
		}
		return nil
	}
	return command
}

func readSpecArgument(cmd *cobra.Command, name string) (s *api.Spec, err error) {
	if name == "-" {
		name = "standard input"
		s, err = specfile.Read(cmd.InOrStdin(), name)
	} else {
		s, err = specfile.Load(name)
	}
	if err != nil {
		return nil, err
	}
	for _, w := range diagnose.SimilarGroups(s) {
		fmt.Fprintf(cmd.ErrOrStderr(), "bestbasis: warning: %s: %s\n", terminal.Safe(name), terminal.Safe(w.Message))
	}
	return s, nil
}
