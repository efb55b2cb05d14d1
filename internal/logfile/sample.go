package logfile

import (
	"encoding/binary"
	"fmt"
	"slices"

	"github.com/zeebo/xxh3"
)

const (
	mostSampledLines = 1 << 17
	mostSampledBytes = 16 << 20
	// A sampled cell is cut here, and so many columns are kept beside those asked for.
	mostCellBytes      = 256
	mostSampledColumns = 500

	// RunLength is how many consecutive lines a sample takes at a time.
	RunLength = 32
)

// Sample is a bounded part of a log, with all of its columns. It is the whole of a small log. Of a large one it has
// one run of consecutive lines from each stretch of Stride runs. The choice depends only on the log.
type Sample struct {
	// Columns are named as a flag would name them. A name is empty where the header's cell is.
	Columns []string
	// Asked has the place in Columns of each column given to Open.
	Asked []int
	// Rows are in the log's order. They include those that a filter would drop.
	Rows []SampleRow
	// Stride is about how many rows each sampled one stands for. It is 1 if Rows has every row.
	Stride int
}

// SampleRow is a row's Line, and a cell for each of the sample's Columns.
type SampleRow struct {
	Line  int
	Cells []string
}

// AskedCells gives a row as Next did. It reuses the space of cells, which may be nil.
func (s *Sample) AskedCells(row SampleRow, cells [][]byte) [][]byte {
	cells = slices.Grow(cells[:0], len(s.Asked))[:len(s.Asked)]
	for i, at := range s.Asked {
		cells[i] = append(cells[i][:0], row.Cells[at]...)
	}
	return cells
}

// layout names the columns of one file.
type layout struct {
	names []string
	// positions are those of the file's own columns that were asked for.
	positions []int
	// keys are the columns of the path, and asked the places of all that were asked for, among keys and then names.
	keys  []pathColumn
	asked []int
	// file is the file's place in the log, and offset the number of lines before it.
	file, offset int
}

// chosen reports whether a run is sampled at a level. Each level halves the one below, by tossing a coin between
// neighbours, so that the runs are spread evenly and yet follow no period that the log may have.
func (l *layout) chosen(run, level int) bool {
	var key [16]byte
	for step := range level {
		binary.LittleEndian.PutUint64(key[:], uint64(run>>(step+1)))
		binary.LittleEndian.PutUint64(key[8:], uint64(l.file)<<8|uint64(step))
		if int(xxh3.Hash(key[:])&1) != run>>step&1 {
			return false
		}
	}
	return true
}

// levelFor is the lowest level at which a log of so many lines is sampled.
func levelFor(lines int) (level int) {
	for lines>>level > mostSampledLines {
		level++
	}
	return level
}

// sampledRun holds the rows of a run, or of the part of it in one file or block.
type sampledRun struct {
	index  int
	layout *layout
	// packed has each row's line and number of cells, and then each cell after its length.
	packed []byte
}

// sampler keeps the runs of its level, which rises as the log proves long.
type sampler struct {
	level int
	runs  []sampledRun
	bytes int
	// The answer of wants stands until this position.
	until  int
	wanted bool
}

// wants reports whether to add a row. A file's positions must be asked about in order.
func (s *sampler) wants(l *layout, position int) bool {
	if position >= s.until {
		s.raise(levelFor(position))
		s.until, s.wanted = (position/RunLength+1)*RunLength, l.chosen(position/RunLength, s.level)
	}
	return s.wanted
}

func (s *sampler) add(position, line int, l *layout, cells [][]byte) {
	if n := len(s.runs); n == 0 || s.runs[n-1].index != position/RunLength || s.runs[n-1].layout != l {
		var likely int
		if n > 0 {
			likely = len(s.runs[n-1].packed) * 9 / 8
		}
		s.runs = append(s.runs, sampledRun{position / RunLength, l, make([]byte, 0, likely)})
	}
	run := &s.runs[len(s.runs)-1]
	packed := binary.AppendUvarint(binary.AppendUvarint(run.packed, uint64(line)), uint64(len(cells)))
	for i, cell := range cells {
		if (i >= mostSampledColumns || len(cell) > mostCellBytes) && !slices.Contains(l.positions, i) {
			cell = shortened(i, cell)
		}
		packed = appendCell(packed, cell)
	}
	s.bytes += len(packed) - len(run.packed)
	run.packed = packed
	s.fit()
}

// shortened stands for a cell that was not asked for. The hash keeps different cells apart.
func shortened(column int, cell []byte) []byte {
	if column >= mostSampledColumns {
		return nil
	}
	return fmt.Appendf(nil, "%.*s…%016x", mostCellBytes/8, cell, xxh3.Hash(cell))
}

// merge takes the runs of a later part of the log, sampled apart.
func (s *sampler) merge(later *sampler) {
	s.raise(later.level)
	for _, run := range later.runs {
		if run.layout.chosen(run.index, s.level) {
			s.runs, s.bytes = append(s.runs, run), s.bytes+len(run.packed)
		}
	}
	s.fit()
}

// fit thins a sample of wide rows.
func (s *sampler) fit() {
	for s.bytes > mostSampledBytes {
		s.raise(s.level + 1)
	}
}

func (s *sampler) raise(level int) {
	if level <= s.level {
		return
	}
	s.level, s.until = level, 0
	s.runs = slices.DeleteFunc(s.runs, func(run sampledRun) bool {
		dropped := !run.layout.chosen(run.index, level)
		if dropped {
			s.bytes -= len(run.packed)
		}
		return dropped
	})
}

// sample unpacks the runs, matching the columns of different files by name.
func (s *sampler) sample(first *layout) *Sample {
	sample := &Sample{Stride: 1 << s.level, Rows: make([]SampleRow, 0, len(s.runs)*RunLength)}
	slices.SortStableFunc(s.runs, func(a, b sampledRun) int { return a.layout.file - b.layout.file })
	places := map[*layout][]int{first: sample.place(first)}
	for _, run := range s.runs {
		if places[run.layout] == nil {
			places[run.layout] = sample.place(run.layout)
		}
	}
	width := len(sample.Columns)
	for _, run := range s.runs {
		text, at, place := string(run.packed), 0, places[run.layout]
		number := func() int {
			n, size := binary.Uvarint(run.packed[at:])
			at += size
			return int(n)
		}
		for cells := make([]string, width*RunLength); at < len(text); cells = cells[width:] {
			row := SampleRow{run.layout.offset + number(), cells[:width:width]}
			for i, key := range run.layout.keys {
				if place[i] >= 0 {
					row.Cells[place[i]] = key.value
				}
			}
			place := place[len(run.layout.keys):]
			for i := range number() {
				size := number()
				if at += size; i < len(place) && place[i] >= 0 {
					row.Cells[place[i]] = text[at-size : at]
				}
			}
			sample.Rows = append(sample.Rows, row)
		}
	}
	return sample
}

// place finds or adds each column of a file. It gives -1 for those past the limit.
func (s *Sample) place(l *layout) []int {
	var names []string
	for _, key := range l.keys {
		names = append(names, key.name)
	}
	names = append(names, l.names...)
	first, places, repeats := s.Columns == nil, make([]int, len(names)), map[string]int{}
	for _, name := range names {
		repeats[Name(name)]++
	}
	nth := map[string]int{}
	for i, name := range names {
		if name = Name(name); name != "" && repeats[name] > 1 {
			nth[name]++
			name = fmt.Sprint(name, "#", nth[name])
		}
		asked := slices.Index(l.asked, i)
		switch at := slices.Index(s.Columns, name); {
		case !first && asked >= 0:
			places[i] = s.Asked[asked]
		case !first && at >= 0 && !slices.Contains(s.Asked, at):
			places[i] = at
		case asked < 0 && (len(s.Columns) >= mostSampledColumns || !first && at >= 0):
			places[i] = -1
		default:
			places[i], s.Columns = len(s.Columns), append(s.Columns, name)
		}
	}
	for _, at := range l.asked[len(s.Asked):] {
		s.Asked = append(s.Asked, places[at])
	}
	return places
}

// Sample is for when every row has been read, before Close.
func (r *Reader) Sample() (*Sample, error) {
	if err := r.sampleParquet(); err != nil {
		return nil, err
	}
	return r.sampler.sample(r.begun[0].layout), nil
}
