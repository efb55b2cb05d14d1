package pipeline

import "github.com/bestbasis/bestbasis/pipeline/internal/transport"

// Log is a handle on a journal that several instances share: the ordered records that the service applies.
// Only package kafka makes one. It is named for [Config.Log], where it goes, and is no file of past rewards.
//
// Give a Log to one Service, whose Run opens and closes it. Two of its methods are of use to a caller:
//
//	Health() error // says cheaply why the journal cannot be used now, or returns nil
//	Close() error  // frees a Log that no Service has run; it may be called again
//
// The others are the Service's way of driving the journal. Do not call or implement them.
type Log interface{ transport.Journal }
