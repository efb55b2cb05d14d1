package main

import (
	"database/sql"
	"log/slog"
	"time"

	"github.com/ThreeDotsLabs/watermill"
	wsql "github.com/ThreeDotsLabs/watermill-sql/v4/pkg/sql"
	"github.com/ThreeDotsLabs/watermill/message"
)

// openPubSub keeps each topic in a table, which it creates on first use.
func openPubSub(db *sql.DB) (message.Publisher, message.Subscriber, error) {
	logger := watermill.NewSlogLoggerWithLevelMapping(slog.Default(), map[slog.Level]slog.Level{slog.LevelInfo: slog.LevelDebug})
	// With bytes in place of JSON, a malformed observation reaches the service, and is rejected with a reason.
	schema := wsql.DefaultPostgreSQLSchema{GeneratePayloadType: func(string) string { return "BYTEA" }}
	publisher, err := wsql.NewPublisher(wsql.BeginnerFromStdSQL(db), wsql.PublisherConfig{
		SchemaAdapter: schema, AutoInitializeSchema: true,
	}, logger)
	if err != nil {
		return nil, nil, err
	}
	subscriber, err := wsql.NewSubscriber(wsql.BeginnerFromStdSQL(db), wsql.SubscriberConfig{
		SchemaAdapter: schema, OffsetsAdapter: wsql.DefaultPostgreSQLOffsetsAdapter{}, InitializeSchema: true,
		ConsumerGroup: "embedded", PollInterval: 20 * time.Millisecond,
	}, logger)
	return publisher, subscriber, err
}
