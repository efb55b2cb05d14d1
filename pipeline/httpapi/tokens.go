package httpapi

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"log/slog"
	"os"
	"regexp"
	"slices"
	"strings"
	"sync"
	"time"

	"go.yaml.in/yaml/v3"

	"github.com/bestbasis/bestbasis/internal/strict"
	"github.com/bestbasis/bestbasis/internal/textfile"
	"github.com/bestbasis/bestbasis/pipeline"
)

const (
	maxTokensBytes = 1 << 20
	// tokensReload catches a change that leaves the file's size and time as they were.
	tokensReload = time.Second
)

// digest is a token's SHA-256. Looking one up takes a time that says nothing of the token.
type digest = [sha256.Size]byte

func digestOf(token string) digest { return sha256.Sum256([]byte(token)) }

// TokensFile holds the named tokens of a file, and follows its changes. docs/guides/security.md describes the file.
type TokensFile struct {
	path   string
	logger *slog.Logger

	mu      sync.Mutex
	info    os.FileInfo
	read    time.Time
	text    []byte
	callers map[digest]caller
	fault   error
}

// OpenTokensFile reads a file of named tokens. The logger, which may be nil, hears of its later changes and faults.
func OpenTokensFile(path string, logger *slog.Logger) (*TokensFile, error) {
	f := &TokensFile{path: path, logger: cmp.Or(logger, slog.Default())}
	if _, f.fault = f.refresh(); f.fault != nil {
		return nil, f.fault
	}
	return f, nil
}

// current returns the tokens of the last good file. With an error they must not be admitted, since the edit that
// broke the file may have been meant to revoke one.
func (f *TokensFile) current() (map[digest]caller, error) {
	if f == nil {
		return nil, nil
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	changed, err := f.refresh()
	if err != nil && (f.fault == nil || err.Error() != f.fault.Error()) {
		f.logger.Error("named tokens are refused until their file is mended", "error", err)
	} else if err == nil && changed {
		f.logger.Info("read the tokens file again", "file", f.path, "tokens", len(f.callers))
	}
	f.fault = err
	return f.callers, err
}

func (f *TokensFile) refresh() (changed bool, err error) {
	before := f.info
	f.info = nil
	info, err := os.Stat(f.path)
	switch {
	case err != nil:
		return false, err
	case !info.Mode().IsRegular():
		return false, fmt.Errorf("%s: must be a plain file, which can be read again", f.path)
	case info.Size() > maxTokensBytes:
		return false, fmt.Errorf("%s: larger than %s, the limit", f.path, size(maxTokensBytes))
	}
	if f.info = info; before != nil && os.SameFile(before, info) && before.Size() == info.Size() &&
		before.ModTime().Equal(info.ModTime()) && time.Since(f.read) < tokensReload {
		return false, f.fault
	}
	f.read = time.Now()
	text, err := os.ReadFile(f.path)
	if err != nil || f.callers != nil && f.fault == nil && bytes.Equal(text, f.text) {
		return false, err
	}
	callers, err := parseTokens(text, f.path)
	if err == nil {
		f.text, f.callers = text, callers
	}
	return true, err
}

type tokenEntry struct {
	Name        string   `json:"name"`
	Role        string   `json:"role"`
	Token       string   `json:"token"`
	SHA256      string   `json:"sha256"`
	Experiments []string `json:"experiments"`
	Strata      []string `json:"strata"`
}

// parseTokens repeats nothing from the file in an error, since a slip of the hand can put a token anywhere.
func parseTokens(text []byte, path string) (map[digest]caller, error) {
	var file struct {
		Tokens []tokenEntry `json:"tokens"`
	}
	callers := map[digest]caller{}
	err := strict.Decode(text, path, &file, func(map[string]bool) error {
		for i, entry := range file.Tokens {
			key, field, problem := entry.check()
			if _, taken := callers[key]; taken && problem == "" {
				field, problem = "token", "is that of an earlier entry"
			}
			if problem != "" {
				return strict.At("tokens", i, field).Errorf("%s", problem)
			}
			callers[key] = newCaller(entry.Role, pipeline.Caller{Name: entry.Name, Experiments: entry.Experiments, Strata: entry.Strata})
		}
		return nil
	})
	if err == nil {
		err = checkWhole(text, path)
	}
	return callers, strict.HideValues(err)
}

var (
	tokenName  = regexp.MustCompile(`^\PC{1,100}$`)
	headerSafe = regexp.MustCompile(`^[!-~]([ -~]*[!-~])?$`)
)

func (e tokenEntry) check() (key digest, field, problem string) {
	key = digestOf(e.Token)
	decoded, err := hex.DecodeString(e.SHA256)
	copy(key[:], decoded)
	unusable := func(text string) bool { return text == "" || text != strings.TrimSpace(text) || strict.Pasted(text) }
	switch {
	case !tokenName.MatchString(e.Name) || unusable(e.Name):
		return key, "name", "needs from 1 to 100 printable characters"
	case slices.Contains([]string{anonymous, "service", "topic"}, e.Name):
		return key, "name", "anonymous, service and topic have their own meanings in the audit trail"
	case roles[e.Role] == 0:
		return key, "role", "needs operator, monitor, feeder or site"
	case (e.Token == "") == (e.SHA256 == ""):
		return key, "token", "give either token or sha256; a token that starts with # or & needs quotes"
	case e.SHA256 != "" && (err != nil || len(decoded) != len(key)):
		return key, "sha256", "needs 64 hexadecimal digits"
	case key == digestOf("") || key == digestOf("\n"):
		return key, "sha256", "is that of an empty token"
	case e.Token != "" && !headerSafe.MatchString(e.Token):
		return key, "token", "use only printable ASCII with no space at an end, which an HTTP header can carry"
	case strict.Unexpanded(e.Token):
		return key, "token", "is the name of a variable or command, which nothing has expanded"
	case slices.ContainsFunc(e.Experiments, unusable):
		return key, "experiments", "has a name that is empty, or has a space at an end or curly quotes"
	case slices.ContainsFunc(e.Strata, unusable):
		return key, "strata", "has a name that is empty, or has a space at an end or curly quotes"
	case e.Role == "site" && len(e.Strata) == 0:
		return key, "strata", "a site needs at least one"
	case e.Role == "operator" && len(e.Strata) > 0:
		return key, "strata", "an operator acts on whole experiments; use the role site"
	}
	return key, "", ""
}

// checkWhole makes sure that no beginning of a good file gives a right that the whole does not. YAML that is cut
// short is often still YAML, and a token that has lost its limit would cover everything.
func checkWhole(text []byte, path string) error {
	text, err := textfile.Decode(text)
	if err != nil {
		return err
	}
	if !bytes.HasSuffix(text, []byte("\n")) && !bytes.HasPrefix(bytes.TrimSpace(text), []byte("{")) {
		return &strict.Error{Source: path, Reason: "ends within a line, as if cut short; end it with a line break"}
	}
	var root yaml.Node
	if yaml.Unmarshal(text, &root) != nil {
		return &strict.Error{Source: path, Reason: "not valid YAML"}
	}
	return checkLimits(&root, path)
}

func checkLimits(node *yaml.Node, path string) error {
	site := false
	for i := 0; node.Kind == yaml.MappingNode && i < len(node.Content); i += 2 {
		key, value := node.Content[i], cmp.Or(node.Content[i+1].Alias, node.Content[i+1])
		site = site || key.Value == "role" && value.Value == "site"
		fault := &strict.Error{Source: path, Line: key.Line, Field: key.Value}
		switch last := i+2 == len(node.Content) && node.Style&yaml.FlowStyle == 0; {
		case key.Value != "experiments" && key.Value != "strata" && key.Value != "<<":
		case len(value.Content) == 0:
			fault.Reason = "is empty; name some, or leave the key out to allow all"
			return fault
		case last && (key.Value != "strata" || !site):
			fault.Reason = "move it above the token, so that a file which is cut short cannot lift the limit"
			return fault
		}
	}
	for _, child := range node.Content {
		if err := checkLimits(child, path); err != nil {
			return err
		}
	}
	return nil
}
