// Package paging walks through a list that comes in pages.
package paging

import "iter"

// Fetch gets the page at a cursor, which is empty for the first. Next is empty on the last.
type Fetch[T any] func(cursor string) (items []T, next string, err error)

// All yields every item, or ends with an error. Each run starts again from the first page.
func All[T any](fetch Fetch[T]) iter.Seq2[T, error] {
	return func(yield func(T, error) bool) {
		for cursor, more := "", true; more; more = cursor != "" {
			items, next, err := fetch(cursor)
			if err != nil {
				yield(*new(T), err)
				return
			}
			for _, item := range items {
				if !yield(item, nil) {
					return
				}
			}
			cursor = next
		}
	}
}
