// Package control holds the records that the service writes to its journal, and signs them,
// because anyone who may send observations can write to it too.
package control

// Kind says what a command does. The numbers are stored.
type Kind uint8

// The kinds of command.
const (
	Create Kind = iota + 1
	Stop
	Change
	Delete
	Observe
	Assign
	Forward
	Tick
	Part
	Resume
	Close
	Erase
	Reconcile
	Deliver
)

// ID tells one command from all others.
type ID [16]byte

// Command is a control record. Each kind uses the fields that are listed under it.
type Command struct {
	Kind Kind `cbor:"1,keyasint"`
	ID   ID   `cbor:"2,keyasint,omitzero"`
	// Time is the writer's, in milliseconds since 1970. It is for display, and to compare with the watermarks of sources.
	Time int64  `cbor:"3,keyasint,omitempty"`
	Name string `cbor:"4,keyasint,omitempty"`
	// By and Reason are for the audit trail. Strata, if any, are the only ones whose units the caller may touch.
	By     string   `cbor:"30,keyasint,omitempty"`
	Reason string   `cbor:"31,keyasint,omitempty"`
	Strata []string `cbor:"32,keyasint,omitempty"`
	// Restore names the last restore of a store that holds its own journal.
	Restore string `cbor:"33,keyasint,omitempty"`

	// Create: the spec as JSON, and the seed to use if it has none.
	Spec []byte `cbor:"5,keyasint,omitempty"`
	Seed uint64 `cbor:"6,keyasint,omitempty"`
	// Rules numbers the planning rules that the experiment follows for life. None means 1.
	Rules int `cbor:"20,keyasint,omitempty"`
	// SpecFormat is the lowest format that has all the spec's words. None means 1.
	SpecFormat byte `cbor:"21,keyasint,omitempty"`

	// Change.
	Budget  int64   `cbor:"7,keyasint,omitempty"`
	Epsilon float64 `cbor:"8,keyasint,omitempty"`
	// Arms is an api.ArmChange as JSON, if the arms change too.
	Arms []byte `cbor:"22,keyasint,omitempty"`

	// Observe and Forward. Source is the partition that forwards them.
	Messages Bundle `cbor:"9,keyasint,omitempty"`
	Source   int    `cbor:"10,keyasint,omitempty"`
	// Packed may stand for a Forward's Messages, as a Snappy block.
	Packed []byte `cbor:"11,keyasint,omitempty"`

	// Withdraws says that one of an Observe's messages is a withdrawal.
	Withdraws bool `cbor:"34,keyasint,omitempty"`
	// An Observe with a Query has no messages. It brings the named experiment's audit trail up to date, and then asks.
	Query  string `cbor:"35,keyasint,omitempty"`
	Cursor string `cbor:"36,keyasint,omitempty"`

	// Reconcile: a list of api.Allocation as JSON.
	Allocations []byte `cbor:"37,keyasint,omitempty"`

	// Assign, and Erase for its Unit.
	Stratum string `cbor:"38,keyasint,omitempty"`
	Unit    string `cbor:"12,keyasint,omitempty"`
	Group   string `cbor:"13,keyasint,omitempty"`
	// Covariate needs no format of its own: it counts only under a spec that an older build stops at.
	Covariate *float64 `cbor:"23,keyasint,omitempty"`

	// Tick: the partition's clock read Clock when Ticks ticks and Upto records had been applied.
	Clock int64  `cbor:"14,keyasint,omitempty"`
	Ticks uint64 `cbor:"15,keyasint,omitempty"`
	Upto  uint64 `cbor:"16,keyasint,omitempty"`

	// Deliver, with Packed.
	Delivery *Delivery `cbor:"50,keyasint,omitempty"`

	// Part: piece Index of the Parts that together encode the command with this ID.
	Index int    `cbor:"17,keyasint,omitempty"`
	Parts int    `cbor:"18,keyasint,omitempty"`
	Data  []byte `cbor:"19,keyasint,omitempty"`
}
