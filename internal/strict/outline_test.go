package strict

import (
	"bytes"
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"regexp"
	"slices"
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
	"a: [b\n..., c\n :, d\n---]\n",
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

var lineNumber = regexp.MustCompile(` line \d+`)

// compare fails unless the outline reads a document as the library does, or leaves it to the library. It returns their errors.
func compare(t *testing.T, text string) (libraryErr, outlineErr error) {
	data, err := textfile.Decode([]byte(text))
	if err != nil {
		return err, err
	}
	root, libraryErr := readWhole(data, bytes.NewReader(data))
	o, err := readOutline(data)
	switch {
	case libraryErr != nil || root.Kind != yaml.MappingNode || errors.Is(err, errRareForm):
	case err != nil:
		t.Errorf("%q: only the outline refuses it: %v", text, err)
	default:
		got, want := flattened(o, o.node(0)), flattened(wholeTree{}, root)
		// An error names the line of a value, where the library names that of its anchor or tag.
		if strings.ContainsAny(text, "&!") {
			got, want = lineNumber.ReplaceAllString(got, ""), lineNumber.ReplaceAllString(want, "")
		}
		if got != want {
			t.Errorf("%q:\n got %s\nwant %s", text, got, want)
		}
	}
	return libraryErr, err
}

// rareForms are valid, and left to the library.
var rareForms = []string{
	"%TAG !y! tag:yaml.org,2002:\n---\na: !y!str b\n",
	"%YAML 1.1 # note\n---\na: b\n",
	"a: &x b\nc: !<tag:yaml.org,2002:str> d\ne: *x\n",
	"a: [b, ? c : d]\n",
	"a: b\n[c]: d\n{e: f}: g\n",
	"a: [{b: c, ? d: e}: f]\n",
	"? a\n? b\n",
	"a: \"b\u2028c\" # note\u0085d: e\n",
	"\ufeff\ufeffa: b\n",
	"null\n---\na: b\n--- ~\n",
}

var mutants = flag.Int("mutants", 5000, "how many changed documents the outline is compared on")

func TestAnOutlineReadsWhatTheLibraryReads(t *testing.T) {
	documents := forms
	examples, _ := filepath.Glob("../../configs/*.yaml")
	for _, path := range examples {
		text, _ := os.ReadFile(path)
		documents = append(documents, string(text))
	}
	for _, text := range documents {
		if libraryErr, err := compare(t, text); libraryErr != nil || err != nil {
			t.Errorf("%q: the library gives %v, and the outline %v", text, libraryErr, err)
		}
	}
	rng := rand.New(rand.NewPCG(1, 1))
	pieces := append(strings.Split(" \n\t-:,[]{}#&*!|>'\"?\\%ax", ""), "", "", "", "", "\n ", "\n  ", ": ", "- ", "? ", "&x ", "*x", "!!str ", "! ", "\n---", "\n...", "<<", "~", "é")
	seeds := slices.Concat(forms, forms, rareForms)
	invalid, leftToLibrary := 0, 0
	for range *mutants {
		seed := rng.IntN(len(seeds))
		text := seeds[seed]
		if rng.IntN(4) == 0 {
			text, seed = "a: ", len(seeds)
			for range rng.IntN(8) {
				text += pieces[rng.IntN(len(pieces))]
			}
		}
		for range 1 + rng.IntN(3) {
			i := rng.IntN(len(text) + 1)
			text = text[:i] + pieces[rng.IntN(len(pieces))] + text[min(i+rng.IntN(2), len(text)):]
		}
		if libraryErr, err := compare(t, text); libraryErr != nil && seed < 2*len(forms) {
			if invalid++; errors.Is(err, errRareForm) {
				leftToLibrary++
			}
		}
	}
	if leftToLibrary*100 > invalid {
		t.Errorf("%d of %d invalid documents would be read whole", leftToLibrary, invalid)
	}
}

func TestARareFormIsLeftToTheLibrary(t *testing.T) {
	for _, text := range rareForms {
		// The text goes on beyond what the library is shown, and is cut within brackets.
		long := strings.Replace(text, "b\n", "b\nz: ['"+strings.Repeat("z", 2*lookBeyond)+"']\n", 1)
		for _, text := range []string{text, long} {
			if libraryErr, err := compare(t, text); libraryErr != nil || !errors.Is(err, errRareForm) {
				t.Errorf("%.80q: the library gives %v, and the outline %v", text, libraryErr, err)
			}
		}
	}
}

func FuzzOutline(f *testing.F) {
	for _, text := range slices.Concat(forms, rareForms) {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) { _, _ = compare(t, text) })
}
