package engine

import (
	"fmt"
	"slices"
	"time"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/pipeline/internal/control"
	"github.com/bestbasis/bestbasis/pipeline/internal/observation"
)

// An alarm that gives up on events rings only once the sources of those events have come up to the time at which it was due.

const (
	// maxHeld bounds the held alarms of one timer. Later ones join the last, which can only make them later.
	maxHeld = 64
	// heldNotice is how long a wait is held before the status says so.
	heldNotice = 15 * time.Second
	// manySamples with no conversion among them are worth a doubt, even before the end.
	manySamples = 10_000
)

// sourced is the part of an experiment's head that is about its sources.
type sourced struct {
	// HeldAlarms are in the order in which they came due.
	HeldAlarms []heldAlarm `cbor:"80,keyasint,omitempty"`
	// HeldBy is the warning about them, or empty.
	HeldBy string `cbor:"81,keyasint,omitempty"`
	// FedBy names the sources that it has had events from.
	FedBy []string `cbor:"82,keyasint,omitempty"`
	// BadEvents counts, for each source, the unreadable outcomes that may have been its own.
	BadEvents map[string]int64 `cbor:"83,keyasint,omitempty"`
	LastFault string           `cbor:"84,keyasint,omitempty"`
	// LostSource names a source whose outcomes the operator gave up on.
	LostSource string `cbor:"85,keyasint,omitempty"`
	// Overdue counts, for each arm, the exposures that are older than a conversion which is no longer kept.
	Overdue map[int]int64 `cbor:"86,keyasint,omitempty"`
	// Unheard names the sources of nameless conversions that its windows have waited for, and that have had none for it.
	Unheard  []string `cbor:"87,keyasint,omitempty"`
	Droughts droughts `cbor:"88,keyasint,omitzero"`
}

type heldAlarm struct {
	Timer timer  `cbor:"1,keyasint"`
	Upto  uint64 `cbor:"2,keyasint"`
	// Due is a time of day.
	Due int64 `cbor:"3,keyasint"`
}

// kinds says which events bring the experiment's units, and which their outcomes.
func (e *experiment) kinds() (units, outcomes observation.Kind) {
	if e.spec.Attribution != nil {
		return observation.Exposure, observation.Conversion
	}
	return observation.Reward, observation.Reward
}

// dependsOn lists the sources that a timer waits for.
func (e *experiment) dependsOn(t timer) []*SourceState {
	s, name := e.turn.sources, e.spec.Name
	if len(s.Known) == 0 || !e.unfinished() {
		return nil
	}
	switch units, _ := e.kinds(); t {
	case timerWindow:
		return s.serving(name, observation.Conversion)
	case timerMissing:
		return s.serving(name, observation.Reward)
	case timerRecent:
		// It forgets conversions that still wait for their exposure.
		return s.serving(name, observation.Exposure)
	case timerSeal:
		// A split is replaced only after it has had units, so by now it is known where those come from.
		return slices.DeleteFunc(s.serving(name, units), func(known *SourceState) bool { return !slices.Contains(e.head.FedBy, known.Source.Name) })
	}
	return nil
}

// ring passes an alarm to its timer, or holds it for the sources. It reports false if the alarm must ring again.
func (e *experiment) ring(a alarm) bool {
	h, s := &e.head, e.turn.sources
	if a.timer != timerHeld {
		last, count := -1, 0
		for i, held := range h.HeldAlarms {
			if held.Timer == a.timer {
				last, count = i, count+1
			}
		}
		if count == 0 && len(e.dependsOn(a.timer)) == 0 {
			return e.timers[a.timer](a)
		}
		if count == maxHeld {
			h.HeldAlarms = slices.Delete(h.HeldAlarms, last, last+1)
		}
		h.HeldAlarms = append(h.HeldAlarms, heldAlarm{Timer: a.timer, Upto: a.upto, Due: a.now})
	}
	s.touch()
	s.Held = withName(s.Held, e.spec.Name, e.release(a.now))
	return true
}

// release rings the held alarms whose sources have come far enough, and reports whether any are left.
func (e *experiment) release(now int64) bool {
	h, heldBy := &e.head, ""
	var stuck []timer
	h.HeldAlarms = slices.DeleteFunc(h.HeldAlarms, func(held heldAlarm) bool {
		waits := false
		for _, known := range e.dependsOn(held.Timer) {
			if name := known.Source.Name; held.Timer == timerWindow && known.Source.Nameless && !slices.Contains(h.FedBy, name) {
				e.touch()
				h.Unheard = withName(h.Unheard, name, true)
			}
			if !e.turn.sources.awaits(known, held.Due) {
				continue
			}
			waits = true
			if heldBy == "" && held.Timer != timerRecent && now-held.Due >= heldNotice.Milliseconds() {
				heldBy = fmt.Sprintf("Since %s, rounds wait for the source %q, so that no event is missed. %s",
					time.UnixMilli(held.Due).UTC().Format(time.RFC3339), known.Source.Name, known.Progress.Delay)
			}
		}
		if !waits && !slices.Contains(stuck, held.Timer) {
			e.touch()
			if e.timers[held.Timer](alarm{timer: held.Timer, upto: held.Upto, now: now}) {
				return true
			}
			// It has left work for the next tick.
			e.turn.clock.start(e.spec.Name, e.listing.Creation, timerHeld, 0)
		}
		stuck = append(stuck, held.Timer)
		return false
	})
	if heldBy != h.HeldBy {
		e.touch()
		h.HeldBy = heldBy
	}
	return len(h.HeldAlarms) > 0
}

// noteSourceLoss takes what a delivery says is lost. An exposure comes before its outcome, so its loss favours no arm.
func (e *experiment) noteSourceLoss(d *control.Delivery) {
	h, name := &e.head, d.Source.Name
	e.touch()
	own := d.Unreadable[e.spec.Name]
	h.Messages.Rejected += own
	e.turn.effects.Verdicts[rejected] += own
	for _, f := range d.Faults {
		if f.Experiment == e.spec.Name {
			h.LastRejection = f.Reason
		}
	}
	if _, outcomes := e.kinds(); d.Source.Kind != outcomes && (d.Source.Kind != observation.Reward || h.Units == 0) {
		return
	}
	if d.Skipped || d.Removes && slices.Contains(h.FedBy, name) {
		h.LostSource = name
	}
	if lost := own + d.Unreadable[control.Nameless]; lost > 0 {
		if h.BadEvents == nil {
			h.BadEvents = map[string]int64{}
		}
		h.BadEvents[name] += lost
		if len(d.Faults) > 0 {
			h.LastFault = d.Faults[len(d.Faults)-1].Reason
		}
	}
}

func (e *experiment) sourceWarnings(samples int64) (warnings []api.Warning) {
	add := func(when bool, code, format string, args ...any) {
		if when {
			warnings = append(warnings, api.Warning{Code: code, Message: fmt.Sprintf(format, args...), Doubt: code != "source_behind"})
		}
	}
	h := &e.head
	behind := h.HeldBy
	units, outcomes := e.kinds()
	for _, known := range e.turn.sources.Known {
		if s := &known.Source; known.Progress.Failing && (s.Kind == units || s.Kind == outcomes) && s.Serves(e.spec.Name) {
			behind = fmt.Sprintf("Nothing is coming from the source %q, and rounds wait for it. %s", s.Name, known.Progress.Delay)
		}
	}
	add(behind != "" && e.running(), "source_behind", "%s", behind)
	add(h.LostSource != "", "source_lost", "Events of the source %q were given up while the experiment ran. Each outcome among them left a 0 or a gap. Start again.", h.LostSource)
	var bad, overdue int64
	for _, name := range h.FedBy {
		bad += h.BadEvents[name]
	}
	if bad >= manyCount && samples > 0 {
		add(many(bad, e.rarerOutcomes(samples)), "source_unreadable", "%d events of its sources could not be read, and may have been its outcomes. "+
			"Mend the source's fields, or filter such events out, and start again. The last reason: %s", bad, h.LastFault)
	}
	warnings = append(warnings, e.unmatchedWarnings(samples)...)
	drought := h.Droughts.doubt()
	add(drought != "", "source_silent", "%s", drought)
	for _, count := range h.Overdue {
		overdue = max(overdue, count)
	}
	add(many(overdue, h.Messages.Accepted/int64(len(e.spec.Arms))), "overdue_exposures",
		"%d exposures came so late that their conversions, which name no experiment, may have been passed over by then. "+
			"Send exposures sooner, or name the experiment in conversions, and start again.", total(h.Overdue))
	return warnings
}

// unmatchedWarnings looks for conversions that never find their exposures. Those that name no experiment leave no other trace.
func (e *experiment) unmatchedWarnings(samples int64) []api.Warning {
	h := &e.head
	if e.spec.Attribution == nil || len(h.FedBy)+len(h.Unheard) == 0 || samples == 0 || e.running() && samples < manySamples {
		return nil
	}
	doubt := func(format string, args ...any) []api.Warning {
		return []api.Warning{{Code: "source_unmatched", Doubt: true, Message: fmt.Sprintf(format, args...)}}
	}
	for _, name := range h.Unheard {
		if !slices.Contains(h.FedBy, name) {
			return doubt("None of %d exposures got a conversion from the source %q. Check with `bestbasis peek` that both have the same ids and clock. "+
				`If it is not meant for this experiment, set its "experiments".`, samples, name)
		}
	}
	if h.Messages.Conversions == 0 {
		return doubt(`None of %d exposures got a conversion. Check that a source of conversions has this experiment among its "experiments", `+
			"and with `bestbasis peek` that their ids and clocks agree.", samples)
	}
	// No data tells an ad that nobody clicks from one whose clicks are never sent.
	for arm := range e.spec.Arms {
		if h.State == api.Done && h.Conversions[arm].Counted == 0 {
			return []api.Warning{{Code: "no_conversions", Message: fmt.Sprintf("%.80q had no conversion at all. Check that its conversions reach the topic, "+
				"and pass the filter.", e.spec.Arms[arm].ID)}}
		}
	}
	return nil
}
