// Package pipeline runs experiments: it publishes their requests, takes in rewards, and folds them round by round.
//
// An experiment's state is a function of one ordered log. Its creation, its observations, assignments, changes and
// the passing of time are all records in it. The log is a Kafka topic (see package kafka) or, by default, a journal
// in the store. Each slice of the log is applied in one synced write, and only then are its messages sent and its
// callers answered. So a crash, a repeated message or another order of arrival does not change a result.
//
// A caller opens a [state.Store], passes it to [New], keeps [Service.Run] going, and calls the other methods,
// or serves them with package httpapi.
package pipeline
