package control

import (
	"bytes"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"fmt"
	"strconv"
)

// A control record is JSON, so that other readers of the topic can pass over it.
// Its one string holds, in base64, a MAC and what it covers: the format's number as a byte, and the command.
const (
	opening = `{"type":"control","sealed":"`
	closing = `"}`
	// NewestFormat is the highest that this build reads.
	NewestFormat = 2
)

// Format is the lowest whose readers take the command for what it means. So instances of an older build go on
// with all that they understand, and stop at the first record that they would misread.
func (c *Command) Format() byte {
	if c.Rules > 1 || len(c.Arms) > 0 || c.Kind >= Resume || c.Withdraws || c.Stratum != "" || len(c.Strata) > 0 {
		return 2
	}
	return max(1, c.SpecFormat)
}

// MaxPart is the most bytes of a command in one record, which base64 keeps well under Kafka's megabyte.
const MaxPart = 512 << 10

// ErrForged marks a record that looks like a control record and is not signed as one.
var ErrForged = errors.New("only the service can write control records, and this one does not carry its signature")

// Key is the secret that a journal's instances share.
type Key []byte

// Sign authenticates data for a purpose, so that no signature serves for another.
func (k Key) Sign(purpose string, data ...[]byte) []byte {
	mac := hmac.New(sha256.New, k)
	mac.Write(append([]byte(purpose), 0))
	for _, part := range data {
		mac.Write(part)
	}
	return mac.Sum(nil)
}

func recordPurpose(partition int) string { return "record " + strconv.Itoa(partition) }

// Seal makes the records that carry a command to a partition: one, or its parts if it is large.
func (k Key) Seal(partition int, command *Command) [][]byte {
	encoded := Encode(command)
	if len(encoded) <= MaxPart {
		return [][]byte{k.seal(partition, command.Format(), encoded)}
	}
	records := make([][]byte, (len(encoded)+MaxPart-1)/MaxPart)
	for i := range records {
		data := encoded[i*MaxPart : min((i+1)*MaxPart, len(encoded))]
		records[i] = k.seal(partition, command.Format(), Encode(&Command{Kind: Part, ID: command.ID, Index: i, Parts: len(records), Data: data}))
	}
	return records
}

func (k Key) seal(partition int, format byte, encoded []byte) []byte {
	version := []byte{format}
	signed := append(append(k.Sign(recordPurpose(partition), version, encoded), version...), encoded...)
	record := make([]byte, 0, len(opening)+base64.StdEncoding.EncodedLen(len(signed))+len(closing))
	return append(base64.StdEncoding.AppendEncode(append(record, opening...), signed), closing...)
}

// Is reports whether a record claims to be a control record.
func Is(record []byte) bool { return bytes.HasPrefix(record, []byte(opening)) }

// Open reads a record for which Is holds. Any error but ErrForged means a genuine record that this build cannot read.
func (k Key) Open(partition int, record []byte) (*Command, error) {
	signed, err := base64.StdEncoding.AppendDecode(nil, bytes.TrimSuffix(record[len(opening):], []byte(closing)))
	if err != nil || len(signed) <= sha256.Size {
		return nil, ErrForged
	}
	mac, content := signed[:sha256.Size], signed[sha256.Size:]
	if !hmac.Equal(mac, k.Sign(recordPurpose(partition), content)) {
		return nil, ErrForged
	}
	if content[0] > NewestFormat {
		return nil, fmt.Errorf("a control record has format %d, and this build reads up to format %d; use a newer bestbasis", content[0], NewestFormat)
	}
	command := new(Command)
	return command, Decode(content[1:], command)
}
