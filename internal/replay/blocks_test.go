package replay

import (
	"bytes"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/parquet-go/parquet-go"
)

// tallied is all that reading a log leaves for the verdict, or the error.
func tallied(t *testing.T, log string, o Options) string {
	l, err := Read(t.Context(), strings.NewReader(log), o)
	if err != nil {
		return err.Error()
	}
	notes, _ := json.Marshal(l.notes)
	text := string(notes)
	for _, arm := range l.arms {
		slices.Sort(arm.rewards.between)
		text += fmt.Sprintln(*arm)
	}
	return text
}

func oneOf[T any](random *rand.Rand, choices ...T) T { return choices[random.IntN(len(choices))] }

// randomCells draws the arms, rewards and sites of a log: mostly of one style, with a few odd ones.
func randomCells(random *rand.Rand) (rows [][3]string) {
	decimals := func(digits int, scale float64, mark string) func() string {
		return func() string {
			return strings.Replace(strconv.FormatFloat(scale*random.Float64(), 'f', digits, 64), ".", mark, 1)
		}
	}
	words := func(words ...string) func() string { return func() string { return oneOf(random, words...) } }
	styles := []func() string{
		words("0", "1"), words("0.0", "1.0", ""), words("true", "FALSE", "NA"), words("0.000", "1.000"), words("0", "5", "99", "-0"),
		decimals(2, 1, "."), decimals(3, 1.5, "."), decimals(3, 3, ","), decimals(-1, 90, "."), decimals(0, 1500, "."), decimals(1, 90, ","),
		words("1,234", "1.234", "01.234", "2.5", "2,5", "850", "-3.25", "1e-3", "50%", "what", "7000", "12.", "1.2340"),
	}
	usual, rare, rarity := oneOf(random, styles...), oneOf(random, styles...), oneOf(random, 0, 0, 0.01, 0.3)
	for range random.IntN(200) {
		row := [3]string{oneOf(random, "a", "b", " b", "c"), usual(), oneOf(random, "x", "y")}
		if random.Float64() < rarity {
			row[1] = rare()
		}
		if random.IntN(60) == 0 {
			row[0] = oneOf(random, "Total", "all", "mean", "d")
		}
		rows = append(rows, row)
	}
	return append(rows, [3]string{oneOf(random, "a", "Total", ""), usual(), "x"})
}

func asParquet[Row any](t *testing.T, random *rand.Rand, rows [][3]string, convert func(arm string, reward *float64, site string) Row) string {
	var file bytes.Buffer
	var converted []Row
	for _, row := range rows {
		var reward *float64
		if x, err := strconv.ParseFloat(row[1], 64); err == nil {
			reward = &x
		}
		converted = append(converted, convert(row[0], reward, row[2]))
	}
	if err := parquet.Write(&file, converted, parquet.MaxRowsPerRowGroup(oneOf[int64](random, 30, 1000)), parquet.PageBufferSize(300)); err != nil {
		t.Fatal(err)
	}
	return file.String()
}

func randomLog(t *testing.T, random *rand.Rand) string {
	type plain struct {
		Arm    string
		Reward *float64
		Site   string
	}
	type listed struct {
		Arm    string   `parquet:",dict"`
		Reward *float64 `parquet:",dict"`
		Site   string   `parquet:",dict"`
	}
	rows := randomCells(random)
	header, format := "arm;reward;site\n", "%s;%s;%s\n"
	switch random.IntN(6) {
	case 0:
		return asParquet(t, random, rows, func(arm string, reward *float64, site string) plain { return plain{arm, reward, site} })
	case 1:
		return asParquet(t, random, rows, func(arm string, reward *float64, site string) listed { return listed{arm, reward, site} })
	case 2:
		header, format = "", `{"arm":%q,"reward":%q,"site":%q}`+"\n"
	case 3, 4:
		header, format = "arm,reward,site\n", "%s,%q,%s\n"
	}
	log := []byte(header)
	for _, row := range rows {
		log = fmt.Appendf(log, format, row[0], row[1], row[2])
	}
	return string(log)
}

func TestBlocksCountAsRowsDo(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(0))
	const logs = 400
	read := 0
	for seed := range uint64(logs) {
		runtime.GOMAXPROCS(1 + int(3*seed/logs))
		random := rand.New(rand.NewPCG(seed, 1))
		log := randomLog(t, random)
		o := Options{
			Arm: "arm", Reward: "reward", Range: oneOf(random, "", "0:100", "-5:2000"), Cap: random.IntN(3) == 0, Group: oneOf(random, "", "", "site"),
			Where: oneOf(random, nil, nil, []string{"site=x"}, []string{"reward!=0.5", "reward!=850", "arm!=c"}), Decimal: oneOf(random, "", "", "", "point", "comma"),
			Values: oneOf(random, nil, nil, nil, []string{"99=NA"}, []string{"=0", "what=1"}),
		}
		fast := tallied(t, log, o)
		o.rowByRow = true
		if plain := tallied(t, log, o); fast != plain {
			t.Fatalf("seed %d, %+v:\nblocks: %s\nrows:   %s", seed, o, fast, plain)
		}
		if strings.Contains(fast, "\n") {
			read++
		}
	}
	if read < logs/4 || read > logs*9/10 {
		t.Errorf("%d of %d logs were read, so either tallies or errors are hardly compared", read, logs)
	}
}
