package logfile

import (
	"encoding/binary"
	"math"
	"sync"
)

const (
	mostBlockRows = 1 << 16
	// A measure with more values than this in its dictionary is read as numbers.
	fewValues = 32
	// mostPairs bounds a table that has a place for every pair of codes.
	mostPairs = 1 << 18
)

// groupReader turns a row group into blocks. It writes a cell as text only for the first row of each kind.
type groupReader struct {
	cursors []cursor

	codes []int32
	pairs []int32
	seen  interner
	// numbers are those of the measure's dictionary, which was the cursor's numbersOf'th.
	numbers   []float64
	numbersOf int
	key, text []byte
}

var groupReaders = sync.Pool{New: func() any { return new(groupReader) }}

func (s *scan) readGroups(p *part, q *parquetRows, emit func(*Block) error) error {
	groups := numbered(len(q.groups), func(group int, emit func(*Block) error) error {
		g := groupReaders.Get().(*groupReader)
		defer groupReaders.Put(g)
		g.cursors, g.numbersOf = sized(g.cursors, len(q.positions)), -1
		for row := q.starts[group]; row < q.starts[group+1]; {
			b := s.newBlock(p, row+1)
			err := guarded(func() error {
				for i := 0; i < len(g.cursors) && row == q.starts[group]; i++ {
					q.open(&g.cursors[i], group, q.positions[i])
				}
				return g.fill(b, row-q.starts[group], q.starts[group+1]-q.starts[group], s.measure.Stored)
			})
			if err != nil {
				return atRow(row+1, err)
			}
			row += len(b.Rows)
			if err := emit(b); err != nil {
				return err
			}
		}
		return nil
	})
	return inOrder(s.ctx, cores()+1, blocksAhead, groups, func(b *Block) error {
		for row := len(b.Rows) - 1; row >= 0; row-- {
			if b.Kinds[b.Rows[row]].Count > 0 {
				p.line, p.position = b.first+row, b.first+row
				break
			}
		}
		q.report(b.first + len(b.Rows) - 1)
		return emit(b)
	})
}

// fill takes rows from first on, as far as every column's page goes.
func (g *groupReader) fill(b *Block, first, end int, stored bool) error {
	end = min(end, first+mostBlockRows)
	for i := range g.cursors {
		if _, err := g.cursors[i].seek(first); err != nil {
			return err
		}
		end = min(end, g.cursors[i].end)
	}
	b.Rows = sized(b.Rows, end-first)
	clear(b.Rows)
	b.Kinds = append(b.Kinds, Kind{Count: len(b.Rows)})
	kinds := 1
	for i := range g.cursors {
		codes, count := g.column(b, &g.cursors[i], first, stored && i == b.measure)
		if i == 0 && len(g.cursors) > 1 {
			copy(b.Rows, codes)
			kinds = count
		} else {
			kinds = g.refine(b, kinds, codes, count)
		}
	}
	for k := range b.Kinds {
		g.describe(b, &b.Kinds[k], first)
	}
	return nil
}

// column gives each row a code below count. Rows with one code have the same cell, or numbers of the same shape.
func (g *groupReader) column(b *Block, c *cursor, first int, measure bool) (codes []int32, count int) {
	from, rows, plain := first-c.first, len(b.Rows), c.values == &c.plain
	if measure && c.number != nil && (plain || c.values.count > fewValues) {
		return g.measure(b, c, from), shapes
	}
	if !plain {
		return c.indexes[from : from+rows], c.values.count + 1
	}
	g.seen.reset()
	g.codes = sized(g.codes, rows)
	for row := range g.codes {
		if at := c.index(from + row); at == c.values.count {
			g.codes[row] = 0
		} else {
			g.codes[row] = g.seen.find(c.values.at(at)) + 1
		}
	}
	return g.codes, g.seen.size() + 1
}

// The shapes of a stored number.
const (
	null = iota
	zero
	whole
	fraction
	shapes
)

func (g *groupReader) measure(b *Block, c *cursor, from int) []int32 {
	listed := c.values == &c.dictionary
	if listed && g.numbersOf != c.dictionaries {
		g.numbers, g.numbersOf = sized(g.numbers, c.values.count), c.dictionaries
		for i := range g.numbers {
			g.numbers[i] = c.number(c.values.at(i))
		}
	}
	g.codes, b.Numbers = sized(g.codes, len(b.Rows)), sized(b.Numbers, len(b.Rows))
	for row := range g.codes {
		var x float64
		if at := c.index(from + row); at == c.values.count {
			g.codes[row] = null
			continue
		} else if listed {
			x = g.numbers[at]
		} else {
			x = c.number(c.values.at(at))
		}
		switch b.Numbers[row] = x; x {
		case 0:
			g.codes[row] = zero
		case math.Trunc(x):
			g.codes[row] = whole
		default:
			g.codes[row] = fraction
		}
	}
	return g.codes
}

// refine splits the block's kinds by the codes of one more column, and returns how many there now are.
func (g *groupReader) refine(b *Block, kinds int, codes []int32, count int) int {
	rows, found := b.Rows, b.Kinds[:0]
	if int64(kinds)*int64(count) <= mostPairs {
		g.pairs = sized(g.pairs, kinds*count)
		pairs := g.pairs
		clear(pairs)
		for row, code := range codes[:len(rows)] {
			pair := &pairs[int(rows[row])*count+int(code)]
			if *pair == 0 {
				found = append(found, Kind{First: row})
				*pair = int32(len(found))
			}
			rows[row] = *pair - 1
			found[*pair-1].Count++
		}
	} else {
		g.seen.reset()
		var pair [8]byte
		for row, code := range codes {
			binary.LittleEndian.PutUint64(pair[:], uint64(rows[row])<<32|uint64(code))
			if rows[row] = g.seen.find(pair[:]); int(rows[row]) == len(found) {
				found = append(found, Kind{First: row})
			}
			found[rows[row]].Count++
		}
	}
	b.Kinds = found
	return len(found)
}

// describe writes the cells of the next kind.
func (g *groupReader) describe(b *Block, kind *Kind, first int) {
	g.key = append(g.key[:0], 0)
	blank := !b.part.neverBlank
	for i := range g.cursors {
		c := &g.cursors[i]
		g.text = c.appendText(g.text[:0], first+kind.First-c.first)
		g.key, blank = appendCell(g.key, g.text), blank && allBlank([][]byte{g.text})
		kind.Numbered = kind.Numbered || i == b.measure && len(b.Numbers) > 0 && len(g.text) > 0
	}
	if b.keys.add(g.key); blank {
		kind.Count = 0
	}
}
