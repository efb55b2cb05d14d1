// Package configs holds example experiments. Those that the demo runs are built into the program.
package configs

import "embed"

// Demos holds the specs of the demo's scenarios.
//
//go:embed partition.yaml split.yaml clickstream.yaml trial.yaml
var Demos embed.FS
