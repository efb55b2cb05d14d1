package replay

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/internal/logfile"
	"github.com/bestbasis/bestbasis/internal/replay/covariate"
	"github.com/bestbasis/bestbasis/internal/strict"
)

const mostArms = 1_000_000

// tally is what the log holds for one arm.
type tally struct {
	id, group string
	// parts are the names that make the id, with a NUL between them.
	parts   string
	rewards rewards
	lines   int64
	// units has each unit's reward again, with its covariate, if there is one.
	units []covariate.Row
	// missing counts units with no reward, and unsized the lines of totals that do not say how many units they had.
	missing, unsized int64
	spread           dispersion
	// foreign marks an arm that the spec lacks.
	foreign bool
	// spellings are the first two ways in which the log pads the name.
	spellings []string
}

// collector sorts a log's rows into tallies.
type collector struct {
	reader  *logfile.Reader
	columns []logfile.Column
	// A row's cells are the arm, the reward, then any trials, group and further parts of the arm, then one for each filter.
	trials, group int
	// naming has the cells that make an arm's id, in order.
	naming  []int
	filters []*filter
	values  *values

	byID   map[string]*tally
	byCell map[string]*tally
	key    []byte
	// closed says that byID holds a spec's arms.
	closed bool
	rows   int64
	// held has the latest rows while they may be totals, and at the end those that were left out as such.
	held   []heldRow
	export export
	shape  *shape
	// sample has all columns of some rows, once the log has been read.
	sample *logfile.Sample
}

const (
	armCell = iota
	rewardCell
)

func collect(ctx context.Context, input io.Reader, o *Options, s *api.Spec) (*collector, error) {
	c, err := newCollector(o, s)
	if err != nil {
		return nil, err
	}
	if c.reader, err = logfile.Open(input, c.columns, o.File); err != nil {
		return nil, err
	}
	defer c.reader.Close()
	c.values.start(c.reader)
	read := c.readBlocks
	if o.needsEveryRow() {
		read = c.readRows
	}
	if err := read(ctx); err != nil {
		return nil, err
	}
	if c.sample, err = c.reader.Sample(); err != nil {
		return nil, err
	}
	if err := c.readReport(); err != nil {
		return nil, err
	}
	return c, c.finish()
}

// needsEveryRow reports whether add must see each row, and not only one of each kind.
func (o *Options) needsEveryRow() bool {
	return o.rowByRow || o.Unit != "" || o.Time != "" || o.Propensity != "" || o.Cumulative || o.Covariate != ""
}

func newCollector(o *Options, s *api.Spec) (c *collector, err error) {
	c = &collector{byID: map[string]*tally{}, byCell: map[string]*tally{}, closed: o.Spec != nil}
	c.columns = []logfile.Column{{Name: o.Arm, Flag: "--arm"}, {Name: o.Reward, Flag: "--reward", Numeric: true}}
	if o.Trials != "" {
		c.trials, c.columns = len(c.columns), append(c.columns, logfile.Column{Name: o.Trials, Flag: "--trials", Numeric: true})
	}
	if o.Group != "" {
		c.group, c.columns = len(c.columns), append(c.columns, logfile.Column{Name: o.Group, Flag: "--group"})
		c.naming = []int{c.group}
	}
	c.naming = append(c.naming, armCell)
	for _, name := range o.MoreArms {
		c.naming, c.columns = append(c.naming, len(c.columns)), append(c.columns, logfile.Column{Name: name, Flag: "--arm"})
	}
	if c.shape, err = newShape(c, o, s); err != nil {
		return nil, err
	}
	for i, a := range c.columns {
		if a.Name == "" {
			return nil, fmt.Errorf("%s: name a column", a.Flag)
		}
		for _, b := range c.columns[:i] {
			if a.Name == b.Name {
				return nil, fmt.Errorf("%s and %s both name the column %s", b.Flag, a.Flag, logfile.Quote(a.Name))
			}
		}
	}
	if c.filters, err = parseFilters(o.Where); err != nil {
		return nil, err
	}
	for _, f := range c.filters {
		c.columns = append(c.columns, logfile.Column{Name: f.column, Flag: "--where"})
	}
	if c.closed {
		for _, arm := range s.Arms {
			id := logfile.Name(arm.ID)
			if c.byID[id] != nil {
				return nil, fmt.Errorf("--spec: two arms differ from %s only in padding or in how accents are stored, which a log cannot tell apart", logfile.Quote(id))
			}
			c.byID[id] = &tally{id: id}
		}
	}
	c.export = export{waits: c.trials > 0, keepSums: o.KeepSums}
	if c.values, err = newValues(o, s.Reward); err == nil && o.Unit != "" {
		c.values.widen()
	}
	return c, err
}

func (c *collector) add(cells [][]byte, line int) error {
	if c.export.waits {
		if waits, err := c.wait(cells, line); waits || err != nil {
			return err
		}
	}
	if !c.passes(cells) {
		return nil
	}
	arm := c.byCell[string(c.keyOf(cells))]
	if arm == nil && c.hold(cells, line) {
		return nil
	}
	if c.held != nil {
		if err := c.release(nil); err != nil {
			return err
		}
	}
	return c.count(arm, cells, line)
}

// passes asks every filter, since each keeps track of what it has met.
func (c *collector) passes(cells [][]byte) bool {
	keep := true
	for i, f := range c.filters {
		keep = f.keeps(cells[len(cells)-len(c.filters)+i]) && keep
	}
	return keep
}

// count adds a row to its arm, which is nil if it has yet to be found.
func (c *collector) count(arm *tally, cells [][]byte, line int) (err error) {
	if err := c.values.turnTo(c.reader.DialectAt(line)); err != nil {
		return err
	}
	if arm == nil {
		if arm, err = c.meet(cells, line); err != nil {
			return err
		}
	}
	switch arm.lines++; {
	case c.shape != nil:
		return c.shape.add(arm, cells, line)
	case arm.foreign:
		return nil
	case c.trials > 0:
		return c.values.addTotals(arm, cells[rewardCell], cells[c.trials], line)
	}
	return c.values.addReward(arm, cells[rewardCell], line)
}

func (c *collector) keyOf(cells [][]byte) []byte {
	if len(c.naming) == 1 {
		return cells[armCell]
	}
	c.key = c.key[:0]
	for _, column := range c.naming {
		c.key = append(append(c.key, cells[column]...), 0)
	}
	return c.key
}

// meet finds or makes the tally for a spelling not seen before.
func (c *collector) meet(cells [][]byte, line int) (*tally, error) {
	names, written := make([]string, len(c.naming)), make([]string, len(c.naming))
	for i, column := range c.naming {
		names[i], written[i] = logfile.Name(string(bytes.ToValidUTF8(cells[column], []byte("\ufffd")))), string(cells[column])
	}
	group, own := "", names
	if c.group > 0 {
		group, own = names[0], names[1:]
	}
	// One of several parts may be empty, as the offer of an arm that has none.
	if strings.Join(own, "") == "" {
		return nil, c.emptyAt(cells, armCell, line)
	} else if c.group > 0 && group == "" {
		return nil, c.emptyAt(cells, c.group, line)
	}
	id, parts, spelling := strings.Join(names, "/"), strings.Join(names, "\x00"), strings.Join(written, "/")
	arm := c.byID[id]
	switch {
	case len(id) > strict.MaxIDLength:
		return nil, c.faultAt(cells, armCell, line, fmt.Sprintf("makes an id of over %d bytes; is --arm the right column?", strict.MaxIDLength))
	case len(c.byCell) >= mostArms:
		return nil, c.faultAt(cells, armCell, line, fmt.Sprintf("is past the limit of %d arms; is --arm the right column?", mostArms))
	case arm == nil:
		arm = &tally{id: id, group: group, foreign: c.closed}
		c.byID[id] = arm
	case arm.group != group && arm.lines > 0:
		return nil, c.faultAt(cells, armCell, line, fmt.Sprintf("makes the id %s, as does an arm of group %s; rename one", logfile.Quote(id), logfile.Quote(arm.group)))
	case arm.parts != parts && arm.lines > 0:
		return nil, c.faultAt(cells, armCell, line, fmt.Sprintf("makes the id %s, as do the names %s; rename one",
			logfile.Quote(id), logfile.List(strings.Split(arm.parts, "\x00"), len(names))))
	}
	arm.group, arm.parts = group, parts
	if spelling = logfile.Spelling(spelling); len(arm.spellings) < 2 && !slices.Contains(arm.spellings, spelling) {
		arm.spellings = append(arm.spellings, spelling)
	}
	c.byCell[string(c.keyOf(cells))] = arm
	return arm, nil
}

func (c *collector) emptyAt(cells [][]byte, column, line int) error {
	return c.faultAt(cells, column, line, "is empty; to leave such rows out, add --where "+shellWord(c.columns[column].Name+"!="))
}

func (c *collector) faultAt(cells [][]byte, column, line int, problem string) error {
	return fault(c.reader, line, c.columns[column].Name, string(cells[column]), problem)
}

// fault names the line, the column and the value.
func fault(reader *logfile.Reader, line int, column, value, problem string) error {
	return fmt.Errorf("%s, column %s: %s %s", reader.Place(line), logfile.Quote(column), logfile.Quote(value), problem)
}

func (c *collector) finish() error {
	if c.rows == 0 {
		return errors.New("the log has no rows")
	}
	for _, f := range c.filters {
		if !f.kept {
			return f.explainNone()
		}
	}
	if len(c.byCell) == 0 {
		return errors.New("--where: no row meets all the conditions")
	}
	if err := c.values.finish(); err != nil {
		return err
	}
	if err := c.dropTotals(); err != nil {
		return err
	}
	if err := c.values.finish(); err != nil {
		return err
	}
	if c.shape != nil {
		if err := c.shape.finish(); err != nil {
			return err
		}
	}
	c.dropUnserved()
	return nil
}

// sorted lists the tallies by id, so that the order of the rows cannot matter.
func (c *collector) sorted() []*tally {
	return slices.SortedFunc(maps.Values(c.byID), func(a, b *tally) int { return cmp.Compare(a.id, b.id) })
}

// ids lists, in order, the arms that match.
func (c *collector) ids(match func(*tally) bool) []string {
	var ids []string
	for id, arm := range c.byID {
		if match(arm) {
			ids = append(ids, id)
		}
	}
	slices.Sort(ids)
	return ids
}
