package status

import "testing"

func TestNumbersRead(t *testing.T) {
	for _, c := range [][2]string{
		{Count(-123456), "-123,456"}, {Count(999), "999"}, {About(12650), "13,000"}, {About(94), "94"},
		{Number(0.182757), "0.1828"}, {Number(0.000012), "0.000012"}, {Number(12345.6), "12,346"},
		{Bound(0.05), "0.05"}, {Bound(1231), "1,240"}, {Confidence(0.001), "99.9%"}, {Confidence(0.07), "93%"},
	} {
		if c[0] != c[1] {
			t.Errorf("got %s, want %s", c[0], c[1])
		}
	}
}
