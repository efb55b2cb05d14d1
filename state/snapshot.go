package state

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/cockroachdb/pebble/v2"
)

// A snapshot is the format's number as a byte, then operations: a code, and two strings that follow their lengths.
// Keys leave out the partition's prefix. The position comes last.
const (
	opSet         = 's'
	opDelete      = 'd'
	opDeleteRange = 'r'
)

// appendHead spells an operation up to its value.
func appendHead(out []byte, op byte, key []byte, valueSize int) []byte {
	out = binary.AppendUvarint(append(out, op), uint64(len(key)))
	return binary.AppendUvarint(append(out, key...), uint64(valueSize))
}

// maxField exceeds what Pebble stores under a key.
const maxField = 4 << 30

// Snapshot is a partition at one moment, with its outbox.
type Snapshot struct {
	Position Position
	// Whole is false when the snapshot holds only what changed since the one before it.
	Whole bool

	partition *Partition
	// view is not one of Pebble's snapshots, which would have compactions copy on what has been erased since.
	view    *pebble.Iterator
	changes *changes
}

// Snapshot captures the partition while batches go on. It must be closed.
// Unless whole is set it builds on the previous call's snapshot, where it can.
func (p *Partition) Snapshot(whole bool) *Snapshot {
	p.mu.Lock()
	defer p.mu.Unlock()
	view, _ := p.db.NewIter(&pebble.IterOptions{LowerBound: p.prefix, UpperBound: after(p.prefix)}) // Its errors come with its use.
	s := &Snapshot{Position: p.position, Whole: whole || p.changes == nil, partition: p, view: view, changes: p.changes}
	p.changes = &changes{recent: map[string]struct{}{}}
	return s
}

// Close releases the snapshot.
func (s *Snapshot) Close() error { return s.view.Close() }

// Encode writes the snapshot for Restore. It may be called again, and writes the same bytes.
func (s *Snapshot) Encode(w io.Writer) error {
	p := s.partition
	out := bufio.NewWriter(w)
	// The first error of a bufio.Writer sticks, and Flush returns it.
	_ = out.WriteByte(format)
	write := func(op byte, key, value []byte) bool {
		_, _ = out.Write(appendHead(out.AvailableBuffer(), op, key[len(p.prefix):], len(value)))
		_, err := out.Write(value)
		return err == nil
	}
	rest := p.prefix
	if !s.Whole {
		rest = p.key(partOutbox, nil)
		for _, operations := range s.changes.log {
			_, _ = out.Write(operations)
		}
		write(opDeleteRange, rest, after(rest)[len(p.prefix):])
		slices.Sort(s.changes.keys)
		s.changes.keys = slices.Compact(s.changes.keys)
		for i, key := range s.changes.keys {
			// One seek passes a whole stretch of deleted keys.
			if i == 0 || s.view.Valid() && string(s.view.Key()) < key {
				s.view.SeekGE([]byte(key))
			}
			if s.view.Valid() && string(s.view.Key()) == key {
				write(opSet, []byte(key), s.view.Value())
			} else {
				write(opDelete, []byte(key), nil)
			}
			if err := s.view.Error(); err != nil {
				return err
			}
		}
	}
	for ok := s.view.SeekGE(rest); ok && write(opSet, s.view.Key(), s.view.Value()); ok = s.view.Next() {
	}
	return errors.Join(s.view.Error(), out.Flush())
}

// Restore replaces the partition by a whole snapshot and those that built on it, in order. No batch may be open.
// If it fails or is interrupted the partition is left empty, so check the snapshots' integrity first.
// What it held before is scrubbed.
func (p *Partition) Restore(snapshots ...io.Reader) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	readers := make([]*bufio.Reader, len(snapshots))
	for i, snapshot := range snapshots {
		readers[i] = bufio.NewReader(snapshot)
		found, err := readers[i].ReadByte()
		if err != nil {
			return fmt.Errorf("snapshot: %w", err)
		}
		if found != format {
			return fmt.Errorf("the snapshot has format %d, and this build reads format %d; use a newer bestbasis", found, format)
		}
	}
	if err := p.clear(); err != nil {
		return err
	}
	return errors.Join(p.replay(readers), p.load())
}

func (p *Partition) replay(snapshots []*bufio.Reader) error {
	batch := p.db.NewBatch()
	defer func() { _ = batch.Close() }()
	var position []byte
	for _, in := range snapshots {
		for {
			op, key, value, err := readOperation(in)
			if errors.Is(err, io.EOF) {
				break
			}
			if err != nil {
				return fmt.Errorf("snapshot: %w", err)
			}
			switch full := slices.Concat(p.prefix, key); {
			case op == opSet && string(key) == string(partPosition):
				position = value
			case op == opSet:
				err = batch.Set(full, value, nil)
			case op == opDelete:
				err = batch.Delete(full, nil)
			case op == opDeleteRange:
				err = batch.DeleteRange(full, slices.Concat(p.prefix, value), nil)
			default:
				err = fmt.Errorf("snapshot: unknown operation %q", op)
			}
			if err == nil && batch.Len() > 4<<20 {
				err = errors.Join(batch.Commit(pebble.NoSync), batch.Close())
				batch = p.db.NewBatch()
			}
			if err != nil {
				return err
			}
		}
	}
	if position != nil {
		if err := batch.Set(p.key(partPosition, nil), position, nil); err != nil {
			return err
		}
	}
	return batch.Commit(pebble.Sync)
}

// readOperation returns io.EOF only between operations.
func readOperation(in *bufio.Reader) (op byte, key, value []byte, err error) {
	if op, err = in.ReadByte(); err != nil {
		return 0, nil, nil, err
	}
	if key, err = readField(in); err == nil {
		value, err = readField(in)
	}
	if errors.Is(err, io.EOF) {
		err = io.ErrUnexpectedEOF
	}
	return op, key, value, err
}

func readField(in *bufio.Reader) ([]byte, error) {
	size, err := binary.ReadUvarint(in)
	if err != nil {
		return nil, err
	}
	if size > maxField {
		return nil, fmt.Errorf("a field claims %d bytes", size)
	}
	field := make([]byte, size)
	_, err = io.ReadFull(in, field)
	return field, err
}
