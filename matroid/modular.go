package matroid

import (
	"math/big"
	"math/bits"
	"slices"
	"sync"
)

// primeBits is a lower bound on the base-2 logarithm of each prime used.
const primeBits = 61

// field does arithmetic modulo its value, a prime just under 2^62.
type field uint64

var primes struct {
	sync.Mutex
	found []field
}

// nthPrime counts primes down from 2^62.
func nthPrime(n int) field {
	primes.Lock()
	defer primes.Unlock()
	for len(primes.found) <= n {
		candidate := int64(1<<(primeBits+1) - 1)
		if len(primes.found) > 0 {
			candidate = int64(primes.found[len(primes.found)-1]) - 2
		}
		// The test is exact below 2^64.
		for !big.NewInt(candidate).ProbablyPrime(0) {
			candidate -= 2
		}
		primes.found = append(primes.found, field(candidate))
	}
	return primes.found[n]
}

// load fills row with the residues of vector, and then zeros.
func (f field) load(row []uint64, vector []*big.Int) {
	clear(row)
	for i, x := range vector {
		for _, word := range slices.Backward(x.Bits()) {
			high, low := row[i], uint64(word)
			if bits.UintSize == 32 {
				high, low = row[i]>>32, row[i]<<32|low
			}
			_, row[i] = bits.Div64(high, low, uint64(f))
		}
		if x.Sign() < 0 && row[i] != 0 {
			row[i] = uint64(f) - row[i]
		}
	}
}

// inverse is the extended Euclidean algorithm, for a nonzero x.
func (f field) inverse(x uint64) uint64 {
	a, b, s, t := int64(f), int64(x), int64(0), int64(1)
	for b != 0 {
		q := a / b
		a, b, s, t = b, a-q*b, t, s-q*t
	}
	return uint64(s+int64(f)) % uint64(f)
}

// addMultiple adds factor times source to row. Shoup's precomputed quotient keeps division out of the loop.
func (f field) addMultiple(row, source []uint64, factor uint64) {
	p := uint64(f)
	quotient, _ := bits.Div64(factor, 0, p)
	row = row[:len(source)]
	for i, x := range source {
		q, _ := bits.Mul64(quotient, x)
		sum := row[i] + factor*x - q*p // Less than 3p.
		sum = min(sum, sum-p)
		row[i] = min(sum, sum-p)
	}
}

// echelon holds rows that each start with 1 at their pivot, and are 0 at the pivots of the rows before.
type echelon struct {
	field
	rows   [][]uint64 // From the pivot on.
	pivots []int
}

// reduce clears row at every pivot.
func (m *echelon) reduce(row []uint64) {
	for j, pivot := range m.pivots {
		if x := row[pivot]; x != 0 {
			m.addMultiple(row[pivot:], m.rows[j], uint64(m.field)-x)
		}
	}
}

// insert reduces row, and adds a copy unless its first width entries all vanish.
func (m *echelon) insert(row []uint64, width int) bool {
	m.reduce(row)
	pivot := slices.IndexFunc(row[:width], func(x uint64) bool { return x != 0 })
	if pivot == none {
		return false
	}
	scaled := make([]uint64, len(row)-pivot)
	m.addMultiple(scaled, row[pivot:], m.inverse(row[pivot]))
	m.rows, m.pivots = append(m.rows, scaled), append(m.pivots, pivot)
	return true
}
