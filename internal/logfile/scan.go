package logfile

import (
	"context"
	"errors"
	"io"
	"iter"
	"runtime"
	"sync"
	"sync/atomic"
)

const (
	// Past so many cores, the one that takes the blocks sets the pace, and more would only hold memory.
	mostCores       = 16
	mostFilesAtOnce = 4
	// blocksAhead is how far a file or a row group may be read ahead of its turn.
	blocksAhead = 32
	// A format that is read row by row may have a long cell in each.
	rowsAtATime = 1024
)

func cores() int { return min(runtime.GOMAXPROCS(0), mostCores) }

// scan is one call of Scan.
type scan struct {
	ctx     context.Context
	measure Measure
	// level is the sample's so far. Workers go by it, which spares them rows that would be dropped.
	level atomic.Int32
}

func (s *scan) newBlock(p *part, firstLine int) *Block {
	b := newBlock(p, s.measure, firstLine)
	b.sampler.level = int(s.level.Load())
	return b
}

// Scan reads the log on all cores, in place of Next, and hands it to take in order. A block is valid during its call.
// Neither the blocks nor the error depend on the number of cores.
func (r *Reader) Scan(ctx context.Context, m Measure, take func(*Block) error) error {
	// An event with no block is the end of its file.
	type event struct {
		part  *part
		block *Block
	}
	s, first := &scan{ctx: ctx, measure: m}, r.current
	files := numbered(len(r.parts)-first.file.index, func(i int, emit func(event) error) (err error) {
		p, index := first, first.file.index+i
		if i > 0 {
			if p, err = r.open(index); p == nil {
				return err
			}
		}
		if err := s.read(p, func(b *Block) error { return emit(event{p, b}) }); err != nil {
			return r.inFile(index, err)
		}
		p.finish()
		return emit(event{part: p})
	})
	return inOrder(ctx, min(cores(), mostFilesAtOnce), blocksAhead, files, func(e event) error {
		if r.current == nil {
			r.begin(e.part)
		}
		defer func() { s.level.Store(int32(r.sampler.level)) }()
		if e.block == nil {
			r.end()
			return nil
		}
		defer blocks.Put(e.block)
		for _, kind := range e.block.Kinds {
			e.part.count += kind.Count
		}
		r.sampler.merge(&e.block.sampler)
		return take(e.block)
	})
}

// read emits a file's blocks, and leaves in it the line and position of its last row.
func (s *scan) read(p *part, emit func(*Block) error) error {
	switch source := p.source.(type) {
	case *delimited:
		return s.readChunks(p, source, emit)
	case *parquetRows:
		return s.readGroups(p, source, emit)
	}
	for {
		b := s.newBlock(p, p.line)
		ended := b.fill(&p.rows, s.measure, rowsAtATime)
		if err := emit(b); err != nil || errors.Is(ended, io.EOF) {
			return err
		} else if ended != nil {
			return ended
		}
	}
}

// job is work that hands on its results as it goes. It stops if emit fails.
type job[T any] func(emit func(T) error) error

func numbered[T any](count int, work func(i int, emit func(T) error) error) iter.Seq[job[T]] {
	return func(yield func(job[T]) bool) {
		for i := 0; i < count && yield(func(emit func(T) error) error { return work(i, emit) }); i++ {
		}
	}
}

// inOrder gives take what it would get if the jobs ran one after another, up to the first error. It runs width of
// them at once, each at most depth results ahead, and returns when all have stopped.
func inOrder[T any](ctx context.Context, width, depth int, jobs iter.Seq[job[T]], take func(T) error) error {
	type lane struct {
		results chan T
		err     error
	}
	var running sync.WaitGroup
	defer running.Wait()
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	lanes := make(chan *lane, width-1)
	running.Go(func() {
		defer close(lanes)
		for work := range jobs {
			l := &lane{results: make(chan T, depth)}
			if send(ctx, lanes, l) != nil {
				return
			}
			running.Go(func() {
				defer close(l.results)
				l.err = work(func(result T) error { return send(ctx, l.results, result) })
			})
		}
	})
	for l := range lanes {
		for result := range l.results {
			if err := take(result); err != nil {
				return err
			}
		}
		if l.err != nil {
			return l.err
		}
	}
	return ctx.Err()
}

func send[T any](ctx context.Context, to chan<- T, value T) error {
	select {
	case to <- value:
	case <-ctx.Done():
	}
	return ctx.Err()
}
