package replay

import (
	"context"
	"encoding/json"
	"math"
	"strconv"
	"strings"
	"testing"
)

// The quick reading of a number, the full one and strconv must agree wherever they overlap.
func FuzzNumber(f *testing.F) {
	for _, seed := range []string{"0.5", "-12", "1,234.5", "1e-3", "12 345,6 %", "0.30000000000000004", "99999999999999.9", "1."} {
		f.Add(seed)
	}
	words, _ := newVocabulary(nil, false)
	f.Fuzz(func(t *testing.T, cell string) {
		full := words.read(cell)
		if math.IsInf(full.with[point], 0) || math.IsInf(full.with[comma], 0) {
			t.Fatalf("read as %v", full)
		}
		for m, decimal := range []byte(".,") {
			if quick, ok := parsePlain([]byte(cell), decimal); ok {
				want, err := strconv.ParseFloat(strings.Replace(cell, ",", ".", 1), 64)
				if err != nil || quick != want || full.with[m] != want {
					t.Fatalf("quick %v, full %v, strconv %v", quick, full, want)
				}
			}
		}
	})
}

// Whatever is read must be judged without an error.
func FuzzReplay(f *testing.F) {
	f.Add("arm,reward\na,1\nb,0\nb,NA\nTotal,1\n", uint8(0))
	f.Add("arm;reward;g\na;1.234;x\nb;0,5;x\nc;-3;y\n", uint8(1))
	f.Add("arm,reward,n\na,12,\"1,000\"\nb,3,400\na,,7\n", uint8(2))
	modes := []Options{{}, {Range: "-5:5000", Group: "g"}, {Trials: "n", Where: []string{"arm!=c"}}}
	f.Fuzz(func(t *testing.T, text string, mode uint8) {
		o := modes[int(mode)%len(modes)]
		o.Arm, o.Reward = "arm", "reward"
		log, err := Read(context.Background(), strings.NewReader(text), o)
		if err != nil {
			return
		}
		result, err := log.Judge(context.Background())
		if err == nil {
			_, err = json.Marshal(result.Status)
		}
		if err != nil {
			t.Fatal(err)
		}
	})
}
