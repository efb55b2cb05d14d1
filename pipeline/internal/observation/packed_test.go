package observation

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
)

// The journal keeps these bytes, so a field's number must never change.
func TestPackedMessagesKeepTheirForm(t *testing.T) {
	var stored Packed
	for field := range Field(15) {
		stored = append(stored, byte(2*field+field%2), 1, '0'+byte(field%10))
	}
	const want = `{"type":"0","experiment":1,"request":"2","arm":3,"id":"4","reward":5,"count":"6","sum":7,"sum_squares":"8","revision":9,` +
		`"time":"0","split":1,"unit":"2","covariate":3,"reason":"4"}`
	if got := stored.JSON(); string(got) != want {
		t.Errorf("got %s", got)
	}
}

func TestAPackedMessageMeansWhatItsJSONDoes(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	texts := []string{"exposure", "conversion", "a\"\\\n<é", "2026-03-01T10:00:00Z", "17", strings.Repeat("x", 200)}
	numbers := []string{"0", "1", "-2.5", "1772359200250"}
	taken := 0
	for range 5000 {
		var packed Packed
		for field := range Field(fieldTotal) {
			needed := field == fieldExperiment || field == fieldID || field == fieldTime
			switch luck := random.IntN(10); {
			case luck == 0:
				packed = packed.Number(field, []byte(numbers[random.IntN(len(numbers))]))
			case luck == 1 || needed:
				packed = packed.Text(field, []byte(texts[random.IntN(len(texts))]))
			}
		}
		got, err := new(Parser).Unpack(packed)
		want, wantErr := new(Parser).Parse(packed.JSON())
		if fmt.Sprint(got, err) != fmt.Sprint(want, wantErr) {
			t.Fatalf("%s: got %v, %v; want %v, %v", packed.JSON(), got, err, want, wantErr)
		}
		if err == nil {
			taken++
		}
	}
	if taken < 25 {
		t.Errorf("only %d messages were well formed", taken)
	}
}

func TestADamagedPackedMessageIsRefused(t *testing.T) {
	whole := Packed{}.Text(fieldExperiment, []byte("e")).Text(fieldID, []byte("i")).Number(fieldReward, []byte("1"))
	for _, tail := range []string{"\x04", "\x04\x02a", "\x7f\x00", "\x04\x80"} {
		if _, err := new(Parser).Unpack(append(whole[:len(whole):len(whole)], tail...)); err == nil || !strings.Contains(err.Error(), "damaged") {
			t.Errorf("%q: got %v", tail, err)
		}
	}
}
