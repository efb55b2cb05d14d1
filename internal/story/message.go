package story

import (
	"regexp"
	"strings"
)

// Message is some prose, and perhaps a command after it that must stay as it is, so that it can be pasted.
type Message struct{ Text, Command string }

var commandStart = regexp.MustCompile(`: bestbasis [a-z]+ `)

// messageOf splits a warning at the command with which it ends, if any.
func messageOf(text string) Message {
	at := commandStart.FindStringIndex(text)
	if at == nil {
		return Message{Text: text}
	}
	return Message{text[:at[0]+1], text[at[0]+2:]}
}

// String is the message on one line.
func (m Message) String() string { return strings.TrimSpace(m.Text + " " + m.Command) }
