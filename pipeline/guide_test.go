package pipeline_test

import (
	"os"
	"regexp"
	"strings"
	"testing"

	rig "github.com/bestbasis/bestbasis/internal/pubsubtest"
)

func TestTheCodeShownComesFromTheExamples(t *testing.T) {
	read := func(path string) string { return string(rig.Must(os.ReadFile(path))) }
	flat := func(code string) string { return strings.Join(strings.Fields(code), " ") }
	examples := flat(read("example_test.go") + read("../examples/embedded/main.go"))
	for path, pattern := range map[string]string{"../docs/guides/embedding.md": "(?s)```go\n(.*?)```", "doc.go": "((?://\t.*\n)+)"} {
		blocks := regexp.MustCompile(pattern).FindAllStringSubmatch(read(path), -1)
		if len(blocks) == 0 {
			t.Errorf("%s shows no code", path)
		}
		for _, block := range blocks {
			if !strings.Contains(examples, flat(strings.ReplaceAll(block[1], "//\t", ""))) {
				t.Errorf("%s shows code that no example has:\n%s", path, block[1])
			}
		}
	}
}
