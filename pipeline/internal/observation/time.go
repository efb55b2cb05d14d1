package observation

import (
	"math"
	"strconv"
	"strings"
	"time"
)

// maxMicros keeps differences of wild times from overflowing. It is more than 100,000 years.
const maxMicros = 4e18

func (p *Parser) time() int64 {
	p.require(p.has(fieldTime), fieldTime)
	if !p.has(fieldTime) {
		return 0
	}
	if p.fields[fieldTime].shape != text {
		return epochMicros(p.number(fieldTime))
	}
	micros, ok := ParseTime(p.text(fieldTime))
	if !ok {
		p.fail(fieldTime, "must be an RFC 3339 time with its zone, such as 2026-03-01T10:00:00Z, or an epoch number, and is %s", p.shown(fieldTime))
	}
	return micros
}

// ParseTime reads an RFC 3339 time or an epoch number.
func ParseTime(stamp []byte) (micros int64, ok bool) {
	if x, ok := smallWhole(stamp); ok {
		return epochMicros(x), true
	}
	written := string(stamp)
	if !strings.Contains(written, ":") {
		x, err := strconv.ParseFloat(written, 64)
		if err != nil || math.IsNaN(x) || math.IsInf(x, 0) {
			return 0, false
		}
		return epochMicros(x), true
	}
	t, err := time.Parse(time.RFC3339Nano, written)
	if err != nil {
		// RFC 3339 also allows a space for the T, and lower case.
		if t, err = time.Parse(time.RFC3339Nano, strings.ToUpper(strings.Replace(written, " ", "T", 1))); err != nil {
			return 0, false
		}
	}
	return t.UnixMicro(), true
}

// epochMicros tells the unit by the size, which is unambiguous for times from 1974 to 5138.
func epochMicros(x float64) int64 {
	switch size := math.Abs(x); {
	case size < 1e11:
		x *= 1e6
	case size < 1e14:
		x *= 1e3
	case size >= 1e17:
		x /= 1e3
	}
	return int64(math.Round(min(max(x, -maxMicros), maxMicros)))
}
