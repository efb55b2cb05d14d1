package dashboard

import (
	"cmp"
	"io"
	"slices"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/internal/story"
)

// mostReported arms keep a report small enough to mail.
const mostReported = 10_000

// Report is a story as one HTML file that needs no script, network or other file.
type Report struct {
	Title, Subtitle string
	Story           *story.Story
	Question        []story.Fact
	// Needed is as for charts.Samples.
	Needed []int64
	// Checksum may be empty. ChecksumNote says what it is of.
	Checksum, ChecksumNote string
}

// Write writes the file.
func (r Report) Write(w io.Writer) error {
	view := struct {
		Report
		// Arms are all arms if the story leaves some out, but for so many Unlisted ones.
		Arms, Chosen []story.Arm
		Unlisted     int
		Accounts     []story.Table
	}{Report: r, Accounts: r.Story.Accounts(mostReported)}
	if r.Story.Abridged() {
		arms := r.Story.Arms()
		view.Arms, view.Unlisted = arms[:min(len(arms), mostReported)], max(0, len(arms)-mostReported)
	}
	if r.Story.Unlisted > 0 || slices.ContainsFunc(r.Story.Groups, func(g story.Group) bool { return g.MoreChosen > 0 }) {
		view.Chosen = slices.DeleteFunc(slices.Clone(view.Arms), func(arm story.Arm) bool { return !arm.Chosen })
	}
	return pages.ExecuteTemplate(w, "report", view)
}

// ReportRecord writes the report of an experiment, from its export.
func ReportRecord(w io.Writer, record *api.Record, o story.Options) error {
	computed, err := record.ComputeChecksum()
	if err != nil {
		return err
	}
	told := story.OfRecord(record, o)
	r := Report{
		Title: record.Spec.Name, Story: told, Question: told.Question(record.Spec), Checksum: cmp.Or(record.Checksum(), computed),
		ChecksumNote: "It is that of the export from which this report was made. “bestbasis verify” recomputes the result from an export, and prints its checksum.",
	}
	if !o.Now.IsZero() {
		r.Subtitle = "as of " + story.Date(o.Now)
	}
	return r.Write(w)
}
