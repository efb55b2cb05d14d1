package source

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strings"
)

// root is where a path starts. The first two are documents, which a path may lead into.
type root int

const (
	inKey root = iota
	inValue
	inHeader
	timestamp
	constant
)

// place is one path.
type place struct {
	root root
	// slot numbers the path among those into its document.
	slot int
	// name is a header's, or a constant's text.
	name string
}

// choice is paths in order of preference. The first that has a value counts.
type choice []place

var step = regexp.MustCompile(`^(?:\.([^.\[\]\s]+)|\[(\d+)\]|\["([^"]*)"\])`)

func (s *Source) parseChoice(written string) (c choice, _ error) {
	for one := range strings.SplitSeq(written, "|") {
		one = strings.TrimSpace(one)
		p, ok := s.parsePlace(one)
		if !ok {
			return nil, fmt.Errorf(`%q is not a path, such as value.ad.id, value.ads[0], value["a.b"], key, header.NAME, timestamp or =TEXT`, one)
		}
		c = append(c, p)
	}
	return c, nil
}

func (s *Source) parsePlace(written string) (p place, ok bool) {
	if text, found := strings.CutPrefix(written, "="); found {
		return place{root: constant, name: text}, text != ""
	}
	if name, found := strings.CutPrefix(written, "header."); found {
		return place{root: inHeader, name: name}, name != ""
	}
	if written == "timestamp" {
		return place{root: timestamp}, true
	}
	rest, found := strings.CutPrefix(written, "key")
	if !found {
		p.root = inValue
		rest, found = strings.CutPrefix(written, "value")
	}
	var steps []string
	for found && rest != "" {
		match := step.FindStringSubmatch(rest)
		if match == nil {
			return p, false
		}
		steps, rest = append(steps, cmp.Or(match[1], match[2], match[3])), rest[len(match[0]):]
	}
	paths := &s.paths[p.root]
	if p.slot = slices.IndexFunc(*paths, func(other []string) bool { return slices.Equal(other, steps) }); p.slot < 0 {
		p.slot, *paths = len(*paths), append(*paths, steps)
	}
	return p, found
}
