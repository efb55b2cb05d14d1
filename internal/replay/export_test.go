package replay

import (
	"fmt"
	"math"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/internal/status"
)

// counts writes each arm's successes and trials.
func counts(st *api.Status) string {
	var arms []string
	for _, arm := range st.Arms {
		arms = append(arms, fmt.Sprintf("%s=%.6g/%d", arm.ID, arm.Mean*float64(arm.Count), arm.Count))
	}
	return strings.Join(arms, " ")
}

func TestReportsAreReadAsTheyAreMeant(t *testing.T) {
	const both, sums, merged = "A=580/9000 B=495/9500", "total_rows", "total_rows merged_labels"
	for _, c := range []struct {
		name, lines, want, notes string
		options                  Options
	}{
		{"below", "arm,d,y,n|A,pc,300,5000|A,tv,280,4000|A,Total,580,9000|B,pc,250,5000|B,tv,245,4500|B,Total,495,9500", both, sums, Options{}},
		{"above, in an unknown word", "arm,d,y,n|A,Jumla,580,9000|A,pc,300,5000|A,tv,280,4000|B,Jumla,495,9500|B,pc,250,5000|B,tv,245,4500", both, sums, Options{}},
		{"nested", "arm,c,d,y,n|A,fr,pc,200,3000|A,fr,tv,100,2000|A,fr Kokku,,300,5000|A,de,pc,280,4000|A,de Kokku,,280,4000|A Kokku,,,580,9000|" +
			"B,fr,pc,190,3900|B,fr,tv,60,1100|B,fr Kokku,,250,5000|B,de,pc,195,3500|B,de,tv,50,1000|B,de Kokku,,245,4500|B Kokku,,,495,9500|Üldkokkuvõte,,,1075,18500", both, sums, Options{}},
		{"merged", "arm,d,y,n|A,pc,300,5000|,tv,280,4000|A Total,,580,9000|B,pc,250,5000|,tv,245,4500|B Total,,495,9500|Grand Total,,1075,18500", both, merged, Options{}},
		{"merged, with blank sums", "arm,d,y,n|A,pc,300,5000|,tv,280,4000|,,580,9000|B,pc,250,5000|,tv,245,4500|,,495,9500", both, merged, Options{}},
		{"an outline", "arm,d,y,n|A,,580,9000|,pc,300,5000|,tv,280,4000|B,,495,9500|,pc,250,5000|,tv,245,4500", both, merged, Options{}},
		{"a shuffled cube", "arm,d,y,n|B,tv,245,4500|*,pc,550,10000|A,*,580,9000|A,pc,300,5000|*,*,1075,18500|B,pc,250,5000|*,tv,525,8500|A,tv,280,4000|B,*,495,9500", both, sums, Options{}},
		{"a section at the end", "day,arm,y,n|2026-01-01,A,300,4750|2026-01-01,B,250,5000|2026-01-02,A,280,4250|2026-01-02,B,245,4500|To date,A,580,9000|To date,B,495,9500", both, sums, Options{}},
		{"for each day", "day,arm,y,n|1,A,300,4750|1,B,250,5000|1,Beide,550,9750|2,A,280,4250|2,B,245,4500|2,Beide,525,8750", both, sums, Options{}},
		{"no labels", "arm,y,n|A,300,5000|A,280,4000|A,580,9000|B,250,5000|B,245,4500|B,495,9500", both, sums, Options{}},
		{"a nameless top line", "arm,y,n|,1075,18500|A,580,9000|B,495,9500", both, sums, Options{}},
		{"users counted once", "arm,d,y,n|A,pc,300,5000|A,tv,280,4000|A,Gesamt,570,8200|B,pc,250,5000|B,tv,245,4500|B,Gesamt,490,8800", both, sums, Options{}},
		{"an ad platform", `s,arm,t,n,y|On,A,Search,"9,000",580|On,B,Video,"9,500",495|Total: Ads, --, --,"18,500","1,075"|Total: Account,,,"30,000","2,000"|` +
			`Total: Search,,Search,"9,000",580|Total: Display,,Display,0,0`, both, sums, Options{}},
		{"one in another language", `s,arm,t,n,y|On,A,Haku,9000,580|On,B,Video,9500,495|Kokku: kampaaniad, --, --,18500,1075|Kokku: konto,,,18500,1075|` +
			`Kokku: Haku,,Haku,9000,580|Kokku: Video,,Video,9500,495`, both, sums, Options{}},
		{"two breakdowns", "arm,day,d,y,n|A,mon,,300,4750|B,mon,,250,5000|A,tue,,280,4250|B,tue,,245,4500|A,,pc,310,5100|B,,pc,260,5200|A,,tv,270,3900|B,,tv,235,4300", both, sums, Options{}},
		{"sums that are a little off", "arm,d,y,n|A,pc,300,5000|A,tv,280,4000|B,pc,250,5000|B,tv,245,4500|A,All devices,580,9004|B,All devices,496,9507", both, sums, Options{}},
		{"an average", "arm,y,n|A,580,9000|B,495,9500|Average,537.5,9250", both, sums, Options{}},
		{"rounded shares", "arm,y,n|A,21.51,580|B,17.26,495|Zusammen,38.76,1075", "A=21.51/580 B=17.26/495", sums + " fractions", Options{}},
		{"a filter on the parts", "arm,d,y,n|A,pc,300,5000|A,tv,280,4000|A,Alles,580,9000|B,pc,250,5000|B,tv,245,4500|B,Alles,495,9500",
			"A=300/5000 B=250/5000", sums, Options{Where: []string{"d!=tv"}}},
		{"a filter on the sums", "arm,d,y,n|A,pc,300,5000|A,tv,280,4000|A,Total,580,9000|B,pc,250,5000|B,tv,245,4500|B,Total,495,9500|Total,Total,1075,18500",
			both, sums, Options{Where: []string{"d=Total"}}},

		{"equal lines", "arm,d,y,n|A,pc,290,4500|A,tv,290,4500|B,pc,290,4500|B,tv,290,4500", "A=580/9000 B=580/9000", "", Options{}},
		{"a coincidence", "arm,d,y,n|A,pc,150,2500|A,tv,140,2000|A,app,290,4500|B,pc,140,2500|B,tv,100,2000|B,app,255,5000", both, sums, Options{}},
		{"a day of double traffic", "day,arm,y,n|1,A,145,2250|2,A,145,2250|3,A,290,4500|1,B,495,9500", both, sums, Options{}},
		{"an arm that equals a sum", "arm,y,n|A,40,1000|B,60,1000|C,100,2000", "A=40/1000 B=60/1000 C=100/2000", sums, Options{}},
		{"a control that does", "arm,y,n|control,100,2000|red,40,1000|blue,60,1000", "blue=60/1000 control=100/2000 red=40/1000", sums, Options{}},
		{"kept on request", "arm,y,n|red,40,1000|blue,60,1000|green,100,2000", "blue=60/1000 green=100/2000 red=40/1000", "", Options{KeepSums: true}},
		{"a brand", "arm,y,n|Total Care,300,5000|Fresh,100,2000|Mint,100,2000", "Fresh=100/2000 Mint=100/2000 Total Care=300/5000", "", Options{}},

		{"ads that never ran", "arm,y,n|A,580,9000|B,495,9500|C,0,0|D,,|E, --, --", both, "not_served", Options{}},
		{"blanks read as 0", "arm,y,n|A,580,8990|A,,10|B,495,9500", both, "", Options{Values: []string{"=0"}}},
		{"more clicks than views", "arm,y,n|A,579,8999|A,3,1|B,495,9499|B,-1,1", both, "capped", Options{Cap: true}},
		{"three decimals", "arm,y,n|A,21.375,580|B,17.125,495", "A=21.375/580 B=17.125/495", "fractions", Options{}},
		{"a decimal comma", "arm;y;n|A;21,5;1.580|B;1.017;12.000", "A=21.5/1580 B=1017/12000", "fractions", Options{}},
	} {
		c.options.Arm, c.options.Reward, c.options.Trials = "arm", "y", "n"
		result, err := judge(strings.ReplaceAll(c.lines, "|", "\n"), c.options)
		if err != nil {
			t.Errorf("%s: %v", c.name, err)
			continue
		}
		st := result.Status
		notes := strings.TrimSpace(strings.TrimSuffix(codes(st), "no_estimate"))
		if counts(st) != c.want || notes != c.notes || status.Doubts(st.Summary) != nil {
			t.Errorf("%s: got %s, with %v", c.name, counts(st), st.Warnings)
		}
	}
}

func TestCoincidencesAreNoSums(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 3))
	words := strings.Fields("north south east west centre coast hills lakes")
	for run := range 60 {
		text, most := "arm,region,keyword,y,n\n", int64(3)<<(run%8)
		var want int64
		for line := range 20 + 10*run {
			n := 1 + random.Int64N(most)
			text += fmt.Sprintf("%c,%s,k%c%c,%d,%d\n", 'a'+line%(2+run%3), words[random.IntN(len(words))], 'a'+line%26, 'a'+line/26, binomial(random, n, 0.03), n)
			want += n
		}
		log, err := Read(t.Context(), strings.NewReader(text), Options{Arm: "arm", Reward: "y", Trials: "n"})
		if err != nil || log.samples != want {
			t.Errorf("run %d: %v, with %v", run, err, log.notes)
		}
	}
}

func TestALongReportIsInDoubtUntilItsSubtotalsGo(t *testing.T) {
	const block = "A,pc,300,5000\nA,tv,280,4000\nA,Jumla,580,9000\nB,pc,250,5000\nB,tv,245,4500\nB,Jumla,495,9500\n"
	text, o := "arm,d,y,n\n"+strings.Repeat(block, mostReportLines/6+10), Options{Arm: "arm", Reward: "y", Trials: "n"}
	if got := fmt.Sprint(status.Doubts(mustJudge(t, text, o).Summary)); !strings.Contains(got, "--where 'd!=Jumla'") {
		t.Errorf("got %s", got)
	}
	o.Where = []string{"d!=Jumla"}
	if st := mustJudge(t, text, o); strings.Contains(codes(st), sumsCode) {
		t.Errorf("got %v", st.Warnings)
	}
}

// Rewards with a given sum prove the least when all but one are 0 or 1, so a line may be read that way.
func TestSharesOfConversionsProveNoMoreThanTheirRows(t *testing.T) {
	for _, shares := range []int{4, 2} {
		each := fmt.Sprint(1 / float64(shares))
		text := "arm,reward\n" + strings.Repeat("a,"+each+"\n", 61*shares/2) + rows("a", 0, 400-61*shares/2) + rows("b", 25, 375)
		byRow, byLine := mustJudge(t, text, Options{}), mustJudge(t, "arm,reward,n\na,30.5,400\nb,25,400\n", Options{Trials: "n"})
		if math.Abs(byRow.Arms[0].Mean-byLine.Arms[0].Mean) > 1e-12 || byLine.Tolerance <= byRow.Tolerance {
			t.Errorf("in shares of %s the rows give %v, and the line %v", each, byRow.Tolerance, byLine.Tolerance)
		}
	}
	two := mustParse(t, "constraint: {type: uniform, k: 1}\narms: [{id: a}, {id: b}]")
	if st := mustJudge(t, "arm,reward,n\na,300.5,4000\nb,25,4000\n", Options{Trials: "n", Spec: two}); st.State != api.Done {
		t.Errorf("with a spec: %+v", st)
	}
}

func TestCapCountsTheNearerEnd(t *testing.T) {
	st := mustJudge(t, "arm,reward\na,12\na,-3\nb,9000\nb,500\nb,20\n", Options{Range: "0:500", Cap: true})
	if counts(st) != "a=12/2 b=1020/3" || !strings.Contains(fmt.Sprint(st.Warnings), "nearer end: 2. The result is about the capped rewards") {
		t.Errorf("got %s, with %v", counts(st), st.Warnings)
	}
}

func TestSumsAmongRows(t *testing.T) {
	text := "arm,reward\nTotal,100\n" + rows("a", 90, 10) + "a Total,90\n" + rows("b", 10, 90) + "b Total,10\n"
	if st := mustJudge(t, text, Options{Cap: true}); counts(st) != "a=90/100 b=10/100" || codes(st) != sumsCode {
		t.Errorf("got %s, with %v", counts(st), st.Warnings)
	}
}
