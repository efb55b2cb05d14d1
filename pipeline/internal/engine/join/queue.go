package join

import (
	"encoding/binary"
	"math"

	"github.com/bestbasis/bestbasis/pipeline/internal/engine/dedupe"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine/kv"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine/ledger"
)

// maxRun is about the most bytes in a stored run of exposures.
const maxRun = 64 << 10

// queue holds the waiting exposures in the order of the journal, as numbered runs in the store.
type queue struct {
	head    *Windows
	runs    kv.Key
	unsaved []byte
	// covariates says that each exposure ends with one.
	covariates bool
}

type exposure struct {
	id        dedupe.ID
	time      int64
	covariate float64
	seq       uint64
	address   ledger.Address
}

func (q *queue) push(x exposure) {
	run := binary.AppendUvarint(binary.AppendVarint(append(q.unsaved, x.id[:]...), x.time), x.seq)
	for _, n := range x.address.Numbers() {
		run = binary.AppendUvarint(run, n)
	}
	if q.covariates {
		run = binary.BigEndian.AppendUint64(run, math.Float64bits(x.covariate))
	}
	if q.unsaved = run; len(run) > maxRun {
		q.save()
	}
}

func (q *queue) read(run []byte) (x exposure, rest []byte) {
	x.id, rest = dedupe.ID(run), run[len(x.id):]
	var size int
	x.time, size = binary.Varint(rest)
	next := func() (n uint64) {
		rest = rest[size:]
		n, size = binary.Uvarint(rest)
		return n
	}
	x.seq, x.address = next(), ledger.Address{Lane: int(next()), Round: int(next()), Arm: int(next()), Reissue: int(next())}
	if rest = rest[size:]; q.covariates {
		x.covariate, rest = math.Float64frombits(binary.BigEndian.Uint64(rest)), rest[8:]
	}
	return x, rest
}

func (q *queue) save() {
	if len(q.unsaved) > 0 {
		q.runs.At(q.head.NextRun).Set(q.unsaved)
		q.head.NextRun++
		q.unsaved = q.unsaved[:0]
	}
}

// visit reads the stored exposures.
func (q *queue) visit(see func(exposure)) {
	for _, run := range q.runs.All(q.head.FirstRun) {
		for len(run) > 0 {
			var x exposure
			x, run = q.read(run)
			see(x)
		}
	}
}

// pop removes the oldest exposures for as long as take accepts them. It shows ahead the next few before it offers them.
func (q *queue) pop(ahead func([]exposure), take func(exposure) bool) {
	q.save()
	var next [dedupe.WarmupSize]exposure
	var starts [dedupe.WarmupSize][]byte
	for ; q.head.FirstRun < q.head.NextRun; q.head.FirstRun++ {
		key := q.runs.At(q.head.FirstRun)
		for run := key.Get(); len(run) > 0; {
			count := 0
			for ; count < len(next) && len(run) > 0; count++ {
				starts[count] = run
				next[count], run = q.read(run)
			}
			ahead(next[:count])
			for i, x := range next[:count] {
				if !take(x) {
					key.Set(starts[i])
					return
				}
			}
		}
		key.Delete()
	}
}
