package api

import (
	"bytes"
	"encoding/json"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/bestbasis/bestbasis/internal/strict"
)

// MarshalJSON writes an unset range as 0 to 1.
func (r Reward) MarshalJSON() ([]byte, error) {
	// A tag could not do this: above a negative Min, a Max of 0 is meant.
	type fields Reward
	r.fillRange()
	return json.Marshal(fields(r))
}

// MarshalJSON writes a number or a map.
func (c Capacity) MarshalJSON() ([]byte, error) {
	if c.ByGroup != nil {
		return json.Marshal(c.ByGroup)
	}
	return json.Marshal(c.Each)
}

// UnmarshalJSON reads what MarshalJSON writes.
func (c *Capacity) UnmarshalJSON(data []byte) error {
	*c = Capacity{}
	if bytes.HasPrefix(data, []byte("{")) {
		return json.Unmarshal(data, &c.ByGroup)
	}
	return json.Unmarshal(data, &c.Each)
}

// MarshalJSON writes none, best or a map.
func (f Fallback) MarshalJSON() ([]byte, error) {
	switch {
	case f.Best:
		return json.Marshal("best")
	case len(f.ByGroup) > 0:
		return json.Marshal(f.ByGroup)
	}
	return json.Marshal("none")
}

// UnmarshalJSON reads what MarshalJSON writes.
func (f *Fallback) UnmarshalJSON(data []byte) error {
	*f = Fallback{Best: string(data) == `"best"`}
	if f.Best || string(data) == `"none"` {
		return nil
	}
	return json.Unmarshal(data, &f.ByGroup)
}

const (
	day = 24 * time.Hour
	// maxDuration leaves room to add several durations to the time in nanoseconds.
	maxDuration = 10_000 * day
)

// String is the canonical form, such as 1h30m or 30d.
func (d Duration) String() string {
	length := time.Duration(d)
	if length > 3*day && length%day == 0 {
		return strconv.FormatInt(int64(length/day), 10) + "d"
	}
	return strings.NewReplacer("h0m0s", "h", "m0s", "m").Replace(length.String())
}

// MarshalText writes the canonical form.
func (d Duration) MarshalText() ([]byte, error) { return []byte(d.String()), nil }

var longUnits = regexp.MustCompile(`^(?:(\d+(?:\.\d+)?)w)?(?:(\d+(?:\.\d+)?)d)?([^-+]*)$`)

// UnmarshalText reads Go's durations, and also days (d) and weeks (w).
func (d *Duration) UnmarshalText(text []byte) error {
	invalid := fmt.Errorf("needs a duration such as 90s, 72h or 30d, not %s", strict.Quote(string(text)))
	parts := longUnits.FindStringSubmatch(strings.ReplaceAll(string(text), " ", ""))
	if parts == nil || parts[0] == "" {
		return invalid
	}
	var rest time.Duration
	if parts[3] != "" {
		var err error
		if rest, err = time.ParseDuration(parts[3]); err != nil {
			return invalid
		}
	}
	weeks, _ := strconv.ParseFloat(parts[1], 64) // An absent part is 0.
	days, _ := strconv.ParseFloat(parts[2], 64)
	long := (7*weeks + days) * float64(day)
	if long+float64(rest) > float64(maxDuration) {
		return fmt.Errorf("is longer than %s, the limit", Duration(maxDuration))
	}
	*d = Duration(time.Duration(long).Round(time.Second) + rest)
	return nil
}
