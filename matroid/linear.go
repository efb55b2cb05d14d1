package matroid

import (
	"fmt"
	"math"
	"math/big"
	"slices"
)

// maxEntryBits bounds the cost of exact arithmetic. Any vector of float64 values fits.
const maxEntryBits = 4096

// Linear allows the linearly independent sets of vectors, in exact arithmetic. The vectors must have one length.
// Written as whole numbers over their common denominator, a vector's entries may have up to 4,096 bits each.
func Linear(vectors [][]*big.Rat) (Matroid, error) {
	whole := make([][]*big.Int, len(vectors))
	for e, vector := range vectors {
		if len(vector) != len(vectors[0]) {
			return nil, fmt.Errorf("vector %d has %d entries, but vector 0 has %d", e, len(vector), len(vectors[0]))
		}
		if i := slices.Index(vector, nil); i != none {
			return nil, fmt.Errorf("entry %d of vector %d is nil", i, e)
		}
		var fits bool
		if whole[e], fits = clearDenominators(vector); !fits {
			return nil, fmt.Errorf("vector %d needs more than %d bits an entry; round its numbers", e, maxEntryBits)
		}
	}
	return newLinear(whole), nil
}

func clearDenominators(vector []*big.Rat) (whole []*big.Int, fits bool) {
	common, factor := big.NewInt(1), new(big.Int)
	for _, x := range vector {
		if x.Num().BitLen() > maxEntryBits || x.Denom().BitLen() > maxEntryBits || common.BitLen() > maxEntryBits {
			return nil, false
		}
		if !x.IsInt() {
			common.Mul(common, factor.Quo(x.Denom(), factor.GCD(nil, nil, common, x.Denom())))
		}
	}
	whole = make([]*big.Int, len(vector))
	for i, x := range vector {
		whole[i] = new(big.Int).Mul(x.Num(), factor.Quo(common, x.Denom()))
		if whole[i].BitLen() > maxEntryBits {
			return nil, false
		}
	}
	return whole, true
}

// linear eliminates modulo word-sized primes, and is exact all the same. A determinant that is nonzero modulo one
// prime is nonzero. One that is zero modulo primes whose product exceeds Hadamard's bound is zero.
// Each prime costs elements × rank² steps, and vectors in general position need only one.
type linear struct {
	vectors   [][]*big.Int
	dimension int
	bits      []float64 // No determinant of j vectors exceeds 2^bits[j].
}

// newLinear keeps only as many coordinates as the rank, so that a scan can stop at a basis.
func newLinear(vectors [][]*big.Int) *linear {
	_, pivots := boundLinear(vectors).scan(span(0, len(vectors)))
	projected := make([][]*big.Int, len(vectors))
	for e, vector := range vectors {
		projected[e] = pick(vector, pivots)
	}
	return boundLinear(projected)
}

func boundLinear(vectors [][]*big.Int) *linear {
	l := &linear{vectors: vectors, bits: []float64{0}}
	norms := make([]float64, len(vectors))
	for e, vector := range vectors {
		l.dimension = len(vector)
		norms[e] = normBits(vector)
	}
	slices.Sort(norms)
	for j := range min(len(norms), l.dimension) {
		l.bits = append(l.bits, l.bits[j]+norms[len(norms)-1-j])
	}
	return l
}

// normBits is at least 0, and at least the base-2 logarithm of a vector's length.
func normBits(vector []*big.Int) float64 {
	var sum, square big.Int
	for _, x := range vector {
		sum.Add(&sum, square.Mul(x, x))
	}
	if sum.BitLen() > 53 {
		return float64(sum.BitLen()) / 2
	}
	return math.Log2(float64(max(1, sum.Int64()))) / 2
}

// enough reports whether so many primes cannot all divide a nonzero determinant of up to size vectors.
// Each prime is nearly a bit longer than primeBits, which more than covers the rounding of the bound.
func (l *linear) enough(primes, size int) bool {
	return float64(primes*primeBits) > l.bits[min(size, len(l.bits)-1)]
}

func (l *linear) Size() int { return len(l.vectors) }

func (l *linear) Independent(set []int) bool {
	return len(set) <= l.dimension && len(l.Greedy(set)) == len(set)
}

func (l *linear) Greedy(order []int) []int {
	places, _ := l.scan(order)
	return pick(order, places)
}

// scan returns the places in order that Greedy takes, and coordinates on which those vectors are independent.
// A prime can only make a scan pass over a vector that it should take, so the earliest scan is the true one.
func (l *linear) scan(order []int) (places, pivots []int) {
	for i := 0; ; i++ {
		rows := echelon{field: nthPrime(i)}
		row := make([]uint64, l.dimension)
		var taken []int
		for place, e := range order {
			if len(taken) == l.dimension {
				break
			}
			rows.load(row, l.vectors[e])
			if rows.insert(row, l.dimension) {
				taken = append(taken, place)
			}
		}
		if slices.Compare(append(taken, len(order)), append(places, len(order))) < 0 {
			places, pivots = taken, rows.pivots
		}
		n := len(places)
		passedNone := n == min(len(order), l.dimension) && (n == 0 || places[n-1] == n-1)
		if passedNone || l.enough(i+1, n+1) {
			return places, pivots
		}
	}
}

// Swaps writes each outside vector in terms of the basis. It can replace the vectors with a nonzero coefficient.
func (l *linear) Swaps(basis []int) []Block {
	rank, outside := len(basis), complement(l.Size(), basis)
	nonzero := make([]bool, len(outside)*rank)
	row := make([]uint64, 2*rank)
	unsure := span(0, len(outside))
	for i, used := 0, 0; len(unsure) > 0 && !l.enough(used, rank); i++ {
		rows, ok := l.invert(basis, nthPrime(i))
		if !ok {
			if l.enough(i+1-used, rank) {
				panic("matroid: Swaps needs a basis")
			}
			continue
		}
		used++
		unsure = slices.DeleteFunc(unsure, func(o int) bool {
			rows.load(row, l.vectors[outside[o]])
			rows.reduce(row)
			known := nonzero[o*rank:][:rank]
			for j, coefficient := range row[rank:] {
				known[j] = known[j] || coefficient != 0
			}
			return !slices.Contains(known, false)
		})
	}
	var blocks blockSet
	var circuit []int
	for o, e := range outside {
		circuit = circuit[:0]
		for j, f := range basis {
			if nonzero[o*rank+j] {
				circuit = append(circuit, f)
			}
		}
		blocks.add(circuit, e)
	}
	return blocks.list
}

// invert eliminates the basis beside an identity matrix, which records how each row was combined.
// It fails if the prime divides the basis's determinant.
func (l *linear) invert(basis []int, prime field) (echelon, bool) {
	rows := echelon{field: prime}
	row := make([]uint64, 2*len(basis))
	for j, f := range basis {
		rows.load(row, l.vectors[f])
		row[len(basis)+j] = 1
		if !rows.insert(row, len(basis)) {
			return rows, false
		}
	}
	return rows, true
}

func (l *linear) Restrict(keep []int) Matroid { return newLinear(pick(l.vectors, keep)) }
