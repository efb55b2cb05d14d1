package replay

import (
	"io"
	"path/filepath"
	"strings"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/internal/dashboard"
	"github.com/bestbasis/bestbasis/internal/story"
)

// Story words the result, and calls the reward by its column.
func (r *Result) Story() *story.Story {
	metric := "an average “" + r.options.Reward + "”"
	if r.Status.RewardKind == api.Binary {
		metric = "a “" + r.options.Reward + "” rate"
		if strings.IndexAny(r.options.Reward, "aeioAEIO") == 0 {
			metric = "an" + metric[1:]
		}
	}
	return story.Tell(r.Status, story.Options{Metric: metric, Log: true, Epsilon: r.epsilon})
}

// WriteReport writes one HTML page that needs no other file, script or network.
func (r *Result) WriteReport(w io.Writer) error {
	source := filepath.Base(r.options.Source) // The folder is no business of the page's readers.
	if source == "-" || source == "." {
		source = "standard input"
	}
	told := r.Story()
	return dashboard.Report{
		Title: "Replay of " + source, Story: told, Question: append(r.columns(), told.Question(r.spec)...), Needed: r.NeededByArm,
		Checksum: r.Checksum, ChecksumNote: "It is the SHA-256 of the log's file.",
	}.Write(w)
}

// columns lists how the log was read.
func (r *Result) columns() (facts []story.Fact) {
	o := r.options
	add := func(name, value string) {
		if value != "" {
			facts = append(facts, story.Fact{Name: name, Value: value})
		}
	}
	reward := o.Reward
	if o.Trials != "" {
		reward += " out of " + o.Trials
	}
	add("Arm", strings.Join(append([]string{o.Arm}, o.MoreArms...), " / "))
	add("Group", o.Group)
	add("Reward", reward)
	add("Covariate", o.Covariate)
	add("Rows", strings.Join(o.Where, ", "))
	add("Values", strings.Join(o.Values, ", "))
	return facts
}
