// Package e2e tests the built program from outside, as its users run it.
//
// The build tag slow adds the longer runs. Tests on Kafka use the broker in BESTBASIS_TEST_BROKERS, or else kfake.
//
// # Output shown in the docs
//
// The commands of each Markdown page run in order, in one shell. Each must succeed, and its standard output must be
// exactly what the page shows.
//
//   - In a console block, a command follows "$ ", and its output follows the command.
//   - A comment "<!-- $ COMMAND -->" gives the command for the block, table or paragraph right under it.
//   - In output, "…" stands for any text within a line. Alone on a line, it stands for any lines.
//   - "<!-- slow -->" above either kind leaves it to the build tag slow. No quick command may depend on it.
//   - Blocks of sh, yaml and go are input, and are not run. Any other needs "<!-- unchecked: REASON -->" above it.
//
// Prose does not repeat figures from output, unless a command prints that prose. To rewrite what has gone stale:
//
//	go test ./e2e -tags slow -run Docs -update
package e2e
