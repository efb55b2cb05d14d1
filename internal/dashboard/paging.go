package dashboard

import (
	"net/url"
	"strconv"
	"strings"
)

const pageLength = 50

// page is the part of a long list that a visitor asked for, with ?q= and ?page=.
type page[T any] struct {
	Items  []T
	Search string
	// From and To count from 1 among the Matches, which are part of All.
	From, To, Matches, All int
	Previous, Next         string
}

// Long reports whether the list needs a search box and links.
func (p page[T]) Long() bool { return p.All > pageLength || p.Search != "" }

func paginate[T any](items []T, query url.Values, name func(T) string) page[T] {
	p := page[T]{Search: strings.TrimSpace(query.Get("q")), All: len(items)}
	if wanted := strings.ToLower(p.Search); wanted != "" {
		var matches []T
		for _, item := range items {
			if strings.Contains(strings.ToLower(name(item)), wanted) {
				matches = append(matches, item)
			}
		}
		items = matches
	}
	last := max(1, (len(items)+pageLength-1)/pageLength)
	number, _ := strconv.Atoi(query.Get("page")) // Anything else means the first.
	number = min(max(number, 1), last)
	p.From, p.To, p.Matches = (number-1)*pageLength+1, min(number*pageLength, len(items)), len(items)
	p.Items = items[p.From-1 : p.To]

	link := func(number int) string {
		return "?" + url.Values{"q": {p.Search}, "page": {strconv.Itoa(number)}}.Encode() + "#results"
	}
	if number > 1 {
		p.Previous = link(number - 1)
	}
	if number < last {
		p.Next = link(number + 1)
	}
	return p
}
