package engine_test

import (
	"github.com/klauspost/compress/s2"

	"github.com/bestbasis/bestbasis/pipeline/internal/control"
	. "github.com/bestbasis/bestbasis/pipeline/internal/enginetest"
	"github.com/bestbasis/bestbasis/pipeline/internal/observation"
)

// source delivers as a reader does that has just looked at the home.
func (s *story) source() {
	kinds := map[string]observation.Kind{"exposures": observation.Exposure, "conversions": observation.Conversion, "rewards": observation.Reward}
	d := &control.Delivery{Source: control.Source{Name: s.word(), Kind: kinds[s.word()], Nameless: s.flag("nameless")}}
	d.Source.Patterns, _ = s.arg("serves")
	d.Adds, d.Skipped, d.Removes = s.flag("adds"), s.flag("skipped"), s.flag("removes")
	view := s.Engine.View().Sources
	if known := view.Find(d.Source.Name); known != nil {
		d.After, d.Audience, d.Progress = known.Taken, view.Audience, known.Progress
	}
	d.Progress.Delay = "It is slow."
	if upto := s.text("upto"); upto != "" {
		d.Progress.Watermark = Epoch.Add(duration(upto)).UnixMilli()
		if !s.flag("silent") {
			d.Progress.Bookmarks = map[int]control.Bookmark{2: {Dated: d.Progress.Watermark}}
		}
	}
	if count := int64(s.number("unreadable")); count > 0 {
		d.Unreadable = map[string]int64{control.Nameless: count}
		d.Faults = []control.Fault{{Partition: 2, Offset: 7, Experiment: control.Nameless, Reason: "it is no Avro", Told: true}}
	}
	var events control.Bundle
	for _, line := range s.lines() {
		if d.Source.Nameless {
			line += " experiment=" + control.Nameless
		}
		for i, message := range s.messages(line) {
			events = events.Add(control.Position{2, int64(i)}, Pack(message))
		}
	}
	s.command(s.Stamp(control.Command{Kind: control.Deliver, Delivery: d, Packed: s2.EncodeSnappy(nil, events)}))
}
