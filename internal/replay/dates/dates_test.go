package dates

import (
	"errors"
	"math"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"
)

func TestTimesAsPeopleWriteThem(t *testing.T) {
	for want, texts := range map[string]string{
		"2026-03-14 00:00:00": `2026-03-14|2026/3/14|14.03.2026|14/3/26|3/14/2026|03-14-26|14 March 2026|Mar 14, 2026|14-Mar-26|14MAR2026|20260314|` +
			`Saturday, March 14th, 2026|14. März 2026|14 de marzo de 2026|2026年3月14日|2026-W11-6|2026W116|2026-03-14 - 2026-03-20|20260314.0`,
		"2026-03-14 15:30:05": `2026-03-14T15:30:05|2026-03-14T15:30:05Z|2026-03-14 17:30:05+02:00|2026-03-14 10:30:05.000 -0500 EST|` +
			`2026-03-14 15:30:05 UTC|3/14/2026 3:30:05 PM|14/Mar/2026:15:30:05 +0000|Sat Mar 14 15:30:05 UTC 2026|Sat, 14 Mar 2026 15:30:05 GMT|` +
			`Sat Mar 14 2026 16:30:05 GMT+0100 (Central European Time)|20260314T153005Z|20260314153005|1773502205|1773502205000|` +
			`1773502205000000|1773502205000000000|1.773502205e9|2026-03-14 15:30:05 Europe/London`,
		"2026-03-14 00:30:00": `3/14/26 12:30 am|2026-03-14 00:30|202603140030`,
		"2026-01-01 00:00:00": `2026-01|1/2026|January 2026|2026-Q1|Q1 2026|2026M01`,
		"2025-12-29 00:00:00": `2026-W01|2026W1|KW 1 2026`,
		"1970-01-04 00:00:00": `3|3.0|day 3|Week 3|D3|March`,
		"1970-01-01 09:05:00": `09:05|9:05 AM`,
	} {
		for text := range strings.SplitSeq(texts, "|") {
			if got, _, err := Read([]string{text}, ""); err != nil || got[0].Format(time.DateTime) != want {
				t.Errorf("%q gave %v, %v; want %s", text, got, err, want)
			}
		}
	}
}

func TestWhatIsNoTime(t *testing.T) {
	for texts := range strings.SplitSeq(`|u123|A|2026-02-30|2026-13-01|31/31/2026|10.0.0.1|1.2.3|2026-03-14 25:00|2026-W54|Total|NaN|1e400|`+
		`550e8400-e29b-41d4|13/03/2026;03/13/2026|2026-03-14;7|Monday|555-123-4567`, "|") {
		if got, _, err := Read(strings.Split(texts, ";"), ""); !errors.Is(err, ErrNoDate) {
			t.Errorf("%q gave %v, %v", texts, got, err)
		}
	}
}

func TestTheColumnSettlesEachCell(t *testing.T) {
	for _, c := range []struct {
		texts  string
		format Format
		first  string
		kind   Kind
	}{
		{"02/03/2026 13/03/2026", "", "2026-03-02", Calendar},
		{"02/03/2026 02/13/2026", "", "2026-02-03", Calendar},
		{"02/03/2026 03/03/2026", DayFirst, "2026-03-02", Calendar},
		{"02/03/2026 03/03/2026", MonthFirst, "2026-02-03", Calendar},
		{"26-03-01 26-03-02 26-03-14", "", "2026-03-01", Calendar},
		{"01-03-26 02-03-26 14-03-26", "", "2026-03-01", Calendar},
		{"2026-03-02 13/03/2026", "", "2026-03-02", Calendar},
		{"46095.5 46096", "", "2026-03-14 12:00", Numeric},
		{"46095 7", "", "46095", Counted},
		{"20260314 7", Numbers, "20260314", Counted},
	} {
		for _, backward := range []bool{false, true} {
			texts, column := strings.Fields(c.texts), Column{Format: c.format}
			first, _ := parse([]byte(texts[0]), c.format)
			if backward {
				slices.Reverse(texts)
			}
			for _, text := range texts {
				if _, err := column.Add([]byte(text)); err != nil {
					t.Fatalf("%s: %v", c.texts, err)
				}
			}
			err := column.Finish()
			if seconds, known := column.Seconds(first); err != nil || !known || column.label(seconds) != c.first || column.Kind() != c.kind {
				t.Errorf("%s: %s of kind %d, %v; want %s", c.texts, column.label(seconds), column.Kind(), err, c.first)
			}
		}
	}
}

func TestAmbiguousDatesSaySo(t *testing.T) {
	instants, _, err := Read([]string{"03/02/2026", "03/01/2026", "03/03/2026"}, "")
	const want = `"03/01/2026" may be 3 January 2026 or 1 March 2026; give --dates dmy for the first, or --dates mdy`
	if _, ok := errors.AsType[*AmbiguousError](err); !ok || err.Error() != want || instants[0].Month() != time.March {
		t.Errorf("got %v, %v", instants, err)
	}
}

func FuzzRead(f *testing.F) {
	f.Add("Sat Mar 14 2026 16:30:05 GMT+0100")
	f.Add("2026-W11-6")
	f.Fuzz(func(t *testing.T, text string) {
		if instants, _, err := Read([]string{text}, DayFirst); err == nil && len(instants) != 1 {
			t.Errorf("%q gave %v", text, instants)
		}
	})
}

// label writes a time of the column as the cases do.
func (c *Column) label(seconds float64) string {
	if c.periods && c.Kind() != Numeric {
		return strconv.FormatFloat(seconds/Day, 'f', -1, 64)
	}
	if c.periods {
		seconds -= serial1970 * Day
	}
	if math.Mod(seconds, Day) == 0 {
		return instant(seconds).Format(time.DateOnly)
	}
	return instant(seconds).Format("2006-01-02 15:04")
}
