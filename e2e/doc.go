// Package e2e tests the built program from outside, as its users run it.
//
// The build tag slow adds the longer runs. Tests on Kafka use the broker in BESTBASIS_TEST_BROKERS, or else kfake.
package e2e
