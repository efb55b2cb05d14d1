// Package compat tests this tree against each release, which it builds from git history. It pins two promises:
// a program written against a release keeps working, and whatever a release stored opens whole.
//
// The tests need the build tag compat, and apidiff on the PATH. Those on Kafka use the broker in
// BESTBASIS_TEST_BROKERS, or else kfake.
package compat
