package observation

import (
	"math/rand/v2"
	"slices"
	"strconv"
	"testing"
)

func TestPlainLengthIsThatOfALoop(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	for range 20_000 {
		data := make([]byte, random.IntN(30))
		for i := range data {
			data[i] = byte(random.UintN(256))
		}
		want := slices.IndexFunc(append(data, '"'), func(c byte) bool { return c < ' ' || c == '"' || c == '\\' })
		if got := plainLength(data); got != want {
			t.Fatalf("%q: got %d, want %d", data, got, want)
		}
	}
}

func TestSmallWholeAgreesWithStrconv(t *testing.T) {
	for written, taken := range map[string]bool{
		"0": true, "007": true, "1777883400000000": true, "9007199254740992": true,
		"9007199254740993": false, "18446744073709551617": false, "": false, "-1": false, "1.5": false, "1:": false, "1/": false,
	} {
		want, _ := strconv.ParseFloat(written, 64)
		if got, ok := smallWhole([]byte(written)); ok != taken || ok && got != want {
			t.Errorf("%q: got %v, %v", written, got, ok)
		}
	}
}

func TestEveryFieldIsFoundByItsName(t *testing.T) {
	for field, name := range fieldNames {
		if fieldNamed([]byte(name)) != field || fieldNamed([]byte(name[:len(name)-1]+"?")) != -1 {
			t.Errorf("%q is mistaken", name)
		}
	}
}
