package wire

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"

	"github.com/segmentio/kafka-go/protocol"
	"github.com/twmb/franz-go/pkg/kmsg"
)

// maxReplyBytes is far above what a broker sends, and keeps a garbled length from exhausting memory.
const maxReplyBytes = 1 << 30

var requestFormat = kmsg.NewRequestFormatter(kmsg.FormatterClientID(clientID))

// exchange sends a request over kafka-go's connections but encodes it with kmsg. It serves the calls whose kafka-go
// form falls short: its Metadata is answered from a cache and has no topic ids, its Fetch drops each batch's last
// offset and hides decoding errors, its ListOffsets takes a connection for each partition, and its Heartbeat and
// LeaveGroup read the error code from the wrong place, so that they never fail.
type exchange struct {
	request kmsg.Request
	reply   kmsg.Response
}

func (e *exchange) ApiKey() protocol.ApiKey { return protocol.ApiKey(e.request.Key()) }

func (e *exchange) Required(map[protocol.ApiKey]int16) bool { return true }

func (e *exchange) RawExchange(conn io.ReadWriter) (protocol.Message, error) {
	// kafka-go has one request in flight on a connection and drops the connection on any error, so
	// a constant tells whether the reply is ours.
	const correlation = 0x62626262
	if _, err := conn.Write(requestFormat.AppendRequest(nil, e.request, correlation)); err != nil {
		return nil, err
	}
	var header [8]byte
	if _, err := io.ReadFull(conn, header[:]); err != nil {
		return nil, err
	}
	size := int64(binary.BigEndian.Uint32(header[:])) - 4
	if size < 1 || size > maxReplyBytes || binary.BigEndian.Uint32(header[4:]) != correlation {
		return nil, errors.New("the broker's reply is garbled")
	}
	body := make([]byte, size)
	if _, err := io.ReadFull(conn, body); err != nil {
		return nil, err
	}
	reply := e.request.ResponseKind()
	if reply.IsFlexible() {
		if body[0] != 0 {
			return nil, errors.New("the broker's reply has unknown header fields")
		}
		body = body[1:]
	}
	if err := reply.ReadFrom(body); err != nil {
		return nil, fmt.Errorf("decode the broker's reply: %w", err)
	}
	return &exchange{request: e.request, reply: reply}, nil
}

// destination wraps an exchange in the interface by which kafka-go picks a broker.
type destination func(*exchange) protocol.Message

func toAnyBroker(e *exchange) protocol.Message { return e }

func toBroker(id int32) destination {
	return func(e *exchange) protocol.Message { return brokerExchange{e, id} }
}

func toCoordinator(consumerGroup string) destination {
	return func(e *exchange) protocol.Message { return coordinatorExchange{e, consumerGroup} }
}

type brokerExchange struct {
	*exchange
	id int32
}

func (e brokerExchange) Broker(protocol.Cluster) (protocol.Broker, error) {
	return protocol.Broker{ID: e.id}, nil
}

type coordinatorExchange struct {
	*exchange
	consumerGroup string
}

func (e coordinatorExchange) Group() string { return e.consumerGroup }
