package control

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"maps"
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/bestbasis/bestbasis/pipeline/internal/observation"
)

var testKey = Key("0123456789abcdef0123456789abcdef")

func sealedFormat(record []byte) byte {
	return must(base64.StdEncoding.DecodeString(string(record[len(opening) : len(record)-len(closing)])))[32]
}

func TestARecordHasTheLowestFormatThatCarriesIt(t *testing.T) {
	for rules, want := range []byte{1, 1, 2, 2} {
		for _, size := range []int{10, 2 * MaxPart} {
			for _, record := range testKey.Seal(0, &Command{Kind: Create, Rules: rules, Spec: make([]byte, size)}) {
				if got := sealedFormat(record); got != want {
					t.Errorf("a spec of %d bytes under rules %d has format %d, want %d", size, rules, got, want)
				}
			}
		}
	}
}

// Format 1 has its fixture in the pipeline's testdata. Never rewrite this one.
func TestFormat2Opens(t *testing.T) {
	got, err := testKey.Open(3, bytes.TrimSpace(must(os.ReadFile("testdata/format-2.json"))))
	if want := (&Command{Kind: Create, ID: ID{1}, Name: "pair", Spec: []byte("{}"), Seed: 7, Rules: 2}); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v and %v, want %+v", got, err, want)
	}
}

func TestADeliveryOfFormat2Opens(t *testing.T) {
	want := &Command{Kind: Deliver, ID: ID{1}, Time: 9, Packed: []byte{0}, Delivery: &Delivery{
		Source: Source{Name: "clicks", Kind: observation.Conversion, Patterns: []string{"ad-*"}, Nameless: true},
		Progress: Progress{
			Topic: [16]byte{2}, Bookmarks: map[int]Bookmark{3: {Next: 4, Epoch: -1, Dated: 5, Heard: 6, Used: true}},
			Watermark: 7, Delay: "It is slow.", Failing: true, Halted: true, Broken: 8,
		},
		After: 10, Audience: 11, Adds: true, Removes: true, Skipped: true,
		Unreadable: map[string]int64{Nameless: 12}, Faults: []Fault{{Partition: 3, Offset: 2, Experiment: Nameless, Reason: "bad", Told: true}},
	}}
	record := bytes.TrimSpace(must(os.ReadFile("testdata/format-2-delivery.json")))
	if got, err := testKey.Open(3, record); err != nil || !reflect.DeepEqual(got, want) || want.Format() != 2 {
		t.Errorf("got %+v and %v, want %+v", got, err, want)
	}
}

func TestANewerFormatIsNoForgery(t *testing.T) {
	_, err := testKey.Open(0, testKey.seal(0, NewestFormat+1, Encode(&Command{Kind: Stop})))
	if err == nil || errors.Is(err, ErrForged) || !strings.Contains(err.Error(), "use a newer bestbasis") {
		t.Errorf("got %v", err)
	}
}

// Decoders pass over what they do not know, so an older instance would apply half of a record with a new word in it.
func TestEveryWordOfARecordHasItsFormat(t *testing.T) {
	listed := strings.Split(string(must(os.ReadFile("testdata/words.txt"))), "\n")
	for _, word := range words() {
		if !slices.Contains(listed, word) {
			t.Errorf("%q is new. If an older build would misread a record with it, have Command.Format give that record a format "+
				"that no release reads, and test so. Then list the word under its format in testdata/words.txt.", word)
		}
	}
}

// words lists all that a record of the journal can say.
func words() (all []string) {
	for field := range reflect.TypeFor[Command]().Fields() {
		all = append(all, fmt.Sprint("command ", field.Name, " ", strings.Split(field.Tag.Get("cbor"), ",")[0]))
	}
	ast.Inspect(must(parser.ParseFile(token.NewFileSet(), "command.go", nil, 0)), func(node ast.Node) bool {
		if block, ok := node.(*ast.GenDecl); ok && block.Tok == token.CONST {
			for i, kind := range block.Specs {
				all = append(all, fmt.Sprint("kind ", kind.(*ast.ValueSpec).Names[0], " ", i+1))
			}
		}
		return true
	})
	for _, name := range []string{"spec", "observation"} {
		var schema any
		if err := json.Unmarshal(must(os.ReadFile("../../httpapi/schemas/"+name+".json")), &schema); err != nil {
			panic(err)
		}
		all = append(all, schemaWords(name+" ", schema)...)
	}
	slices.Sort(all)
	return slices.Compact(all)
}

// schemaWords lists the fields that a JSON Schema names, and the values that it lists for them.
func schemaWords(path string, schema any) (all []string) {
	switch schema := schema.(type) {
	case []any:
		for _, item := range schema {
			all = append(all, schemaWords(path, item)...)
		}
	case map[string]any:
		for _, keyword := range slices.Sorted(maps.Keys(schema)) {
			switch value := schema[keyword]; keyword {
			case "properties":
				for name, field := range value.(map[string]any) {
					all = append(append(all, path+"."+name), schemaWords(path+"."+name, field)...)
				}
			case "enum":
				for _, word := range value.([]any) {
					all = append(all, fmt.Sprint(path, " = ", word))
				}
			case "const":
				all = append(all, fmt.Sprint(path, " = ", value))
			default:
				all = append(all, schemaWords(path, value)...)
			}
		}
	}
	return all
}
