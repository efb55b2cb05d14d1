// Package specfile reads a spec from a file or a stream.
package specfile

import (
	"io"
	"os"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/internal/strict"
)

// Load reads the spec in a file.
func Load(path string) (*api.Spec, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	return Read(file, path)
}

// Read reads the spec in a stream, of which it takes no more than the limit.
func Read(r io.Reader, source string) (*api.Spec, error) {
	data, err := io.ReadAll(io.LimitReader(r, strict.MaxBytes+1))
	if err != nil {
		return nil, err
	}
	return api.ParseSpec(data, source)
}
