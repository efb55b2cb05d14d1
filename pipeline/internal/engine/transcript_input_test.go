package engine_test

import (
	"cmp"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/bestbasis/bestbasis/api"
	. "github.com/bestbasis/bestbasis/pipeline/internal/enginetest"
)

// names gives, for each name that a story uses, the id of the request or the unit.
type names map[string]string

// request is named a@1 for the arm a in round 1, and its reissues a@1+1 and so on.
func (n names) request(q api.Request) {
	if slices.Contains(slices.Collect(maps.Values(n)), q.Request) {
		return
	}
	first := fmt.Sprint(q.Arm, "@", q.Round)
	name := first
	for reissue := 1; n[name] != ""; reissue++ {
		name = fmt.Sprint(first, "+", reissue)
	}
	n[name] = q.Request
}

// unit is named a#1 if it is the first to get the arm a.
func (n names) unit(id, arm string) string { return n.numbered(arm+"#", id) }

// split is named x@1 if it is the first of the group x.
func (n names) split(pool api.Pool) string {
	return n.numbered(cmp.Or(pool.Group, "all")+"@", pool.Split)
}

func (n names) numbered(prefix, id string) string {
	for i := 1; ; i++ {
		if name := fmt.Sprint(prefix, i); n[name] == "" || n[name] == id {
			n[name] = id
			return name
		}
	}
}

// retire frees the names for a new experiment.
func (n names) retire() {
	old := maps.Clone(n)
	clear(n)
	for name, id := range old {
		n["old:"+name] = id
	}
}

var storyName = regexp.MustCompile(`[\w/:]+[@#]\d+(\+\d+)?`)

func (s *story) withIDs(text string) string {
	return storyName.ReplaceAllStringFunc(text, func(name string) string {
		if s.names[name] == "" {
			s.step.Fatalf(s.T, "nothing has the name %s", name)
		}
		return s.names[name]
	})
}

func (n names) readable(text string) string {
	for name, id := range n {
		text = strings.ReplaceAll(text, id, name)
	}
	return text
}

// duration also takes days.
func duration(text string) time.Duration {
	if days, found := strings.CutSuffix(text, "d"); found {
		return 24 * Check(time.ParseDuration(days+"h"))
	}
	return Check(time.ParseDuration(text))
}

var (
	numbered = regexp.MustCompile(`\{(\d+)\.\.(\d+)\}`)
	inTurn   = regexp.MustCompile(`\{[\w.-]+(,[\w.-]+)+\}`)
	padding  = regexp.MustCompile(`\{(\w)\*(\d+)\}`)
)

// messages makes one for each number of a line's {1..9}, in which {a,b} takes turns and {x*9} is so many letters.
func (s *story) messages(line string) (messages [][]byte) {
	if m := padding.FindStringSubmatch(line); m != nil {
		line = strings.Replace(line, m[0], strings.Repeat(m[1], Check(strconv.Atoi(m[2]))), 1)
	}
	first, last := 0, 0
	if m := numbered.FindStringSubmatch(line); m != nil {
		first, last = Check(strconv.Atoi(m[1])), Check(strconv.Atoi(m[2]))
	}
	for n := first; n <= last; n++ {
		text := inTurn.ReplaceAllStringFunc(numbered.ReplaceAllString(line, strconv.Itoa(n)), func(list string) string {
			choices := strings.Split(strings.Trim(list, "{}"), ",")
			return choices[(n-first)%len(choices)]
		})
		messages = append(messages, []byte(s.withIDs(s.message(text))))
	}
	return messages
}

// message spells JSON without a check, so that it can be as wrong as a story needs.
func (s *story) message(line string) string {
	if quoted, raw := strings.CutPrefix(line, "raw "); raw {
		return Check(strconv.Unquote(quoted))
	}
	var experiment, fields string
	for word := range strings.FieldsSeq(line) {
		key, value, keyed := strings.Cut(word, "=")
		switch {
		case !keyed && strings.Contains(word, "@"):
			fields += fmt.Sprintf(`,"request":%q`, word)
		case !keyed:
			fields += fmt.Sprintf(`,"type":%q`, word)
		case key == "experiment":
			experiment = value
		case key == "request" || key == "split" || key == "arm" || key == "id" || key == "unit" || key == "reason":
			fields += fmt.Sprintf(`,%q:%q`, key, value)
		case key == "time":
			fields += fmt.Sprintf(`,"time":%q`, Epoch.Add(duration(value)).Format(time.RFC3339Nano))
		case key == "reward" || key == "revision" || key == "count" || key == "sum" || key == "sum_squares":
			fields += fmt.Sprintf(`,%q:%s`, key, value)
		default:
			s.step.Fatalf(s.T, "a message has no field %q", key)
		}
	}
	return fmt.Sprintf(`{"experiment":%q%s}`, cmp.Or(experiment, s.Name), fields)
}
