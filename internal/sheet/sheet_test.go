package sheet

import "testing"

func TestTextSurvivesACell(t *testing.T) {
	for text, cell := range map[string]string{
		"": "", "p-017": "p-017", "Zoë": "Zoë", "007": "'007", "12345678901234567890": "'12345678901234567890", "=1+1": "'=1+1",
		"@x": "'@x", "-2": "'-2", "TRUE": "'TRUE", "Mar-1": "'Mar-1", "3/4": "'3/4", "'a'": "''a'", "`a`": "'`a`",
		"a\r\n=b": `'"a\r\n=b"`, "a ": `'"a "`, `"a"`: `'"\"a\""`, "a\u200b": `'"a\u200b"`,
		"a; b": "a; b", "a;=1": `'"a\x3b=1"`, `a;b; "@c`: `'"a\x3bb\x3b \"@c"`, "a\t;\t+1": `'"a\t\x3b\t+1"`, `\;-1`: `'"\\\x3b-1"`,
	} {
		if got := Cell(text); got != cell || Text(got) != text {
			t.Errorf("%q becomes %q, and then %q", text, got, Text(got))
		}
	}
	for _, typed := range []string{"007", "'t Hooft", `"a"`, "'a'"} {
		if got := Text(typed); got != typed {
			t.Errorf("%q is read as %q", typed, got)
		}
	}
}
