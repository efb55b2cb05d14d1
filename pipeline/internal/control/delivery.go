package control

import (
	"path"
	"slices"

	"github.com/bestbasis/bestbasis/pipeline/internal/observation"
)

// Nameless stands for the experiment in a conversion that names none. No experiment can have this name.
const Nameless = "*"

// Source is what a home knows of one of the platform's own topics.
type Source struct {
	Name string           `cbor:"1,keyasint"`
	Kind observation.Kind `cbor:"2,keyasint"`
	// Patterns name the experiments that it serves. None stands for all.
	Patterns []string `cbor:"3,keyasint,omitempty"`
	// Nameless says that its events name no experiment.
	Nameless bool `cbor:"4,keyasint,omitempty"`
}

// Serves reports whether the source's events may be for an experiment.
func (s *Source) Serves(experiment string) bool {
	return len(s.Patterns) == 0 || slices.ContainsFunc(s.Patterns, func(pattern string) bool {
		matches, _ := path.Match(pattern, experiment) // The settings refuse a bad pattern.
		return matches
	})
}

// Progress is how far a source has been read for a home. Times are in milliseconds since 1970.
type Progress struct {
	// Topic is the id of the topic that the bookmarks are in. It is zero if that was missing when the source was added.
	Topic     [16]byte         `cbor:"1,keyasint,omitzero"`
	Bookmarks map[int]Bookmark `cbor:"2,keyasint,omitempty"`
	// Watermark is the time up to which the source's events have all come.
	Watermark int64 `cbor:"3,keyasint,omitempty"`
	// Delay is a sentence on what keeps the watermark there. Failing says that this is a fault, and Halted that it is a loss.
	Delay   string `cbor:"4,keyasint,omitempty"`
	Failing bool   `cbor:"5,keyasint,omitempty"`
	Halted  bool   `cbor:"6,keyasint,omitempty"`
	// Broken is when a loss was found. It stays until the source has been read to its end, so that one token covers all partitions.
	Broken int64 `cbor:"7,keyasint,omitempty"`
}

// Bookmark is the progress in one partition of a source.
type Bookmark struct {
	// Next is the offset to read on from, and Epoch the leader's epoch in the record before it, or -1.
	Next  int64 `cbor:"1,keyasint"`
	Epoch int32 `cbor:"2,keyasint"`
	// Dated is the time in its last event, and Heard when that was read.
	Dated int64 `cbor:"3,keyasint,omitempty"`
	Heard int64 `cbor:"4,keyasint,omitempty"`
	// Used says that the partition has been seen to hold records.
	Used bool `cbor:"5,keyasint,omitempty"`
}

// Delivery is what a source has for a home since the delivery before. The events are in the command's Packed: a Bundle of
// packed observations, each at the position of its partition and offset.
type Delivery struct {
	Source   Source   `cbor:"1,keyasint"`
	Progress Progress `cbor:"2,keyasint"`
	// The home takes it only if it has taken exactly After from the source, and its experiments are still those of Audience.
	// So no repeat counts, nor anything from a former owner that has missed a delivery or an experiment.
	After    uint64 `cbor:"3,keyasint,omitempty"`
	Audience uint64 `cbor:"4,keyasint,omitempty"`

	// Adds only makes the source known, unless it is already. Removes forgets it.
	Adds    bool `cbor:"5,keyasint,omitempty"`
	Removes bool `cbor:"6,keyasint,omitempty"`
	// Skipped says that the operator has accepted a loss of records.
	Skipped bool `cbor:"7,keyasint,omitempty"`
	// Unreadable counts the bad events by their experiment, which is Nameless if it is not known. Faults explains some.
	Unreadable map[string]int64 `cbor:"8,keyasint,omitempty"`
	Faults     []Fault          `cbor:"9,keyasint,omitempty"`
}

// Fault says why an event is bad.
type Fault struct {
	Partition  int    `cbor:"1,keyasint"`
	Offset     int64  `cbor:"2,keyasint"`
	Experiment string `cbor:"3,keyasint"`
	Reason     string `cbor:"4,keyasint"`
	// Told says that this home is the one to publish it.
	Told bool `cbor:"5,keyasint,omitempty"`
}
