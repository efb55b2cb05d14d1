//go:build slow

package durable_test

const slow = true
