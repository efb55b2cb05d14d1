package strict

import (
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"go.yaml.in/yaml/v3"

	"github.com/bestbasis/bestbasis/internal/textfile"
)

// forms has each way to write YAML that a spec may use.
var forms = []string{
	"# note\n---\nname: a b # note\narms:\n- id: x\n  group: ~\n-   id: 'it''s'\n\n    edge: [a, \"b\\u00e9\\x41\",]\n-\n  id: null\n...\n",
	"%YAML 1.1\n---\na:\n  - - 1\n    - -2\n  -\n  - x:y\n  - http://h/#f\nb:\nc: {}\n",
	"arms: [\n{id: a, workers: []},\n# note\n{\"id\":\"b\"}, id: c, {id: , d}\n]\n",
	"a: &x {k: 1}\nb: *x\nc:\n  <<: [*x, {j: 2}]\n  &k key: &l\n  - *k\nd: {*k : *l}\n",
	"a: one\n  two\n\n  three\nb: \"one\n  two\\\n  three\"\nc: [one\n two]\nd:\n  below\n",
	"a: |\n  one\n   two\n\n # note\nb: >-\n\n  one\n  two\nc:\n- |+2\n    one\n\n- |\n  last",
	"a: !!str 1\nb: !include x\nc: !!seq [!!null , !!str &y z]\n? long key\n: - 1\n? other\n:\n- 2\nd: {? k : v}\n",
	"  a:\tb\t# note\n  é: [\t1,\n\t2]\n",
	"--- {name: a, arms: [{id: b}]}\n---\n",
}

// flatten writes out all that a decoder can learn from a cursor.
func flatten(c *yamlCursor, out *strings.Builder) error {
	kind, text := c.value()
	fmt.Fprintf(out, "(%s %q", kind, text)
	if kind == scalar {
		fmt.Fprint(out, " line ", c.line())
	}
	defer out.WriteString(")")
	if kind == list {
		fmt.Fprint(out, c.size())
	} else if kind != mapping {
		return nil
	}
	return c.children(func(key string) error {
		if out.WriteString(key); out.Len() > 1<<16 {
			return ErrEmpty
		}
		return flatten(c, out)
	})
}

func flattened(nodes tree, root *yaml.Node) string {
	var out strings.Builder
	err := flatten(&yamlCursor{tree: nodes, node: root, written: root}, &out)
	return fmt.Sprint(out.String(), err != nil)
}

// compare fails if the outline reads a document otherwise than the library does. It says which of them took it.
func compare(t *testing.T, text string) (library, outlined bool) {
	data, err := textfile.Decode([]byte(text))
	if err != nil {
		return false, false
	}
	root, libraryErr := readWhole(data)
	o, err := readOutline(data)
	if err == nil && libraryErr == nil && root.Kind == yaml.MappingNode {
		if got, want := flattened(o, o.node(0)), flattened(wholeTree{}, root); got != want {
			t.Errorf("%q:\n got %s\nwant %s", text, got, want)
		}
	}
	return libraryErr == nil, err == nil
}

func TestAnOutlineReadsWhatTheLibraryReads(t *testing.T) {
	documents := forms
	examples, _ := filepath.Glob("../../configs/*.yaml")
	for _, path := range examples {
		text, _ := os.ReadFile(path)
		documents = append(documents, string(text))
	}
	for _, text := range documents {
		if library, outlined := compare(t, text); !library || !outlined {
			t.Errorf("%q: the library takes it: %v; the outline: %v", text, library, outlined)
		}
	}
	rng := rand.New(rand.NewPCG(1, 1))
	const signs = " \n\t-:,[]{}#&*!|>'\"?\\ax"
	for range 3000 {
		text := forms[rng.IntN(len(forms))]
		for range 1 + rng.IntN(2) {
			i := rng.IntN(len(text))
			text = text[:i] + []string{"", string(signs[rng.IntN(len(signs))])}[rng.IntN(2)] + text[i+rng.IntN(2):]
		}
		// The outline refuses some odd forms of keys and tags, and minds tabs less.
		switch library, outlined := compare(t, text); {
		case outlined && !library && !strings.Contains(text, "\t"):
			t.Errorf("the outline takes %q", text)
		case library && !outlined && !strings.ContainsAny(text, "!?&%") && !strings.Contains(text, ":]"):
			t.Errorf("the outline refuses %q", text)
		}
	}
}

func FuzzOutline(f *testing.F) {
	for _, text := range forms {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) { compare(t, text) })
}
