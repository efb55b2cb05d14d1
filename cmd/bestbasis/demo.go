package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"time"

	"github.com/spf13/cobra"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/configs"
	"github.com/bestbasis/bestbasis/internal/platform"
	"github.com/bestbasis/bestbasis/internal/status"
	"github.com/bestbasis/bestbasis/internal/terminal"
	"github.com/bestbasis/bestbasis/state"
)

func init() { commands = append(commands, newDemoCommand) }

var scenarios = map[string]struct{ file, story string }{
	"ads": {"partition.yaml", "A shop tries 12 ads on simulated visitors, to fill one hero slot, two sidebar slots and one footer."},
	"split": {"split.yaml", "Ad servers draw each visitor's ads by the published split, and report clicks up to an hour later.\n" +
		"The best ads get the slowest clicks, and some clicks come early, twice or too late. Each hour takes a moment."},
	"clickstream": {"clickstream.yaml", "Ad servers report impressions, and clicks up to an hour later. They serve too many, the best ads\n" +
		"get the slowest clicks, and some clicks come early, twice or too late. Each hour takes a moment."},
	"trial": {"trial.yaml", "A trial assigns simulated patients in two groups to three treatments, and hears outcomes months later.\n" +
		"Some patients are lost, and one outcome is corrected. The 120-day deadline takes a second."},
}

func newDemoCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "demo [SPEC]",
		Short: "Run an experiment against a simulated platform, with nothing to set up",
		Long: "Demo runs an experiment through the real service and store, against a platform that draws rewards from\n" +
			"the spec's simulation.means. Attribution windows and deadlines are shortened, and very large requests\n" +
			"are answered with totals. Under a split it serves large batches, so it takes more samples than plan says.\n" +
			"The same seed gives the same result, unless units are assigned under a split.",
		Example: "  bestbasis demo\n  bestbasis demo --scenario trial\n  bestbasis demo configs/laminar.yaml --data demo-data",
		Args:    cobra.MaximumNArgs(1),
	}
	scenario := command.Flags().String("scenario", "ads", "without a SPEC, run this `NAME`: ads, split, clickstream or trial")
	data := command.Flags().String("data", "", "keep the store in this `DIR`, so that a second run resumes (default: in memory)")
	pace := command.Flags().Duration("pace", 0, "pause this long before each batch of rewards (default 10ms, or 0 with a SPEC)")
	newPlatform := platformFlags(command)
	show, report := jsonFlag(command), reportFlag(command)
	command.RunE = func(cmd *cobra.Command, args []string) error {
		s, story, err := demoSpec(cmd, args, *scenario)
		if err != nil {
			return inputError{err}
		}
		if err := report.spare(args...); err != nil {
			return inputError{err}
		}
		p, err := newPlatform(s, *pace)
		if err != nil {
			return err
		}
		if story != "" && !cmd.Flags().Changed("pace") {
			*pace = 10 * time.Millisecond
		}
		var record *api.Record
		demo := platform.Demo{Pace: *pace}
		if report.path != "" {
			demo.Ended = func(r *api.Record) { record = r }
		}
		st, err := runDemo(cmd, p, *data, demo)
		if err != nil {
			return err
		}
		err = show(st, func(out io.Writer) {
			if story != "" {
				fmt.Fprintf(out, "%s\n\n", story)
			}
			if story != "" && *scenario == "ads" {
				p.PrintBrief(cmd.Context(), out, st)
			} else {
				p.Print(out, st)
			}
		})
		if err != nil {
			return err
		}
		return report.save(cmd, func(page io.Writer) error { return reportRecord(page, record) })
	}
	return command
}

func demoSpec(cmd *cobra.Command, args []string, name string) (s *api.Spec, story string, err error) {
	if len(args) > 0 {
		if cmd.Flags().Changed("scenario") {
			return nil, "", errors.New("give a SPEC or --scenario, not both")
		}
		s, err = readSpecArgument(cmd, args[0])
		if _, known := scenarios[args[0]]; known && err != nil {
			err = fmt.Errorf("%w; did you mean --scenario %s?", err, args[0])
		}
		return s, "", err
	}
	scenario, known := scenarios[name]
	if !known {
		return nil, "", fmt.Errorf("--scenario: %q is not ads, split, clickstream or trial", name)
	}
	document, err := configs.Demos.ReadFile(scenario.file)
	if err == nil {
		s, err = api.ParseSpec(document, scenario.file)
	}
	return s, scenario.story, err
}

// platformFlags adds what demo and platform share, and returns the function that builds the platform.
func platformFlags(command *cobra.Command) func(s *api.Spec, pace time.Duration) (*platform.Platform, error) {
	seed := command.Flags().Uint64("seed", 0, "fixes the rewards (default: the spec's seed, or 1)")
	return func(s *api.Spec, pace time.Duration) (*platform.Platform, error) {
		if pace < 0 {
			return nil, inputError{errors.New("--pace cannot be negative")}
		}
		if !command.Flags().Changed("seed") {
			seed = cmp.Or(s.Seed, new(uint64(1)))
		}
		p, err := platform.New(s, *seed)
		if err != nil {
			return nil, inputError{err}
		}
		return p, nil
	}
}

func runDemo(cmd *cobra.Command, p *platform.Platform, data string, demo platform.Demo) (*api.Status, error) {
	stderr := cmd.ErrOrStderr()
	logger := slog.New(slog.NewTextHandler(stderr, &slog.HandlerOptions{Level: slog.LevelWarn}))
	store, err := state.Open(data, state.Options{Logger: logger})
	if err != nil {
		return nil, err
	}
	report, finish := demoProgress(stderr)
	demo.Progress, demo.Logger = report, logger
	st, err := p.Demo(cmd.Context(), store, demo)
	finish()
	switch {
	case errors.Is(err, platform.ErrOtherData):
		err = inputError{fmt.Errorf("--data %s: %w", data, err)}
	case err != nil && cmd.Context().Err() != nil && data != "":
		err = errors.New("interrupted; run the same command again to resume")
	case err != nil && cmd.Context().Err() != nil:
		err = errors.New("interrupted; with --data DIR, a second run would resume")
	}
	return st, errors.Join(err, store.Close())
}

// demoProgress redraws one line on a terminal. Anywhere else it adds a line whenever the samples have grown fourfold.
func demoProgress(w io.Writer) (report func(*api.Status), finish func()) {
	bar := terminal.NewProgress(w, "", 0)
	var shown int64
	first := true
	return func(st *api.Status) {
		if first && st.Samples > 0 {
			fmt.Fprintf(w, "Resuming after %s samples.\n", status.Count(st.Samples))
		}
		first = false
		line := fmt.Sprintf("%11s samples: the best guess is within %s of the best", status.Count(st.Samples), status.Bound(st.Tolerance))
		if terminal.IsTerminal(w) {
			bar.Describe(line)
			bar.Set(st.Samples)
		} else if st.Samples/4 > shown {
			shown = st.Samples
			fmt.Fprintln(w, line)
		}
	}, bar.Close
}
