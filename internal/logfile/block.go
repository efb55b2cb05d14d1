package logfile

import (
	"bytes"
	"encoding/binary"
	"strconv"
	"sync"

	"github.com/zeebo/xxh3"
)

// Measure names the column whose numbers are too varied to be worth telling apart as text.
type Measure struct {
	Column int
	// Parse gives a cell's number, and a shape that it shares with the cells that differ from it only in their digits.
	// The shape 0 leaves the cell as text. Parse is called on all cores. If it is nil, there is no measure.
	Parse func(cell []byte) (x float64, shape byte)
	// Stored asks for the numbers of a format that stores them as such.
	Stored bool
}

// Block is consecutive rows of one file. Rows of one kind have the same cells, apart from the measure's digits.
type Block struct {
	// Rows has each row's place in Kinds.
	Rows  []int32
	Kinds []Kind
	// Numbers has the measure of each row whose kind is Numbered. It is empty if none is.
	Numbers []float64

	part    *part
	measure int // Among the file's own columns, or -1.
	// keys has, for each kind, its shape and then its cells.
	keys interner
	// A row's line is first plus its entry in lines, or plus its place if there are none.
	first int
	lines []int32
	// texts has the measure's cells, each up to its entry in ends. Stored numbers have none.
	texts    []byte
	ends     []int32
	sampler  sampler
	own, all [][]byte
	scratch  []byte
}

// Kind is a class of a block's rows.
type Kind struct {
	// Count is how many rows are of this kind, and 0 if they are to be skipped.
	Count int
	// First is the first of them.
	First    int
	Numbered bool
}

var blocks = sync.Pool{New: func() any { return new(Block) }}

func newBlock(p *part, m Measure, firstLine int) *Block {
	b := blocks.Get().(*Block)
	b.keys.reset()
	*b = Block{
		Rows: b.Rows[:0], Kinds: b.Kinds[:0], Numbers: b.Numbers[:0], keys: b.keys, lines: b.lines[:0], texts: b.texts[:0], ends: b.ends[:0],
		part: p, measure: -1, first: firstLine, own: make([][]byte, len(p.columns)), all: make([][]byte, len(p.own)), scratch: b.scratch,
	}
	if m.Parse != nil {
		b.measure = p.own[m.Column]
	}
	return b
}

// Row gives a row's cells, which are valid until the next call, and its Line.
func (b *Block) Row(row int) (cells [][]byte, line int) {
	key := b.keys.key(b.Rows[row])[1:]
	for i := range b.own {
		size, n := binary.Uvarint(key)
		b.own[i], key = key[n:n+int(size)], key[n+int(size):]
	}
	if b.Kinds[b.Rows[row]].Numbered && len(b.ends) == 0 {
		b.scratch = strconv.AppendFloat(b.scratch[:0], b.Numbers[row], 'f', -1, 64)
		b.own[b.measure] = b.scratch
	} else if b.Kinds[b.Rows[row]].Numbered {
		b.own[b.measure] = b.texts[b.ends[row]:b.ends[row+1]]
	}
	if line = row; len(b.lines) > 0 {
		line = int(b.lines[row])
	}
	return b.part.spread(b.own, b.all), b.part.layout.offset + b.first + line
}

// fill takes up to most rows. Its error is the one that ended them.
func (b *Block) fill(r *rows, m Measure, most int) error {
	for len(b.Rows) < most {
		if err := r.next(&b.sampler); err != nil {
			return err
		}
		key := append(b.scratch[:0], 0)
		for i, cell := range r.cells {
			if i == b.measure {
				var x float64
				if x, key[0] = m.Parse(cell); key[0] != 0 {
					b.addNumber(x, cell)
					cell = nil
				}
			}
			key = appendCell(key, cell)
		}
		kind := b.keys.find(key)
		if int(kind) == len(b.Kinds) {
			b.Kinds = append(b.Kinds, Kind{First: len(b.Rows), Numbered: key[0] != 0})
		}
		b.Kinds[kind].Count++
		b.Rows, b.lines, b.scratch = append(b.Rows, kind), append(b.lines, int32(r.line-b.first)), key
	}
	return nil
}

// addNumber gives the next row a number, and passes over the rows before it that had none.
func (b *Block) addNumber(x float64, cell []byte) {
	for len(b.Numbers) < len(b.Rows) {
		b.Numbers = append(b.Numbers, 0)
	}
	for len(b.ends) <= len(b.Rows) {
		b.ends = append(b.ends, int32(len(b.texts)))
	}
	b.Numbers, b.texts = append(b.Numbers, x), append(b.texts, cell...)
	b.ends = append(b.ends, int32(len(b.texts)))
}

func appendCell(packed, cell []byte) []byte {
	return append(binary.AppendUvarint(packed, uint64(len(cell))), cell...)
}

// interner numbers keys in the order in which they are met. Unlike a map, it allocates nothing for a key.
type interner struct {
	keys   []byte
	starts []int
	slots  []int32 // A key's number plus one, placed by linear probing.
}

func (t *interner) reset() {
	if t.keys, t.starts = t.keys[:0], append(t.starts[:0], 0); t.slots == nil {
		t.slots = make([]int32, 256)
	}
	clear(t.slots)
}

func (t *interner) size() int { return len(t.starts) - 1 }

func (t *interner) key(number int32) []byte { return t.keys[t.starts[number]:t.starts[number+1]] }

// add numbers a key that will not be looked for.
func (t *interner) add(key []byte) {
	t.keys = append(t.keys, key...)
	t.starts = append(t.starts, len(t.keys))
}

func (t *interner) find(key []byte) int32 {
	slot := t.slot(key)
	if *slot != 0 {
		return *slot - 1
	}
	t.add(key)
	if *slot = int32(t.size()); 4*t.size() > len(t.slots) {
		t.slots = make([]int32, 4*len(t.slots))
		for number := range int32(t.size()) {
			*t.slot(t.key(number)) = number + 1
		}
	}
	return int32(t.size() - 1)
}

func (t *interner) slot(key []byte) *int32 {
	for at := xxh3.Hash(key); ; at++ {
		if slot := &t.slots[at&uint64(len(t.slots)-1)]; *slot == 0 || bytes.Equal(t.key(*slot-1), key) {
			return slot
		}
	}
}
