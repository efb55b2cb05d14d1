package main

import (
	"cmp"
	"fmt"
	"iter"
	"net/http"
	"net/url"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/internal/client"
	"github.com/bestbasis/bestbasis/internal/paging"
)

func init() { commands = append(commands, newAuditCommand) }

func newAuditCommand() *cobra.Command {
	return listing[api.AuditEvent]{
		path: func(args []string) string { return client.Experiment(args[0]) + "/audit" },
		items: func(cmd *cobra.Command, service *client.Client, _ []string, path string) iter.Seq2[api.AuditEvent, error] {
			return paging.All(func(cursor string) ([]api.AuditEvent, string, error) {
				var page api.AuditPage
				_, err := service.Call(cmd.Context(), http.MethodGet, path+"?cursor="+url.QueryEscape(cursor), nil, &page)
				return page.Events, page.Next, err
			})
		},
		headings: []string{"#", "time (UTC)", "by", "type", "unit", "arm", "stratum", "old", "new", "reason"},
		row:      auditRow,
		empty:    "The audit trail is empty.",
	}.command(&cobra.Command{
		Use:     "audit NAME",
		Short:   "List who did what in an experiment, when and why",
		Long:    "List who did what in an experiment, when and why. The table shortens long values; --json has everything.",
		Example: "  bestbasis audit my-trial\n  bestbasis audit my-trial --json > trail.jsonl",
		Args:    cobra.ExactArgs(1),
	})
}

func auditRow(e api.AuditEvent) []string {
	const longestValue = 30
	short := func(value []byte) string {
		if cut := fmt.Sprintf("%.*s", longestValue, value); len(cut) < len(value) {
			return cut + "…"
		}
		return string(value)
	}
	if e.Subject != "" {
		e.Unit = cmp.Or(e.Unit, "(erased)")
	}
	return []string{strconv.FormatInt(e.Number, 10), timeCell(e.Time), e.By, e.Type, e.Unit, e.Arm, e.Stratum, short(e.Old), short(e.New), e.Reason}
}
