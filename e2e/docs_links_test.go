package e2e

import (
	"os"
	"path"
	"regexp"
	"slices"
	"strings"
	"testing"
)

var (
	link        = regexp.MustCompile(`\]\(([^)\s]+)\)`)
	heading     = regexp.MustCompile(`^#+ (.*)`)
	notInAnchor = regexp.MustCompile(`[^\pL\pN _-]`)
	docsPath    = regexp.MustCompile(`(?:^|[^\w/]|\.\./)(docs/[\w/-]+\.md)`)
)

// links lists where a page leads within the clone, as paths from its root, each with its anchor if it has one.
func links(t *testing.T, name string) (targets []string) {
	for _, match := range link.FindAllStringSubmatch(strings.Join(parsePage(readText(t, name)).prose, "\n"), -1) {
		switch target := match[1]; {
		case strings.HasPrefix(target, "#"):
			targets = append(targets, name+target)
		case !strings.Contains(target, "://"):
			targets = append(targets, path.Join(path.Dir(name), target))
		}
	}
	return targets
}

// anchors names a page's headings as GitHub does.
func anchors(t *testing.T, name string) (names []string) {
	for _, line := range parsePage(readText(t, name)).prose {
		if match := heading.FindStringSubmatch(line); match != nil {
			names = append(names, strings.ReplaceAll(notInAnchor.ReplaceAllString(strings.ToLower(match[1]), ""), " ", "-"))
		}
	}
	return names
}

func TestDocsLinksLeadSomewhere(t *testing.T) {
	t.Parallel()
	for _, name := range projectFiles(t, ".md", ".go", ".yaml", ".yml", ".json", ".html", ".java", ".py") {
		var targets []string
		if path.Ext(name) == ".md" {
			targets = links(t, name)
		}
		for _, match := range docsPath.FindAllStringSubmatch(readText(t, name), -1) {
			targets = append(targets, match[1])
		}
		for _, target := range targets {
			file, anchor, _ := strings.Cut(target, "#")
			if _, err := os.Stat(path.Join("..", file)); err != nil {
				t.Errorf("%s names %s, which does not exist", name, file)
			} else if anchor != "" && !slices.Contains(anchors(t, file), anchor) {
				t.Errorf("%s links to %s, and there is no such heading", name, target)
			}
		}
	}
}

func TestDocsIndexListsEveryPage(t *testing.T) {
	t.Parallel()
	const index = "docs/README.md"
	listed := links(t, index)
	for _, name := range projectFiles(t, ".md") {
		if strings.HasPrefix(name, "docs/") && name != index && !slices.Contains(listed, name) {
			t.Errorf("%s does not list %s", index, name)
		}
	}
}
