package api

import (
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"time"
)

// AuditEvent is an entry of an experiment's audit trail. docs/reference/record.md lists the types, and how hashes are made.
type AuditEvent struct {
	// Number counts from 1.
	Number int64     `json:"number"`
	Time   time.Time `json:"time"`
	Type   string    `json:"type"`
	// By is the name of the caller. It is "topic" for a message that came by one, and "service" for the service's own doing.
	By string `json:"by"`

	// Unit, Salt and Reason are left out of an export, and are gone once the unit is erased.
	// Subject and ReasonHash are their salted hashes, and stay.
	Unit       string `json:"unit,omitempty"`
	Salt       string `json:"salt,omitempty"`
	Reason     string `json:"reason,omitempty"`
	Subject    string `json:"subject,omitempty"`
	ReasonHash string `json:"reason_hash,omitempty"`

	Arm     string `json:"arm,omitempty"`
	Stratum string `json:"stratum,omitempty"`
	// Lane and Round say where the unit has its place. Round is 0 if it has none.
	Lane  int `json:"lane,omitempty"`
	Round int `json:"round,omitempty"`
	// Old and New are the values before and after, as JSON.
	Old      json.RawMessage `json:"old,omitempty"`
	New      json.RawMessage `json:"new,omitempty"`
	Revision int64           `json:"revision,omitempty"`
	// Effect is how the entry settles the unit: by its "outcome", as "imputed", or as "missing". Empty, it does not.
	Effect string `json:"effect,omitempty"`

	Hash string `json:"hash"`
}

// AuditPage lists up to 1,000 entries, the oldest first.
type AuditPage struct {
	Events []AuditEvent `json:"events"`
	// Next is the cursor of the following page, or empty on the last.
	Next string `json:"next"`
}

// AuditHead ties a result to its audit trail.
type AuditHead struct {
	// Hash is that of the last of so many Entries.
	Entries int64  `json:"entries"`
	Hash    string `json:"hash"`
	// Unlisted counts the samples that came without an assignment, and so have no entry.
	Unlisted int64 `json:"unlisted,omitempty"`
}

// Seal sets the entry's hashes, given the Hash of the one before it, which is empty for the first.
// It leaves Subject and ReasonHash alone if their text is gone. To check an entry, seal a copy and compare the hashes.
func (e *AuditEvent) Seal(previous string) {
	if e.Unit != "" {
		e.Subject = hashValues("unit", e.Salt, asWritten(e.Unit))
	}
	if e.Reason != "" {
		e.ReasonHash = hashValues("reason", e.Salt, asWritten(e.Reason))
	}
	e.Hash = hashValues(previous, float64(e.Number), e.Time.UTC().Format(time.RFC3339Nano), e.Type, asWritten(e.By), e.Subject, e.ReasonHash,
		e.Arm, e.Stratum, float64(e.Lane), float64(e.Round), decoded(e.Old), decoded(e.New), float64(e.Revision), e.Effect)
}

// asWritten replaces bytes that are not UTF-8 as JSON does.
func asWritten(text string) string { return string([]rune(text)) }

func decoded(text json.RawMessage) (value any) {
	if len(text) > 0 && json.Unmarshal(text, &value) != nil {
		return string(text)
	}
	return value
}

func hashValues(values ...any) string {
	d := digest{Hash: sha256.New()}
	d.value(values)
	return hex.EncodeToString(d.Sum(nil))
}
