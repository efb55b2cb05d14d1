// Package dedupe remembers ids, so that a message counts once: [Requests] those that came for a request,
// and [Recent] those that name none.
package dedupe

import "github.com/zeebo/xxh3"

// ID stands for a message's id. With 128 bits, the chance that any two of a trillion ids collide is about 10^-15.
type ID [16]byte

// Hash makes an ID.
func Hash(id []byte) ID { return xxh3.Hash128(id).Bytes() }
