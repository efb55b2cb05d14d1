package main

import (
	"cmp"
	"io"
	"log/slog"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/bestbasis/bestbasis/internal/platform"
	"github.com/bestbasis/bestbasis/internal/settings"
	"github.com/bestbasis/bestbasis/pipeline/kafka"
)

func init() { commands = append(commands, newPlatformCommand) }

func newPlatformCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "platform SPEC",
		Short: "Feed a service over Kafka from a simulated platform",
		Long: "Platform follows an experiment's split, or answers its requests, with rewards drawn from the spec's\n" +
			"simulation.means. Never point it at a real experiment.\n" +
			"It waits for the broker and the service's topics, and ends with the result.\n" +
			"Like serve, it takes other topics from BESTBASIS_KAFKA_TOPICS_*. It speaks neither TLS nor SASL.",
		Example: "  bestbasis serve configs/split-quick.yaml --brokers 127.0.0.1:19092 &\n" +
			"  bestbasis platform configs/split-quick.yaml --brokers 127.0.0.1:19092 --pace 1s",
		Args: cobra.ExactArgs(1),
	}
	brokers := command.Flags().String("brokers", "", "the Kafka cluster's `HOST:PORT,...` (default $BESTBASIS_BROKERS)")
	pace := command.Flags().Duration("pace", 0, "gather requests for this long before serving them; under a split, serve 500 units of each pool this often (at least 100ms)")
	newPlatform := platformFlags(command)
	show := jsonFlag(command)
	command.RunE = func(cmd *cobra.Command, args []string) error {
		s, err := readSpecArgument(cmd, args[0])
		if err != nil {
			return inputError{err}
		}
		p, err := newPlatform(s, *pace)
		if err != nil {
			return err
		}
		var addresses settings.List
		err = addresses.UnmarshalText([]byte(cmp.Or(*brokers, os.Getenv("BESTBASIS_BROKERS"))))
		if err := cmp.Or(err, kafka.Config{Brokers: addresses}.Validate(), p.CheckKafka()); err != nil {
			return inputError{err}
		}
		topic := func(role string) string {
			return cmp.Or(os.Getenv("BESTBASIS_KAFKA_TOPICS_"+strings.ToUpper(role)), "bestbasis."+role)
		}
		st, err := p.Serve(cmd.Context(), platform.Kafka{
			Brokers: addresses, Requests: topic("requests"), Observations: topic("observations"), Results: topic("results"),
			Pace: *pace, Logger: slog.New(slog.NewTextHandler(cmd.ErrOrStderr(), nil)),
		})
		if st == nil {
			return err
		}
		return show(st, func(out io.Writer) { p.Print(out, st) })
	}
	return command
}
