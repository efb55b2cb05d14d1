package logfile

import (
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/parquet-go/parquet-go"
	"github.com/parquet-go/parquet-go/deprecated"
	"github.com/xuri/excelize/v2"
)

var armAndReward = []Column{{Name: "arm", Flag: "--arm"}, {Name: "reward", Flag: "--reward", Numeric: true}}

// readAll writes each row as arm=reward.
func readAll(input io.Reader, columns []Column, opts Options) (string, error) {
	r, err := Open(input, columns, opts)
	if err != nil {
		return "", err
	}
	defer r.Close()
	var rows []string
	for {
		cells, err := r.Next()
		if errors.Is(err, io.EOF) {
			return strings.Join(rows, "|"), nil
		} else if err != nil {
			return "", err
		}
		rows = append(rows, Name(string(cells[0]))+"="+Trim(string(cells[1])))
	}
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func zipped(text string) string {
	var b bytes.Buffer
	w := gzip.NewWriter(&b)
	must(io.WriteString(w, text))
	must(0, w.Close())
	return b.String()
}

// workbook has a sheet of notes, then a sheet of the rows for each name.
func workbook(names []string, rows ...[]any) string {
	book := excelize.NewFile()
	must(0, book.SetCellValue("Sheet1", "A1", "Notes on each arm"))
	padded, rounded := must(book.NewStyle(&excelize.Style{CustomNumFmt: new("000")})), must(book.NewStyle(&excelize.Style{NumFmt: 1}))
	for _, name := range names {
		must(book.NewSheet(name))
		for i, row := range rows {
			must(0, book.SetSheetRow(name, fmt.Sprint("B", i+2), &row))
		}
		must(0, errors.Join(book.SetColStyle(name, "B", padded), book.SetColStyle(name, "C", rounded)))
	}
	return must(book.WriteToBuffer()).String()
}

func parquetFile[Row any](rows ...Row) string {
	var b bytes.Buffer
	must(0, parquet.Write(&b, rows, parquet.MaxRowsPerRowGroup(2)))
	return b.String()
}

type floatRow struct {
	Tags   []string
	Arm    string   `parquet:"arm,dict,snappy"`
	Reward *float32 `parquet:"reward,zstd"`
}

const cleanCSV = "arm,reward\ncafé,1\n007,0.1\nno,\n"

func savings() map[string]string {
	return map[string]string{
		"clean":             cleanCSV,
		"gzip":              zipped(cleanCSV),
		"Windows":           "arm,reward\r\ncaf\xe9,1\r\n007,0.1\r\nno,\r\n\x1a",
		"decomposed":        "\ufeffarm,reward\rcafe\u0301,1\r007,0.1\rno,",
		"tabs":              "reward\tarm\n1\tcafé\n0.1\t007\n\tno\n",
		"separator hint":    "sep=:\narm:reward\ncafé:1\n007:0.1\nno:\n",
		"titles and blanks": "Report on arm and reward\n\"Q1, 2026;;\n;;\n ARM ;x;\u00a0Reward\n\ncafé;;1\n;;\n007;;0.1\n  \nno;;;\n",
		"quotes":            "\"note\", \"arm\" ,reward\n\"two\nlines, \"\"quoted\"\"\", \"café\",1\n5\" wide,007,\"0.1\"\n\"a\" b,no,\"\"\n",
		"joined files":      "arm,reward\ncafé,1\n\ufeffarm,reward\n# a comment\n007,0.1\nno,\n",
		"short rows":        "arm,reward,note\ncafé,1\n007,0.1,x\nno,\n",
		"psql":              " arm  | reward\n------+-------\n café |      1\n 007  |    0.1\n no   |\n(3 rows)\n",
		"aligned":           "Each arm and reward\n  arm    reward\n  café \t 1  \n  007    0.1\n  no     \"\"\n",
		"R":                 "\"arm\" \"reward\"\n\"1\" \"café\" 1\n\"2\" \"007\" 0.1\n\"3\" \"no\" \"\"\n",
		"NumPy":             "# arm reward\ncafé 1\n007 0.1\nno \"\"\n",
		"JSON Lines":        `{"arm":"caf\u00e9","reward":1,"x":{"arm":"}\"{"}}` + "\n\n" + `{"Reward":"0.1"," ARM":"007"}` + "\n" + `{"arm":"no"}`,
		"JSON, commented":   "// exported\n```json\n" + `{"arm":"café","reward":1}` + "\n# it's {odd\n" + `{"arm":"007","reward":0.1}{"arm":"no"}` + "\n```",
		"JSON array":        "[\n {\n  \"arm\": \"café\",\n  \"reward\": 1\n },\n {\"arm\":\"007\",\"reward\":0.1},{\"arm\":\"no\",\"reward\":null}\n]\n",
		"xlsx":              workbook([]string{"Data"}, []any{"Q1"}, nil, []any{"Arm", "Reward"}, []any{"café", 1}, nil, []any{7, 0.1}, []any{"no"}),
		"Parquet":           parquetFile(floatRow{nil, "café", new(float32(1))}, floatRow{[]string{"a", "b"}, "007", new(float32(0.1))}, floatRow{Arm: "no"}),
	}
}

func TestEverySavingReadsAlike(t *testing.T) {
	for name, text := range savings() {
		path := filepath.Join(t.TempDir(), "log")
		must(0, os.WriteFile(path, []byte(text), 0o600))
		file := must(os.Open(path))
		for _, input := range []io.Reader{file, strings.NewReader(text), strings.NewReader(zipped(text))} {
			if got, err := readAll(input, armAndReward, Options{}); err != nil || got != "café=1|007=0.1|no=" {
				t.Errorf("%s: got %q, %v", name, got, err)
			}
		}
		must(0, file.Close())
	}
}

func TestRowsStraddleTheWindow(t *testing.T) {
	const rows = 30000
	long := strings.Repeat("y", 2*windowBytes)
	for _, text := range []string{
		"arm,reward,x\n" + strings.Repeat("\"a\"\"\nb\",1,\"a long, long note\"\n", rows) + "z,0," + long,
		strings.Repeat(`{"arm":"a\"\nb","reward":1}`+"\n", rows) + `{"arm":"z","reward":0,"x":"` + long + `"}`,
	} {
		if got, err := readAll(strings.NewReader(text), armAndReward, Options{}); err != nil || got != strings.Repeat("a\"\nb=1|", rows)+"z=0" {
			t.Errorf("got %d bytes, %v", len(got), err)
		}
	}
}

func TestParquetTypesReadAsTheirText(t *testing.T) {
	type row struct {
		Day   int32 `parquet:"arm,date"`
		Inner struct {
			Cents int64 `parquet:"cents,decimal(2:12)"`
		} `parquet:"spend"`
	}
	r := row{Day: 20513}
	r.Inner.Cents = -1205
	got, err := readAll(strings.NewReader(parquetFile(r)), []Column{{Name: "arm"}, {Name: "spend.cents"}}, Options{})
	if err != nil || got != "2026-03-01=-12.05" {
		t.Errorf("got %q, %v", got, err)
	}
}

func TestParquetTimestampsReadAsDates(t *testing.T) {
	type row struct {
		Micros int64            `parquet:"arm,timestamp(microsecond)"`
		Spark  deprecated.Int96 `parquet:"reward"`
	}
	file := parquetFile(row{1772323200e6, deprecated.Int96{0, 0, 2461101}}, row{1772323261.5e6, deprecated.Int96{1e9, 0, 2461101}})
	got, err := readAll(strings.NewReader(file), armAndReward, Options{})
	if err != nil || got != "2026-03-01=2026-03-01|2026-03-01 00:01:01.5=2026-03-01 00:00:01" {
		t.Errorf("got %q, %v", got, err)
	}
}

func TestOptionsSettleWhatIsOpen(t *testing.T) {
	twoSheets := workbook([]string{"March", "April"}, []any{"arm", "reward"}, []any{"да", 1})
	for _, c := range []struct {
		text, reward string
		opts         Options
	}{
		{"arm,reward\n\xe4\xe0,1\n", "reward", Options{Encoding: "windows-1251"}},
		{"arm^reward\nда^1\n", "reward", Options{Separator: "^"}},
		{twoSheets, "reward", Options{Sheet: "april"}},
		{"arm,reward,reward\nда,0,1\n", "reward#2", Options{}},
		{"arm,reward,Reward\nда,0,1\n", "Reward", Options{}},
		{"arm,Is Clicked\nда,1\n", "is_clicked", Options{}},
		{`{"arm":"да","outcome":{"click":1}}`, "outcome.click", Options{}},
		{`{"Reward":5,"arm":"да","reward":1,"REWARD":6}`, "reward", Options{}},
	} {
		if got, err := readAll(strings.NewReader(c.text), []Column{{Name: "arm"}, {Name: c.reward}}, c.opts); err != nil || got != "да=1" {
			t.Errorf("%.40q: got %q, %v", c.text, got, err)
		}
	}
}

func TestFaultsNameTheirCause(t *testing.T) {
	saved := savings()
	for text, want := range map[string]string{
		"": "the file is empty",
		"A title, of sorts\narm;click;n\na;1;2\n":            `--reward: there is no column "reward"; the columns are "arm", "click", "n"`,
		"My ads\n\nad name,click\nred one,1\n":               `--arm: there is no column "arm"; the columns are "ad name", "click"`,
		"ad;spend\na;0,5\nb;0,7\n":                           `the columns are "ad", "spend"`,
		"arm^reward\na^1\n":                                  "give --separator",
		"arm,reward,reward\na,1,0\n":                         `columns 2 and 3 are both named "reward"; choose one, as in --reward "reward#2"`,
		"arm,reward\n\"a\nb\",1\na,0,5\n":                    `line 4 has 3 cells and the header 2 ("a,0,5")`,
		"arm,reward\na\nb,1\n":                               "line 2 has 1 of the header's 2 cells",
		"arm reward\nred one 1\nred two 0\n":                 "line 2 has 3 cells",
		"arm reward x\na 1\nb 0 1\n":                         "line 2 has 2 of the header's 3 cells",
		"arm,reward\na,1\n\"b,1\nc,0\n":                      "line 3: the quote that opens",
		"arm,reward\n\"b,1\nc,0\n\"b,1\n":                    "line 2: the quote that opens",
		"arm,reward\na,\x00\x01\x02\x00\x00":                 "not a text file",
		`{"ad":"a","reward":1}`:                              `the columns are "ad", "reward"`,
		`{"arm":"a","click":1}`:                              `no column "reward"; the columns are "arm", "click"`,
		`{"arm":"a","reward":1,"reward":0}`:                  `line 1: the record has "reward" twice`,
		`{"arm":"a","reward":1}` + "\n{'arm':1}":             "line 2: \"{'arm':1}\" is not valid JSON",
		`[{"arm":"a","reward":1},`:                           "ends before its JSON array does",
		`[["arm","reward"]]`:                                 "expected a JSON object",
		`{"arm":{"0":"a"},"reward":{"0":1}}`:                 `holds an object, not one value`,
		`{"data":[{"arm":"a","reward":1}]}`:                  `orient="records"`,
		"arm,reward\na,1\n" + strings.Repeat("b\n", 21):      "line 3 has 1 of the header's 2 cells",
		saved["gzip"][:30]:                                   "cut off",
		saved["Parquet"][:200]:                               "cut off",
		saved["xlsx"][:2000]:                                 "not a readable xlsx",
		"\xd0\xcf\x11\xe0\xa1\xb1":                           "save it as plain .xlsx",
		workbook([]string{"A", "B"}, []any{"arm", "reward"}): `the sheets "A", "B" all have these columns; choose one with --sheet`,
		"arm,reward\n\"" + strings.Repeat("x", mostRowBytes): "line 2 starts a row of over 16 MB",
	} {
		if _, err := readAll(strings.NewReader(text), armAndReward, Options{}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.50q: got %v, want %s", text, err, want)
		}
	}
}
