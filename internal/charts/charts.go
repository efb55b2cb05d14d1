// Package charts draws a story as inline SVG, for the dashboard and the report.
//
// Positions are percentages and text is never scaled, so a chart fits any width. The charts use no script and no
// style attribute, and their size has a bound whatever the number of arms. A page that shows them includes CSS,
// and sets the colours that it names.
package charts

import (
	_ "embed"
	"html/template"
	"strconv"
	"strings"

	"github.com/bestbasis/bestbasis/internal/status"
)

//go:embed charts.css
var styles string

// CSS styles the charts.
func CSS() template.CSS { return template.CSS(styles) }

//go:embed charts.html
var markup string

var templates = template.Must(template.New("").Funcs(template.FuncMap{
	"count": status.Count,
}).Parse(markup))

func render(name string, data any) template.HTML {
	var b strings.Builder
	if err := templates.ExecuteTemplate(&b, name, data); err != nil {
		panic(err) // The templates and the types they are given are fixed.
	}
	return template.HTML(b.String())
}

// percent is a position from 0 to 100.
type percent float64

func (p percent) String() string { return p.plain() + "%" }

func (p percent) plain() string { return strconv.FormatFloat(float64(p), 'f', 2, 64) }

// point is a vertex of a line or an area, in a box of 100 by 100.
func point(x, y percent) string { return x.plain() + "," + y.plain() }
