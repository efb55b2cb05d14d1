package replay

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"time"
)

// A world makes up logs. Their columns have names that tell nothing, so only their content can.
type world struct {
	*rand.Rand
	// size is about how many units a log has.
	size int
	// lines have the arm, the reward, and then any other cells.
	lines   [][]string
	options Options
	date    func(day float64) string
}

func newWorld(seed uint64, size int) *world {
	w := &world{Rand: rand.New(rand.NewPCG(seed, 12)), size: size, options: Options{Arm: "c0", Reward: "c1"}}
	start := time.Date(2026, time.Month(1+w.IntN(12)), 1+w.IntN(28), 0, 0, 0, 0, time.UTC)
	layout := pick(w, time.DateOnly, time.DateOnly, time.RFC3339, "02.01.2006", "1/2/2006", "2 Jan 2006", "20060102", "epoch", "serial", "number")
	w.date = func(day float64) string {
		switch at := start.Add(time.Duration(day * float64(24*time.Hour))); layout {
		case "epoch":
			return fmt.Sprint(at.Unix())
		case "serial":
			return fmt.Sprint(46100 + int(day))
		case "number":
			return fmt.Sprint(1 + int(day))
		default:
			return at.Format(layout)
		}
	}
	return w
}

func pick[T any](w *world, choices ...T) T         { return choices[w.IntN(len(choices))] }
func (w *world) between(low, high float64) float64 { return low + (high-low)*w.Float64() }
func (w *world) chance(p float64) bool             { return w.Float64() < p }

func (w *world) coin(p float64) int {
	if w.chance(p) {
		return 1
	}
	return 0
}

func (w *world) draw(weights []float64) int {
	u := w.Float64() * total(weights)
	for i, weight := range weights {
		if u -= weight; u < 0 {
			return i
		}
	}
	return 0
}

func total(xs []float64) (sum float64) {
	for _, x := range xs {
		sum += x
	}
	return sum
}

func (w *world) add(arm int, cells ...any) {
	line := []string{string(rune('A' + arm))}
	for _, cell := range cells {
		line = append(line, fmt.Sprint(cell))
	}
	w.lines = append(w.lines, line)
}

func (w *world) shuffle() {
	w.Shuffle(len(w.lines), func(i, j int) { w.lines[i], w.lines[j] = w.lines[j], w.lines[i] })
}

func (w *world) sortBy(column int) {
	slices.SortStableFunc(w.lines, func(a, b []string) int { return strings.Compare(a[column], b[column]) })
}

func (w *world) maybeShuffle() {
	if w.chance(0.5) {
		w.shuffle()
	}
}

func (w *world) text() string {
	var text strings.Builder
	for i := range w.lines[0] {
		fmt.Fprintf(&text, "%.*sc%d", min(i, 1), ",", i)
	}
	for _, line := range w.lines {
		text.WriteString("\n" + strings.Join(line, ","))
	}
	return text.String()
}

func (w *world) ids() func(int) string {
	form := pick(w, "u%d", "%d", "1%09d", "%x", "7%08d.1777000000")
	return func(n int) string { return fmt.Sprintf(form, (n*7919+13)%100_000_007) }
}

var countries = strings.Fields("US DE FR BR IN JP GB MX IT ES CA AU NL SE PL TR KR ID NG ZA AR CH BE AT DK")

// split gives the weights of two to five arms, and a lift for the first at which the test is only just passed or failed.
func (w *world) split(rate float64) (weights []float64, lift float64) {
	weights = pick(w, []float64{1, 1}, []float64{1, 1}, []float64{1, 4}, []float64{9, 1}, []float64{1, 1, 1}, []float64{2, 1, 1}, []float64{5, 1, 1, 2, 1})
	perWeight := float64(w.size) / total(weights)
	return weights, 1 + w.between(2.5, 6)*math.Sqrt((1/weights[0]+1/weights[1])/(rate*perWeight))
}

func weekend(day, rise float64) float64 {
	if int(day)%7 >= 5 {
		return rise
	}
	return 1
}

// healthyRows has a weekend effect, a trend, and columns that foretell the reward, follow from it, or follow from the arm.
func (w *world) healthyRows() {
	rate, days, rise, trend, id := pick(w, 0.02, 0.05, 0.2), pick(w, 3.0, 7, 14, 28), w.between(0.7, 1.5), w.between(-0.3, 0.5), w.ids()
	weights, lift := w.split(rate)
	columns, returning, bounded := w.Uint32()|w.Uint32(), pick(w, 0, 0, 0.02), w.chance(0.2)
	arms := make([]int, w.size)
	for i := range w.size {
		day, user, country, score := days*float64(i)/float64(w.size), i, int(math.Pow(w.Float64(), 3)*float64(len(countries))), w.Float64()
		if arms[i] = w.draw(weights); i > 0 && w.chance(returning) {
			user = w.IntN(i)
			arms[i] = arms[user]
		}
		// The first arm works by bringing more clicks, up to 20 points, and only beyond that by itself.
		arm, pull := arms[i], 1.0
		if arm == 0 {
			pull = lift
		}
		clicks := min(0.3*pull, 0.5)
		clicked := w.coin(clicks)
		p := pull / (0.1 + 3*clicks) * rate * weekend(day, rise) * (1 + trend*day/days) * (0.7 + 0.3*float64(country%3)) * (0.5 + score) * (0.1 + 3*float64(clicked))
		won := w.coin(p)
		paid, bought := float64(won)*math.Round(w.between(10, 90)), ""
		if won == 1 {
			bought = w.date(day + w.Float64())
		}
		cells := []any{won}
		if bounded {
			cells[0], w.options.Range = paid, "0:100"
		}
		for at, cell := range []any{w.date(day), id(user), countries[country], fmt.Sprintf("%.2f", 0.25+score/2), 18 + w.IntN(60), 9.99 + float64(5*w.IntN(30)),
			pick(w, "phone", "phone", "desktop", "tablet"), clicked, int(w.ExpFloat64() * float64(30+60*clicked)), paid, bought, i + 1,
			fmt.Sprintf("%.3f", weights[arm]/total(weights)), "page " + pick(w, "one", "two") + fmt.Sprint(arm), 10000 + w.IntN(3000), fmt.Sprint("ad", arm, "-", w.IntN(12))} {
			if columns>>at&1 == 1 {
				cells = append(cells, cell)
			}
		}
		w.add(arm, cells...)
	}
	switch w.IntN(5) {
	case 0:
		w.shuffle()
	case 1:
		w.sortBy(0)
	case 2:
		w.sortBy(w.IntN(len(w.lines[0])))
	}
}

// healthyVisits has users who differ and come back, and draw an arm each time.
func (w *world) healthyVisits() {
	weights, lift := w.split(0.1)
	for user, id := 0, w.ids(); len(w.lines) < w.size; user++ {
		rate, country := 0.1*w.ExpFloat64(), pick(w, countries...)
		for range 1 + int(3*w.ExpFloat64()) {
			arm := w.draw(weights)
			w.add(arm, w.coin(rate*math.Pow(lift, float64(1-min(arm, 1)))), id(user), country, w.date(w.between(0, 14)))
		}
	}
	w.maybeShuffle()
}

// daily has a line for each day, segment and arm, from traffic that may grow.
func (w *world) daily(line func(arm, day int, segment string, successes, trials int64), weights func(day int) []float64, rate func(arm, day int) float64, days int) {
	w.options.Trials = "c2"
	segments, growth := pick(w, []string{"all"}, []string{"all"}, []string{"phone", "desktop"}, countries[:4]), pick(w, 0, 0, 0.05, 0.3, 1)
	for day := range days {
		traffic := float64(w.size) * (1 + growth*float64(day)) / (1 + growth*float64(days-1)/2) / float64(days*len(segments)) * w.between(0.9, 1.1)
		for s, segment := range segments {
			left, shares := int64(traffic*(0.5+float64(s+1)/float64(len(segments)+1))), weights(day)
			for arm, share := range shares {
				n := binomial(w.Rand, left, share/total(shares[arm:]))
				left -= n
				line(arm, day, segment, binomial(w.Rand, n, rate(arm, day)*(1+0.3*float64(s%2))), n)
			}
		}
	}
}

func (w *world) healthyTotals() {
	w.size *= pick(w, 1, 10, 100)
	rate, rise := pick(w, 0.01, 0.05, 0.2), w.between(0.7, 1.5)
	weights, lift := w.split(rate)
	w.daily(func(arm, day int, segment string, successes, trials int64) {
		w.add(arm, successes, trials, w.date(float64(day)), segment, fmt.Sprintf("%.2f", float64(trials)*w.between(0.01, 0.02)))
	}, func(int) []float64 { return weights }, func(arm, day int) float64 {
		return rate * weekend(float64(day), rise) * math.Pow(lift, float64(1-min(arm, 1)))
	}, pick(w, 3, 7, 14, 28))
	w.maybeShuffle()
}

// In the rest, all arms are equal, so whatever is proved is wrong.

func (w *world) rampUp(dated bool) {
	before, after, rise, days := w.between(0.05, 0.4), w.between(0.5, 0.9), w.between(1.4, 2.5), pick(w, 6.0, 14, 28)
	rate, lacking, nothing := 2000/float64(w.size+20000), pick(w, 0, 0, 0.1), pick(w, "", "NULL", "0000-00-00")
	for i := range w.size {
		day := days * float64(i) / float64(w.size)
		arm, level := w.coin(before), rate
		if day >= days/2 {
			arm, level = w.coin(after), rate*rise
		}
		if !dated {
			day = 0
		}
		when := w.date(day)
		if dated && w.chance(lacking) {
			when = nothing
		}
		w.add(arm, w.coin(level), when, pick(w, countries...))
	}
	if dated {
		w.maybeShuffle()
	}
}

// slightRamp is just large enough to make a verdict.
func (w *world) slightRamp() {
	step := 5.5 / math.Sqrt(float64(w.size)) * 2 * math.Sqrt(0.075*0.925) / 0.05
	for i := range w.size {
		late := float64(2 * i / w.size)
		w.add(w.coin(0.5+step*(late-0.5)), w.coin(0.05+0.05*late), w.date(float64(14*i/w.size)))
	}
}

func (w *world) rampUpInTotals() {
	w.size *= 10
	days, rise := pick(w, 4, 14, 28), w.between(1.2, 2)
	w.daily(func(arm, day int, segment string, successes, trials int64) {
		w.add(arm, successes, trials, w.date(float64(day)), segment)
	}, func(day int) []float64 { return []float64{1, 0.1 + float64(2*day/days)} },
		func(_, day int) float64 { return 0.05 * math.Pow(rise, float64(day)/float64(days)) }, days)
}

func (w *world) simpson() {
	lean, gap, labels := w.between(0.1, 0.35), w.between(1.6, 3), pick(w, []string{"DE", "BR"}, []string{"0", "1"}, countries[:6])
	for range w.size {
		at := w.IntN(len(labels))
		w.add(w.coin(0.5+lean*float64(2*(at%2)-1)), w.coin(0.05*math.Pow(gap, float64(at%2))), labels[at], w.date(w.between(0, 14)))
	}
}

func (w *world) bandit() {
	arms, targets := pick(w, 2, 2, 4), w.chance(0.3)
	same := func(p float64) float64 { return p }
	form := pick(w, same, same, math.Log, func(p float64) float64 { return 100 * p }, func(p float64) float64 { return 1 / p })
	for i := range w.size {
		progress := float64(20*i/w.size) / 20
		if targets {
			progress = w.Float64()
		}
		weights := slices.Repeat([]float64{1}, arms)
		weights[0] = 0.15 * math.Pow(40, progress)
		arm := w.draw(weights)
		w.add(arm, w.coin(0.03+0.1*progress), fmt.Sprintf("%.4f", form(weights[arm]/total(weights))), fmt.Sprintf("%.3f", w.Float64()))
	}
}

func (w *world) repeatVisitors() {
	for user, id, spread := 0, w.ids(), w.between(1, 1.5); len(w.lines) < w.size; user++ {
		arm, rate, age := w.coin(0.5), math.Pow(w.Float64(), 5), 18+w.IntN(60)
		for range min(300, int(math.Ceil(math.Exp(0.8+spread*w.NormFloat64())))) {
			w.add(arm, w.coin(rate), age, id(user))
		}
	}
	w.maybeShuffle()
}

func (w *world) bothArms() {
	for user, id, leak := 0, w.ids(), min(0.9, w.between(35, 60)/math.Sqrt(float64(w.size))); user < w.size; user++ {
		arm, bought := w.coin(0.5), w.coin(0.1)
		if w.add(arm, bought, id(user)); arm == 0 && bought == 1 && w.chance(leak) {
			w.add(1, bought, id(user))
		}
	}
}

// events has a row for each view and click, and an arm that takes more views.
func (w *world) events() {
	for user, id := 0, w.ids(); len(w.lines) < w.size; user++ {
		arm := w.coin(0.5)
		for range 1 + w.coin(0.2+0.6*float64(arm)) {
			w.add(arm, 0, id(user))
		}
		if w.chance(0.3) {
			w.add(arm, 1, id(user))
		}
	}
	w.maybeShuffle()
}

func (w *world) runningTotals() {
	w.size *= pick(w, 1, 10, 100)
	// The counters may begin again each month.
	sums, rise, month := map[string][2]int64{}, w.between(0.7, 1.5), pick(w, 30, 1000)
	w.daily(func(arm, day int, segment string, successes, trials int64) {
		key := fmt.Sprint(arm, segment, day/month)
		sums[key] = [2]int64{sums[key][0] + successes, sums[key][1] + trials}
		w.add(arm, sums[key][0], sums[key][1], w.date(float64(day)), segment)
	}, func(int) []float64 { return []float64{1, 1} }, func(_, day int) float64 { return 0.05 * weekend(float64(day), rise) }, pick(w, 5, 7, 14, 28, 60))
	w.maybeShuffle()
}

// overlappingExports has each row once for every export that was made after it.
func (w *world) overlappingExports() {
	start := time.Date(2026, 3, 1, 0, 0, 0, 0, time.UTC)
	for i, units := 0, 500+w.size/8; i < units; i++ {
		at, arm, won := start.Add(time.Duration(i)*time.Minute+time.Duration(w.IntN(60))*time.Second), w.coin(0.5), w.coin(0.1)
		for range 12 - 12*i/units {
			w.add(arm, won, at.Format(time.DateTime))
		}
	}
	w.maybeShuffle()
}
