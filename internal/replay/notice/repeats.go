package notice

import (
	"math"
	"math/rand/v2"
	"slices"
)

// Ids differ from countries, ages and prices in one way that matters: rows that share an id share their arm, or at
// least do not draw it anew. Where every row draws its own arm, repeats do no harm.

const fewestIDs, manyIDs, fewRowsEach, manyRows = 20, 100, 10, 50

// recurrence sets each row beside another that has the same value, in the same lane.
type recurrence struct {
	column *column
	// units numbers the values by lane. A row with no id has -1.
	units []int32
	// mixed marks the units that are in several arms.
	mixed []bool
	count int
	rows  int
	pairs float64
	// stay is the share of pairs in one arm, from 0 for chance to 1 for all.
	stay float64
	// These are normal statistics: of stay, of the repeated rows' arms against the others', and of the pairs' rewards.
	stayZ, driftZ, alikeZ float64
}

// mayBeIDs includes times so fine that rows which share one are likely copies, as from exports that overlap.
func (c *column) mayBeIDs() bool {
	if c.content == times {
		return len(c.texts) > mostStrata && len(c.codes) <= manyRows*len(c.texts)
	}
	return c.content == words || c.whole || c.large()
}

func (in *inspection) recurrence(c *column) *recurrence {
	if len(c.texts) < fewestIDs || len(c.texts) == len(in.Rows) || !c.mayBeIDs() {
		return nil
	}
	r := &recurrence{column: c, units: make([]int32, len(in.Rows)), count: len(c.texts)}
	lanes := slices.Max(in.Lanes) + 1
	// A value that fills a fifth of the log stands for no id, as "guest" or 0 does.
	none := make([]bool, len(c.texts))
	for code, text := range c.texts {
		none[code] = c.counts[code] > 1 && (blank(text) || 5*int(c.counts[code]) > len(in.Rows) && in.inSeveralArms(c, int32(code)))
	}
	byLane, arms, laneRows := map[[2]int32]int32{}, make([]moments, len(in.Lanes)), make([]float64, lanes)
	for row, code := range c.codes {
		arm := in.Rows[row].Arm
		if r.units[row] = code; none[code] {
			r.units[row] = -1
			continue
		}
		if lanes > 1 {
			r.units[row] = numberOf(byLane, [2]int32{code, int32(in.Lanes[arm])})
			r.count = len(byLane)
		}
		arms[arm], laneRows[in.Lanes[arm]], r.rows = arms[arm].plus(in.moments(int32(row))), laneRows[in.Lanes[arm]]+1, r.rows+1
	}
	same, spread := make([]float64, lanes), 0.0
	for arm, m := range arms {
		if m.count > 0 {
			share := m.count / laneRows[in.Lanes[arm]]
			same[in.Lanes[arm]] += share * share
			spread += m.spread()
		}
	}
	if 5*r.rows < len(in.Rows) || spread < 1e-9 { // It belongs to the outcome, as an order's number does.
		return nil
	}
	var stayed, expected, variance, products, squares float64
	last, later := make([]int32, r.count), make([]float64, len(arms))
	r.mixed = make([]bool, r.count)
	for _, row := range in.shuffled() {
		unit := r.units[row]
		if unit < 0 {
			continue
		}
		if before := last[unit] - 1; before >= 0 {
			a, b := &in.Rows[before], &in.Rows[row]
			p := same[in.Lanes[b.Arm]]
			if r.pairs, expected, variance = r.pairs+1, expected+p, variance+p*(1-p); a.Arm == b.Arm {
				stayed++
			} else {
				r.mixed[unit] = true
			}
			later[b.Arm]++
			product := (a.Sum - arms[a.Arm].mean()) * (b.Sum - arms[b.Arm].mean())
			products, squares = products+product, squares+product*product
		}
		last[unit] = row + 1
	}
	if r.pairs == 0 || variance == 0 {
		return nil
	}
	// Under an uneven split, neighbouring pairs agree together, which up to doubles the variance.
	r.stay, r.stayZ = (stayed-expected)/(r.pairs-expected), (stayed-expected)/math.Sqrt(2*variance+2)
	r.alikeZ = products / math.Sqrt(max(squares/4, r.pairs*math.Pow(spread/float64(r.rows), 2)))
	for arm, m := range arms {
		share := r.pairs / float64(r.rows)
		r.driftZ = max(r.driftZ, math.Abs(later[arm]-m.count*share)/math.Sqrt(m.count*share*(1-share)+5))
	}
	return r
}

// shuffled lists the rows in an order that owes nothing to how the log is sorted.
func (in *inspection) shuffled() []int32 {
	if in.order == nil {
		random := rand.New(rand.NewPCG(1, 1))
		in.order = make([]int32, len(in.Rows))
		for i := range in.order {
			j := random.IntN(i + 1)
			in.order[i] = in.order[j]
			in.order[j] = int32(i)
		}
	}
	return in.order
}

func (in *inspection) inSeveralArms(c *column, code int32) bool {
	arm := in.Rows[slices.Index(c.codes, code)].Arm
	for row, own := range c.codes {
		if own == code && in.Rows[row].Arm != arm {
			return true
		}
	}
	return false
}

// sticky holds if rows that share a value mostly share their arm.
func (in *inspection) sticky(c *column) bool {
	r := in.recurrence(c)
	return r != nil && r.stay > 0.5 && significant(r.stayZ, len(in.columns)) && len(c.texts) > mostStrata
}

func (r *recurrence) isID(tests int) bool {
	c := r.column
	if c.content == times {
		return r.stay > 0.9 && significant(r.stayZ, tests) && r.alikeZ > 3
	}
	if r.stay > 0.5 && significant(r.stayZ, tests) {
		// A few dozen numbers with gaps are prices that the arms set.
		return c.content == words || len(c.texts) >= manyIDs || r.rows <= manyRows*len(c.texts) || c.dense() || c.large()
	}
	return r.rows <= fewRowsEach*r.count && r.alikeZ > 3 && (significant(r.stayZ, tests) || significant(r.driftZ, tests))
}

// repeats looks for a column of ids, and takes the one with the largest units: a user's before a session's.
func (in *inspection) repeats() *Finding {
	var best *recurrence
	for _, c := range in.columns {
		r := in.recurrence(c)
		if r == nil || !r.isID(len(in.columns)) {
			continue
		}
		if best == nil || math.Abs(r.stay) > math.Abs(best.stay)+0.02 || math.Abs(r.stay) > math.Abs(best.stay)-0.002 && r.pairs > 1.1*best.pairs {
			best = r
		}
	}
	if best == nil {
		return nil
	}
	var worst *Finding
	for _, c := range in.Contests {
		worst = graver(worst, in.byID(best, c))
	}
	if worst == nil || !worst.Matters && 20*best.pairs*float64(in.Stride) < float64(best.rows) {
		return nil
	}
	if best.column.content == times {
		worst.Kind = Copies
	}
	worst.Blanks = best.column.blanks()
	return worst
}

// cluster sums a unit's rows in a contest.
type cluster struct {
	// in says whether it has rows of the chosen arm, and of the rival.
	in   [2]bool
	line int
	rows float64
	// reward is what --unit would make of it.
	reward float64
	// pull is what its rows add to the difference of the means, and near what those of the latest run add.
	pull, near float64
	// size and nearSize are the like sums of the squares of what each row could add.
	size, nearSize float64
}

// byID judges a contest with the unit in place of the row.
func (in *inspection) byID(r *recurrence, c Contest) *Finding {
	whole := in.table(&strata{of: make([]int32, len(in.Rows)), count: 1}).pair(c)
	arms := [...]moments{whole.chosen[0], whole.rival[0]}
	if arms[0].count == 0 || arms[1].count == 0 {
		return nil
	}
	rows := slices.Concat(in.byArm[c.Chosen], in.byArm[c.Rival])
	slices.Sort(rows)
	stride, variance, binary := float64(in.Stride), whole.variance(), in.binary()
	clusters := make([]cluster, r.count)
	var own, shared, noise, crossed, nearPairs, allPairs float64
	for _, row := range rows {
		x, side, weight := &in.Rows[row], 0, 1/arms[0].count
		if x.Arm == c.Rival {
			side, weight = 1, -1/arms[1].count
		}
		pull, size := weight*(x.Sum-arms[side].mean()), weight*weight*variance
		if own += size; r.units[row] < 0 {
			continue
		}
		u := &clusters[r.units[row]]
		if u.rows == 0 && r.mixed[r.units[row]] {
			crossed++
		}
		if gap := x.Line - u.line; gap >= in.Run || gap < 0 {
			u.near, u.nearSize, u.line = 0, 0, x.Line
		}
		// A sample has two rows that lie far apart once in stride times as often as two that lie together.
		shared += 2 * pull * (u.near + stride*(u.pull-u.near))
		noise += 4 * size * (u.nearSize + stride*stride*(u.size-u.nearSize))
		nearPairs, allPairs = nearPairs+u.nearSize/size, allPairs+u.rows
		u.pull, u.near, u.size, u.nearSize = u.pull+pull, u.near+pull, u.size+size, u.nearSize+size
		u.in[side], u.rows, u.reward = true, u.rows+1, addUp(u.reward, x.Sum, binary)
	}
	in.clustering = max(in.clustering, 1+2*max(r.stay, 0)*allPairs/float64(len(rows)))

	difference, _ := whole.difference()
	if noise = math.Sqrt(noise); in.Stride > 1 {
		difference = c.Difference
	}
	before := in.z(difference, own/stride)
	f := &Finding{Kind: Repeats, Column: r.column.name, Contest: c, Z: before, Values: len(r.column.texts)}
	switch {
	case shared < 2*noise:
	case in.Stride == 1:
		f.Z = in.z(difference, own+shared)
	case nearPairs > float64(len(rows)*in.Run)/8: // Units are longer than the sample's runs, which cannot say by how much.
		f.Z = 0
	default:
		f.Z = in.z(difference, (own+shared+2*noise)/stride)
	}
	if r.alikeZ < -3 {
		f.Kind = Events
	} else if crossed > 0.005*r.pairs {
		f.Kind = Crossovers
	}
	// The rows need not be in the order of time, so a unit in several arms may belong to any.
	for _, toChosen := range []bool{false, true} {
		rewards, sizes := unitSums(clusters, r.mixed, toChosen)
		longer, units := sizes.difference()
		byUnit, _ := rewards.difference()
		// Where the arm decides which rows there are, the rows' mean is not the units' at all.
		selected := f.Kind != Repeats || longer*longer*units > 9*sizes.variance()
		each := max(sizes.chosen[0].mean(), sizes.rival[0].mean())
		switch {
		// Large sets of even size, whose rows are no more alike than any, are the buckets or creatives of an arm.
		case (each > manyRows || each > fewRowsEach && r.count < manyIDs) && sizes.variance() < 4*each && shared < 3*noise:
			return nil
		case units == 0 || selected && in.Stride > 1:
			f.Z = 0
		case in.Stride == 1 && (selected || shared > own/4):
			f.Z = min(f.Z, in.z(byUnit, rewards.variance()/units))
		}
	}
	f.Matters = f.Kind == Events || in.undone(before, f.Z)
	return f
}

func (l *Log) binary() bool {
	return !slices.ContainsFunc(l.Rows, func(r Row) bool { return r.Sum != 0 && r.Sum != 1 })
}

func addUp(total, reward float64, binary bool) float64 {
	if binary {
		return max(total, reward)
	}
	return total + reward
}

// unitSums sums the units' rewards, and their numbers of rows. A unit that is in the chosen arm and in another
// counts for the one that toChosen says.
func unitSums(clusters []cluster, mixed []bool, toChosen bool) (rewards, sizes pair) {
	var sums [2][2]moments
	for unit, u := range clusters {
		side := 1
		if u.in[0] && (toChosen || !mixed[unit]) {
			side = 0
		}
		for i, x := range [...]float64{u.reward, u.rows} {
			if u.in[side] {
				sums[i][side] = sums[i][side].plus(moments{1, x, x * x})
			}
		}
	}
	return pair{sums[0][:1], sums[0][1:]}, pair{sums[1][:1], sums[1][1:]}
}

// byUnit keeps each unit's first row, with the reward of all its rows in that arm.
func (l Log) byUnit() Log {
	type key struct {
		id   string
		lane int
	}
	var firsts []int
	var units []Row
	known, binary := make(map[key]int32, len(l.Rows)), l.binary()
	for i, row := range l.Rows {
		unit := numberOf(known, key{l.Unit.Cell(i), l.Lanes[row.Arm]})
		if int(unit) == len(units) {
			firsts, units = append(firsts, i), append(units, row)
		} else if u := &units[unit]; u.Arm == row.Arm {
			u.Sum = addUp(u.Sum, row.Sum, binary)
		}
	}
	for i := range units {
		units[i].Count, units[i].Sum = 1, min(1, units[i].Sum)
	}
	l.Totals = false
	return l.keep(firsts, units)
}
