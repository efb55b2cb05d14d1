package logfile

import (
	"context"
	"slices"
	"sync"
)

// Parquet is sampled last, when the length of the whole log is known, so that only the pages with a sampled row are read.

// leastCellBytes keeps a very wide file from being read for rows that would then be dropped.
const leastCellBytes = 4

var sampleCursors = sync.Pool{New: func() any { return new(cursor) }}

func (r *Reader) sampleParquet() error {
	parts := slices.DeleteFunc(slices.Clone(r.begun), func(p *part) bool { return !p.parquet })
	var cells int64
	for _, p := range parts {
		cells += int64(p.position) * int64(min(len(p.fields), mostSampledColumns))
	}
	for cells*leastCellBytes>>r.sampler.level > mostSampledBytes {
		r.sampler.raise(r.sampler.level + 1)
	}
	level, ctx := r.sampler.level, context.Background()
	files := numbered(len(parts), func(i int, emit func(*sampler) error) error {
		p, source := parts[i], parts[i].source
		if source == nil {
			again, err := openPart(p.file, nil, r.columns, Options{})
			if err != nil {
				return r.inFile(p.file.index, err)
			}
			defer again.close()
			source = again.source
		}
		return r.inFile(p.file.index, guarded(func() error {
			q := source.(*parquetRows)
			groups := numbered(len(q.groups), func(group int, emit func(*sampler) error) error {
				s := &sampler{level: level}
				if err := guarded(func() error { return q.sample(s, p, group) }); err != nil {
					return err
				}
				return emit(s)
			})
			return inOrder(ctx, cores()+1, 1, groups, emit)
		}))
	})
	return inOrder(ctx, min(cores(), mostFilesAtOnce), blocksAhead, files, func(s *sampler) error {
		r.sampler.merge(s)
		return nil
	})
}

// sample reads the chosen rows of a group, a column at a time.
func (q *parquetRows) sample(s *sampler, p *part, group int) error {
	var lines []int
	first, last := q.starts[group]+1, min(q.starts[group+1], p.position)
	for run := first / RunLength; run <= last/RunLength; run++ {
		if p.layout.chosen(run, s.level) {
			for line := max(first, run*RunLength); line <= min(last, (run+1)*RunLength-1); line++ {
				lines = append(lines, line)
			}
		}
	}
	if lines == nil {
		return nil
	}
	columns := make([]vector, len(q.leaves))
	for at := range columns {
		var err error
		// Long text is no time, id or number, and would be most of the reading.
		skipped := at >= mostSampledColumns || q.groups[group].Columns[at].MetaData.TotalUncompressedSize > int64(2*mostCellBytes*max(1000, last-first))
		if asked := slices.Contains(q.positions, at); asked || !skipped && q.leaves[at] != nil {
			if columns[at], err = q.texts(group, at, lines, asked); err != nil {
				return err
			}
		}
	}
	all, own := make([][]byte, len(columns)), make([][]byte, len(q.positions))
	for row, line := range lines {
		for at := range columns {
			if columns[at].count > 0 {
				all[at] = columns[at].at(row)
			}
		}
		for i, at := range q.positions {
			own[i] = all[at]
		}
		if !p.skips(own) && s.wants(p.layout, line) {
			s.add(line, line, p.layout, all)
		}
	}
	return nil
}

func (q *parquetRows) texts(group, column int, lines []int, asked bool) (vector, error) {
	c := sampleCursors.Get().(*cursor)
	defer sampleCursors.Put(c)
	q.open(c, group, column)
	v := vector{offsets: make([]uint32, 1, len(lines)+1), count: len(lines)}
	for _, line := range lines {
		row, err := c.seek(line - 1 - q.starts[group])
		if err != nil {
			return v, atRow(line, err)
		}
		start := len(v.data)
		if v.data = c.appendText(v.data, row); !asked && len(v.data)-start > mostCellBytes {
			v.data = append(v.data[:start], shortened(column, v.data[start:])...)
		}
		v.offsets = append(v.offsets, uint32(len(v.data)))
	}
	return v, nil
}
