package main

import (
	"io"
	"os"

	"github.com/spf13/cobra"

	"github.com/bestbasis/bestbasis/internal/logfile"
	"github.com/bestbasis/bestbasis/internal/replay"
	"github.com/bestbasis/bestbasis/internal/specfile"
	"github.com/bestbasis/bestbasis/internal/terminal"
)

func init() { commands = append(commands, newReplayCommand) }

type replayCommand struct {
	options replay.Options
	paths   []string
	spec    string
	report  *reportFile
	json    bool
}

func newReplayCommand() *cobra.Command {
	var c replayCommand
	o := &c.options
	cmd := &cobra.Command{
		Use:   "replay LOG... --arm COL --reward COL",
		Short: "Find the best set in a log of past rewards, and say whether the log proves it",
		Long: `Find the best set in a log of past rewards, say whether the log proves it, and show how many
of its rows an adaptive experiment would have needed.

LOG is CSV, TSV, space-separated text, JSON Lines, a JSON array, xlsx or Parquet, plain or
gzipped. Give - to read standard input. Several files, or a folder of them, are one log.

The guarantee needs arms assigned at random, in the same proportions throughout, and one row
for each independent unit. For other logs, see --unit, --time, --propensity and --cumulative.`,
		Example: `  bestbasis replay campaign.csv --arm creative --reward clicked
  bestbasis replay daily.xlsx --arm ad --group slot --reward clicks --trials impressions --report ads.html
  bestbasis replay trial.tsv --arm drug --reward pain --range 0:10 --minimize --where visit=4`,
		Args: cobra.MinimumNArgs(1),
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	arms := flags.StringArray("arm", nil, "the `column` that names the arm; repeat it if several do together")
	flags.StringVar(&o.Reward, "reward", "", "the `column` of rewards, or with --trials of successes")
	flags.StringVar(&o.Group, "group", "", "a `column` of groups; ids become GROUP/ARM, and --top applies in each")
	top := flags.Int("top", 1, "how many arms to choose")
	flags.StringArrayVar(&o.Control, "control", nil, "the `arm` in use today, which stays unless another is proved better; repeatable, or one name for every group")
	flags.StringVar(&o.Trials, "trials", "", "the `column` of trials, when a line holds totals")
	flags.StringVar(&o.Unit, "unit", "", "the `column` of ids, when a unit such as a user can have several rows")
	flags.StringVar(&o.Time, "time", "", "the `column` of dates or times; arms are then compared only within periods")
	flags.StringVar(&o.Propensity, "propensity", "", "the `column` with the probability that the row's arm had of being drawn")
	flags.BoolVar(&o.Cumulative, "cumulative", false, "with --trials, the lines are running totals")
	flags.StringVar(&o.Covariate, "covariate", "", "a `column` known before the arm was drawn, such as a baseline; adjusting for it takes fewer rows")
	flags.StringVar(&o.CovariateRange, "covariate-range", "", "the range to which the covariate is clipped, as `LO:HI` (default: the reward's)")
	flags.StringVar(&o.Split, "split", "", "check the counts against the intended split, as `ARM=WEIGHT,...`")
	flags.StringArrayVar(&o.Where, "where", nil, "keep only rows with `COL=VALUE`, or COL!=VALUE; repeatable")
	flags.StringVar(&o.Range, "range", "", "the lowest and highest possible reward, as `LO:HI` (default 0:1)")
	flags.BoolVar(&o.Cap, "cap", false, "count a reward outside the range as the nearer end")
	flags.BoolVar(&o.Minimize, "minimize", false, "lower rewards are better")
	epsilon := flags.Float64("epsilon", 0, "accept an answer this close to the best, in the reward's units")
	delta := flags.Float64("delta", 0.05, "the accepted chance of a wrong answer")
	flags.BoolVar(&o.Final, "final", false, "use the test for one look, only if the log's length was fixed beforehand")
	seed := flags.Uint64("seed", 1, "the order in which the simulated experiment draws rows")
	flags.StringVar(&c.spec, "spec", "", "an experiment's spec `file`, for any constraint and algorithm; flags override it")
	c.report = reportFlag(cmd)
	flags.BoolVar(&c.json, "json", false, "print the result as JSON")
	flags.StringArrayVar(&o.Values, "value", nil, "read a word as a reward, or as missing: `WORD=NUMBER` or WORD=NA; repeatable")
	flags.StringVar((*string)(&o.Dates), "dates", "", "the `order` of --time's dates: dmy, mdy, ymd or number (default: detected)")
	flags.BoolVar(&o.KeepSums, "keep-sums", false, "leave no line out as a total or a subtotal")
	flags.StringArrayVar(&o.Series, "series", nil, "a `column`, such as a country, that tells one arm's running totals apart; repeatable")
	floor := flags.Float64("floor", 0, "the least `probability` that any arm could have had under --propensity (default 0.1 over the number of arms)")
	flags.StringVar(&o.Decimal, "decimal", "", "the decimal `mark`, point or comma (default: detected)")
	flags.StringVar(&o.File.Separator, "separator", "", "the `character` between cells, or tab or space (default: detected)")
	flags.StringVar(&o.File.Encoding, "encoding", "", "the `name` of a code page, such as windows-1251 (default: detected)")
	flags.StringVar(&o.File.Sheet, "sheet", "", "the `name` of the workbook's sheet (default: the one with the columns)")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		c.paths, o.Source, o.History = args, args[0], c.report.path != ""
		o.Command = commandLine(cmd, args)
		o.Top, o.Seed = ifChanged(cmd, "top", top), ifChanged(cmd, "seed", seed)
		o.Floor = ifChanged(cmd, "floor", floor)
		o.Epsilon, o.Delta = ifChanged(cmd, "epsilon", epsilon), ifChanged(cmd, "delta", delta)
		if len(*arms) > 0 {
			o.Arm, o.MoreArms = (*arms)[0], (*arms)[1:]
		}
		return c.run(cmd)
	}
	return cmd
}

// ifChanged tells a flag that was given from its default, which must not override a spec.
func ifChanged[T any](cmd *cobra.Command, name string, value *T) *T {
	if cmd.Flags().Changed(name) {
		return value
	}
	return nil
}

func (c *replayCommand) run(cmd *cobra.Command) error {
	log, err := c.read(cmd)
	if err != nil {
		if cmd.Context().Err() != nil {
			return err
		}
		return inputError{err}
	}
	stopWaiting := terminal.Wait(cmd.ErrOrStderr(), "Testing")
	result, err := log.Judge(cmd.Context())
	stopWaiting()
	if err != nil {
		return err
	}
	if c.json {
		err = printJSON(cmd.OutOrStdout(), result.Status)
	} else {
		terminal.Print(cmd.OutOrStdout(), result.Story())
	}
	if err != nil {
		return err
	}
	return c.report.save(cmd, func(page io.Writer) error {
		result.Checksum = checksumOf(c.paths)
		return result.WriteReport(page)
	})
}

func (c *replayCommand) read(cmd *cobra.Command) (log *replay.Log, err error) {
	files, err := logfile.Find(c.paths)
	if err != nil {
		return nil, err
	}
	if report, err := os.Stat(c.report.path); err == nil && files.Has(report) {
		return nil, c.report.isAnInput()
	}
	if err := c.report.spare(c.spec); err != nil {
		return nil, err
	}
	if c.spec != "" {
		if c.options.Spec, err = specfile.Load(c.spec); err != nil {
			return nil, err
		}
	}
	progress := terminal.NewProgress(cmd.ErrOrStderr(), "Reading", files.Size())
	defer progress.Close()
	c.options.File.Files, c.options.File.Progress = files, progress.Set
	return replay.Read(cmd.Context(), cmd.InOrStdin(), c.options)
}
