package logfile

import (
	"archive/zip"
	"bytes"
	"fmt"
	"strings"
	"testing"

	"github.com/xuri/excelize/v2"
)

// rawWorkbook has a header and then rows as other programs write them. Style n has the nth format, an id or a code.
func rawWorkbook(rows, after string, uncalculated bool, formats ...any) string {
	book := excelize.NewFile()
	must(0, book.SetCalcProps(&excelize.CalcPropsOptions{FullCalcOnLoad: &uncalculated}))
	for _, format := range formats {
		style := &excelize.Style{}
		if code, ok := format.(string); ok {
			style.CustomNumFmt = &code
		} else {
			style.NumFmt = format.(int)
		}
		must(book.NewStyle(style))
	}
	saved := must(book.WriteToBuffer()).Bytes()
	var out bytes.Buffer
	w := zip.NewWriter(&out)
	for _, part := range must(zip.NewReader(bytes.NewReader(saved), int64(len(saved)))).File {
		if part.Name != "xl/worksheets/sheet1.xml" {
			must(0, w.Copy(part))
			continue
		}
		must(fmt.Fprintf(must(w.Create(part.Name)), `<worksheet xmlns="http://schemas.openxmlformats.org/spreadsheetml/2006/main">`+
			`<sheetData><row>%s%s</row>%s</sheetData>%s</worksheet>`, text("arm"), text("reward"), rows, after))
	}
	must(0, w.Close())
	return out.String()
}

func text(s string) string { return `<c t="inlineStr"><is><t>` + s + `</t></is></c>` }

func styled(style int, value string) string {
	return fmt.Sprintf(`<c s="%d"><v>%s</v></c>`, style, value)
}

func row(cells ...string) string { return "<row>" + strings.Join(cells, "") + "</row>" }

func TestCellsOfAWorkbook(t *testing.T) {
	a, one := text("a"), styled(0, "1")
	zeroFormula := "<c><f>C2</f><v>0</v></c>"
	for _, c := range []struct{ name, book, want string }{
		{"percentages", rawWorkbook(row(a, styled(1, "0.5712"))+row(a, styled(2, "0.004"))+row(a, styled(3, "57")), "", false, 9, "0.0%;[Red]-0.0%", `0" %"`),
			"a=57.12%|a=0.4%|a=57"},
		{"money", rawWorkbook(row(a, styled(1, "-12.345")), "", false, `[$USD] #,##0_);[Red]\-0 "days"`), "a=-12.345"},
		{"dates and times", rawWorkbook(row(styled(1, "46082"), styled(2, "0.0625")), "", false, 14, "[h]:mm"), "2026-03-01=1:30"},
		{"truth values", rawWorkbook(row(a, `<c t="b"><v>1</v></c>`), "", false), "a=TRUE"},
		{"rounded names", rawWorkbook(row(styled(1, "0.25"), one)+row(styled(1, "0.30000000000000004"), one)+row(styled(0, "1202100000000011"), one), "", false, `0.0" mg"`),
			"0.25=1|0.3 mg=1|1202100000000011=1"},
		{"formulas with results", rawWorkbook(row(a, zeroFormula)+row(a, `<c t="str"><f>""</f><v></v></c>`), "", false), "a=0|a="},
		{"formulas without", rawWorkbook(row(a, zeroFormula)+row(a, "<c><f>C3</f><v/></c>")+row(a, styled(0, "0")), "", true), "a==…|a==…|a=0"},
		{"a name without", rawWorkbook(row(zeroFormula, one), "", true), `row 2: the cell in column "arm" ` + UnsavedFormulaProblem},
		{"merges", rawWorkbook(row(a, one)+row("<c/>", styled(0, "0"))+`<row r="5"><c r="B5"><v>1</v></c></row>`+row("<c/>", one), `<mergeCells><mergeCell ref="A2:A5"/></mergeCells>`, false),
			"a=1|a=0|a=|a=1|=1"},
		{"broken XML", rawWorkbook(row(a, one)+"<row><c></row>"+row(a, one), "", false), "row 3: the file is damaged"},
	} {
		got, err := readAll(strings.NewReader(c.book), armAndReward, Options{})
		if err != nil && strings.HasPrefix(err.Error(), c.want) {
			continue
		}
		if got != c.want {
			t.Errorf("%s: got %q, %v; want %q", c.name, got, err, c.want)
		}
	}
}

func FuzzSheet(f *testing.F) {
	f.Add(row(text("a"), styled(1, "0.5"))+`<row r="4"><c r="B4"><f>1</f></c></row>`, `<mergeCells><mergeCell ref="A2:A5"/></mergeCells>`)
	f.Fuzz(func(t *testing.T, rows, after string) {
		_, err := readAll(strings.NewReader(rawWorkbook(rows, after, false, 9, 14)), armAndReward, Options{})
		if err != nil && strings.Contains(err.Error(), "runtime error") {
			t.Fatal(err)
		}
	})
}
