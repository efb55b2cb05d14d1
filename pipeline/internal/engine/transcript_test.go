package engine_test

import (
	"bytes"
	"cmp"
	"fmt"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/cockroachdb/datadriven"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/pipeline/internal/control"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine"
	. "github.com/bestbasis/bestbasis/pipeline/internal/enginetest"
	"github.com/bestbasis/bestbasis/pipeline/internal/observation"
	"github.com/bestbasis/bestbasis/state"
)

// TestTranscripts plays the stories in testdata, whose README.md gives the language. The flag -rewrite updates their output.
func TestTranscripts(t *testing.T) {
	datadriven.Walk(t, "testdata", func(t *testing.T, path string) {
		if !strings.HasSuffix(path, ".txt") {
			return
		}
		t.Parallel()
		// The two run in step, so that a rewrite cannot hide a difference between them.
		kept, reopened := newStory(t, false), newStory(t, true)
		datadriven.RunTest(t, path, func(t *testing.T, d *datadriven.TestData) string {
			out := kept.play(d)
			if other := reopened.play(d); other != out {
				d.Fatalf(t, "the engine kept in memory gives\n%s\nand the one reopened before each step gives\n%s", out, other)
			}
			return out
		})
		kept.replayInOneBatch()
	})
}

// story is a transcript in progress.
type story struct {
	*Rig
	// elsewhere is partition 1, which only forwards.
	elsewhere *Rig
	names     names
	// held are the records that wait for "deliver", and sent is all that partition 0 has published.
	held [][]byte
	sent []state.Message

	// The step in hand, what no command has yet read of it, and its output.
	step  *datadriven.TestData
	args  []datadriven.CmdArg
	input string
	out   []string
}

func newStory(t *testing.T, forgetful bool) *story {
	store := MemoryStore(t)
	s := &story{Rig: OpenRig(t, store, 0), elsewhere: OpenRig(t, store, 1), names: names{}}
	s.Forgetful, s.elsewhere.Forgetful, s.Journal = forgetful, forgetful, [][]byte{}
	return s
}

func (s *story) play(d *datadriven.TestData) string {
	s.step, s.args, s.input, s.out = d, slices.Clone(d.CmdArgs), d.Input, nil
	switch d.Cmd {
	case "create":
		s.create()
	case "raise":
		s.command(s.Stamp(control.Command{Kind: control.Change, Budget: int64(s.number("budget")), Epsilon: s.number("epsilon")}))
	case "change":
		s.change()
	case "resume":
		s.command(s.Stamp(control.Command{Kind: control.Resume}))
	case "stop":
		s.command(s.Stamp(control.Command{Kind: control.Stop}))
	case "close":
		s.command(s.Stamp(control.Command{Kind: control.Close}))
	case "erase":
		s.command(s.Stamp(control.Command{Kind: control.Erase, Unit: s.withIDs(s.word())}))
	case "reconcile":
		s.command(s.Stamp(control.Command{Kind: control.Reconcile, Allocations: []byte(strings.Join(s.lines(), ""))}))
	case "restore":
		s.Restore = s.word()
	case "as":
		s.By, s.Reason = s.word(), s.text("reason")
		s.Strata, _ = s.arg("strata")
	case "units":
		s.showUnits()
	case "audit":
		s.showAudit()
	case "delete":
		s.command(s.Stamp(control.Command{Kind: control.Delete}))
	case "control":
		s.command(s.Stamp(control.Command{Kind: control.Kind(s.number("kind"))}))
	case "tick":
		tick := s.TickCommand(duration(s.word()))
		tick.Upto += uint64(s.number("ahead"))
		s.command(tick)
	case "wait":
		s.apply(Key.Seal(0, s.TickCommand(0))...)
		s.apply(Key.Seal(0, s.TickCommand(duration(s.word())))...)
	case "idle":
		s.Engine.Trim(Epoch)
		s.Engine.Trim(Epoch.Add(time.Hour))
	case "deliver":
		s.deliver()
	case "send":
		s.send()
	case "produce":
		s.produce()
	case "source":
		s.source()
	case "serve":
		s.serve()
	case "assign":
		s.assign()
	case "enrol":
		s.enrol()
	case "status":
		s.showStatus()
	case "requests":
		s.showRequests()
	case "split":
		if a := s.Ask(engine.QuerySplit, ""); s.granted(a) {
			s.say("%s", s.describeSplit(a.Split))
		}
	case "export":
		s.showExport()
	case "list":
		s.showList()
	case "clock":
		s.showClock()
	case "stored":
		keys, size := s.Stored()
		s.say("%d keys, %d kB", keys, (size+999)/1000)
	default:
		d.Fatalf(s.T, "there is no command %q", d.Cmd)
	}
	if len(s.args) > 0 || s.input != "" {
		d.Fatalf(s.T, "%s does not take %v %s", d.Cmd, s.args, s.input)
	}
	return cmp.Or(s.names.readable(strings.Join(s.out, "\n")), "ok")
}

// replayInOneBatch checks that nothing depended on where the batches were cut.
func (s *story) replayInOneBatch() {
	for _, listed := range s.list() {
		s.Name = listed.Name
		s.CheckBooks()
	}
	whole := NewRig(s.T)
	whole.Produce(s.Journal...)
	Equal(s.T, "what one batch publishes", withLastSplits(whole.Published()), withLastSplits(s.sent))
	list := s.list()
	Equal(s.T, "the experiments after one batch", len(whole.Ask(engine.QueryList, "").Summaries), len(list))
	for _, listed := range list {
		s.Name, whole.Name = listed.Name, listed.Name
		Equal(s.T, "the export after one batch", whole.Ask(engine.QueryExport, "").Record, s.Ask(engine.QueryExport, "").Record)
	}
}

// withLastSplits keeps only each experiment's last split, and apart from the rest, since a batch publishes no other.
func withLastSplits(messages []state.Message) []any {
	last := map[string]string{}
	messages = slices.DeleteFunc(messages, func(m state.Message) bool {
		isSplit := bytes.HasPrefix(m.Value, []byte(`{"type":"split"`))
		if isSplit {
			last[m.Key] = string(m.Value)
		}
		return isSplit
	})
	return []any{append([]state.Message{}, messages...), last}
}

// arg takes an argument out of those unread.
func (s *story) arg(key string) (values []string, found bool) {
	i := slices.IndexFunc(s.args, func(a datadriven.CmdArg) bool { return a.Key == key })
	if i < 0 {
		return nil, false
	}
	values = s.args[i].Vals
	s.args = slices.Delete(s.args, i, i+1)
	return values, true
}

func (s *story) flag(key string) bool {
	values, found := s.arg(key)
	if len(values) > 0 {
		s.step.Fatalf(s.T, "%s takes no value", key)
	}
	return found
}

func (s *story) text(key string) string {
	values, found := s.arg(key)
	if found && len(values) != 1 {
		s.step.Fatalf(s.T, "%s takes one value", key)
	}
	return strings.Join(values, "")
}

func (s *story) number(key string) float64 {
	return Check(strconv.ParseFloat(cmp.Or(s.text(key), "0"), 64))
}

// word takes the first argument, which has no key.
func (s *story) word() string {
	if len(s.args) == 0 {
		s.step.Fatalf(s.T, "%s needs an argument", s.step.Cmd)
	}
	word := s.args[0].Key
	s.flag(word)
	return word
}

func (s *story) lines() []string {
	lines := strings.Split(s.input, "\n")
	s.input = ""
	return slices.DeleteFunc(lines, func(line string) bool { return line == "" })
}

// apply shows what a batch did, and returns that.
func (s *story) apply(records ...[]byte) engine.Effects {
	effects, err := s.Apply(records...)
	if err != nil {
		s.say("halted at offset %d: %v", s.Store.Position().Next, err)
		return engine.Effects{}
	}
	for _, a := range effects.Answers {
		if s.granted(a) && a.Created {
			s.names.retire()
			s.say("created")
		}
	}
	published := s.Published()
	s.sent = append(s.sent, published...)
	s.showEffects(effects, published)
	return effects
}

func (s *story) ask(c control.Command) engine.Answer {
	stamped := s.Stamp(c)
	return s.apply(Key.Seal(0, stamped)...).Answers[stamped.ID]
}

// command applies one, in any of the ways in which it may reach a journal.
func (s *story) command(c *control.Command) {
	key, partition := Key, int(s.number("for-partition"))
	if s.flag("forged") {
		key = control.Key("another key")
	}
	records := key.Seal(partition, c)
	if parts := int(s.number("parts")); parts > 0 {
		whole := control.Encode(c)
		records = nil
		for i := range parts {
			data := whole[i*len(whole)/parts : (i+1)*len(whole)/parts]
			records = append(records, key.Seal(partition, &control.Command{Kind: control.Part, ID: c.ID, Index: i, Parts: parts, Data: data})...)
		}
	}
	if s.flag("hold") {
		s.held = records
	} else {
		s.apply(records...)
	}
}

func (s *story) deliver() {
	records := s.held
	if chosen, found := s.arg("records"); found {
		records = nil
		for _, n := range chosen {
			records = append(records, s.held[Check(strconv.Atoi(n))-1])
		}
	}
	s.apply(records...)
}

func (s *story) create() {
	document := "\n" + strings.Join(s.lines(), "\n") + "\n"
	c := control.Command{Kind: control.Create, Name: s.Name, Spec: []byte(document)}
	if !s.flag("unchecked") {
		for line := range strings.Lines(TwoArms) {
			if key, _, _ := strings.Cut(line, " "); !strings.Contains(document, "\n"+key) {
				document += line
			}
		}
		c = CreateCommand(document)
	}
	s.Name, c.Rules = c.Name, int(s.number("rules"))
	s.command(s.Stamp(c))
}

func (s *story) change() {
	arms := strings.Join(s.lines(), "")
	s.command(s.Stamp(control.Command{Kind: control.Change, Budget: int64(s.number("budget")), Epsilon: s.number("epsilon"), Arms: []byte(arms)}))
}

func (s *story) send() {
	lines := s.lines()
	for _, line := range lines {
		// The verdicts come first in what a batch shows.
		first := len(s.out)
		receipt := s.ask(ObserveCommand(s.messages(line))).Receipt
		Equal(s.T, "the receipt", verdicts(int64(receipt.Accepted), int64(receipt.Duplicate), int64(receipt.Late), int64(len(receipt.Rejected))), s.out[first])
		if len(lines) > 1 {
			s.out[first] = line + " => " + s.out[first]
		}
		for _, r := range receipt.Rejected[:min(1, len(receipt.Rejected))] {
			s.out[first] += ": " + r.Reason
		}
	}
}

func (s *story) produce() {
	var records [][]byte
	for _, line := range s.lines() {
		records = append(records, s.messages(line)...)
	}
	if s.flag("joined") {
		records = [][]byte{bytes.Join(records, []byte("\n"))}
	}
	if !s.flag("elsewhere") {
		s.apply(records...)
		return
	}
	effects := s.elsewhere.Produce(records...)
	published := s.elsewhere.Published()
	s.showEffects(effects, published)
	for _, m := range published {
		if m.Topic == engine.Observations {
			s.held = append(s.held, m.Value)
		}
	}
}

// serve answers the oldest request of the arms named, again and again. It leaves out the requests that it has answered.
func (s *story) serve() {
	limit, means := cmp.Or(int64(s.number("rounds")), 1000), map[string]float64{}
	for _, arm := range s.Status().Arms {
		if s.step.HasArg(arm.ID) {
			means[arm.ID] = s.number(arm.ID)
		}
	}
	var folded, samples int64
	served := map[string]bool{}
	for folded < limit {
		open := s.Requests()
		i := slices.IndexFunc(open, func(q api.Request) bool { _, named := means[q.Arm]; return named })
		if i < 0 {
			break
		}
		q := open[i]
		total := Object{"request": q.Request, "id": "served", "count": q.Remaining, "sum": math.Round(means[q.Arm] * float64(q.Remaining))}
		effects := s.apply(Key.Seal(0, s.Stamp(ObserveCommand(s.Encode(total))))...)
		Equal(s.T, "totals accepted", effects.Verdicts[observation.Accepted], 1)
		folded, samples, served[q.Request] = folded+effects.Rounds, samples+q.Remaining, true
	}
	s.out = slices.DeleteFunc(s.out, func(line string) bool {
		words := strings.Fields(line)
		return words[0] == "accepted" || words[0] == "folded" || words[0] == "request" && served[words[1]]
	})
	s.out = slices.Insert(s.out, 0, fmt.Sprintf("served %d samples, folded %d", samples, folded))
}

func (s *story) assign() {
	a := s.ask(control.Command{Kind: control.Assign, Unit: s.withIDs(s.word()), Group: s.text("group"), Stratum: s.text("stratum")})
	if a.Failure == nil {
		s.say("arm %s, counted %t", *cmp.Or(a.Assignment.Arm, new("none")), a.Assignment.Counted)
	}
}

// enrol names units after their arm, so that a story holds whichever way the draws fall.
func (s *story) enrol() {
	group, count := s.text("group"), cmp.Or(int(s.number("units")), math.MaxInt)
	enrolled, stratum := map[string][]string{}, s.text("stratum")
	for range count {
		unit := fmt.Sprintf("<unit %d>", s.Store.Position().Next)
		a := s.ask(control.Command{Kind: control.Assign, Unit: unit, Group: group, Stratum: stratum}).Assignment
		if !a.Counted {
			break
		}
		enrolled[*a.Arm] = append(enrolled[*a.Arm], s.names.unit(unit, *a.Arm))
	}
	for _, arm := range slices.Sorted(maps.Keys(enrolled)) {
		units := enrolled[arm]
		s.say("%s", strings.Join(slices.Compact([]string{units[0], units[len(units)-1]}), " to "))
	}
}
