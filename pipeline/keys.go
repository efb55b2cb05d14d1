package pipeline

import (
	"encoding/binary"
	"fmt"

	"github.com/bestbasis/bestbasis/pipeline/internal/control"
)

// The first byte of a partition's keys, and what follows it. All this is part of the store's format.
const (
	keyHead       = 'h'
	keyListing    = 'n' // name
	keyAlarm      = 't' // due, creation, timer, upto
	keyCommand    = 'a' // command id
	keyPart       = 'c' // command id, index
	keyExperiment = 'e' // creation, then one of those below
)

const (
	subSpec      = 's'
	subSolver    = 'v'
	subHead      = 'h'
	subProgress  = 'p'
	subOpen      = 'o' // lane, round; and for a draw, its arm
	subFolded    = 'r' // lane, round
	subSeen      = 'i' // lane, round, arm, reissue, count; and for a run of ids, its number
	subClosed    = 'x' // seq, lane, round
	subUnit      = 'u' // id
	subAwaited   = 'w' // seq
	subExposures = 'q' // run
	subClicks    = 'k' // id
	subRetired   = 'g' // generation, id
)

// key appends numbers to a prefix in a form that sorts as they do, and is short for small ones.
func key(prefix []byte, kind byte, numbers ...uint64) []byte {
	k := append(append(make([]byte, 0, len(prefix)+40), prefix...), kind)
	for _, n := range numbers {
		var digits [8]byte
		binary.BigEndian.PutUint64(digits[:], n)
		size := 8
		for size > 0 && digits[8-size] == 0 {
			size--
		}
		k = append(append(k, byte(size)), digits[8-size:]...)
	}
	return k
}

// keyNumbers reads the numbers that follow a prefix.
func keyNumbers(k, prefix []byte) []uint64 {
	var numbers []uint64
	for rest := k[len(prefix):]; len(rest) > 0; rest = rest[1+rest[0]:] {
		var n uint64
		for _, digit := range rest[1 : 1+rest[0]] {
			n = n<<8 | uint64(digit)
		}
		numbers = append(numbers, n)
	}
	return numbers
}

func (m *machine) put(key []byte, value any) { m.batch.Set(key, control.Encode(value)) }

// get reads a stored value, and reports whether there is one.
func (m *machine) get(key []byte, value any) bool {
	data := m.batch.Get(key)
	return data != nil && m.decode(data, value)
}

func (m *machine) decode(data []byte, value any) bool {
	err := control.Decode(data, value)
	if err != nil {
		m.batch.Fail(fmt.Errorf("a stored %T is damaged: %w", value, err))
	}
	return err == nil
}
