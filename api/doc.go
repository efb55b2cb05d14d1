// Package api holds the types that a Go caller exchanges with the service.
package api
