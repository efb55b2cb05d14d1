package matroidtest

import "slices"

// shrink drops elements from a list that fails, in ever shorter stretches, until it cannot fail without any of them.
func shrink(list []int, fails func([]int) bool) []int {
	for length := len(list); length > 0; {
		before := len(list)
		for i := 0; i < len(list); {
			if rest := slices.Concat(list[:i], list[min(i+length, len(list)):]); fails(rest) {
				list = rest
			} else {
				i += length
			}
		}
		if length > 1 || len(list) == before {
			length /= 2
		}
	}
	return list
}

// shrunk returns the error of check on the shortest list that it can make of one that gave err.
func shrunk(list []int, err error, check func([]int) error) error {
	shrink(list, func(shorter []int) bool {
		found := check(shorter)
		if found != nil {
			err = found
		}
		return found != nil
	})
	return err
}

// smallest is check(list), with the list shrunk if it fails.
func smallest(list []int, check func([]int) error) error {
	if err := check(list); err != nil {
		return shrunk(list, err, check)
	}
	return nil
}

func within(list, set []int) []int { return without(list, without(list, set)) }

func without(list, set []int) []int {
	set = sorted(set)
	return slices.DeleteFunc(slices.Clone(list), func(e int) bool {
		_, found := slices.BinarySearch(set, e)
		return found
	})
}

func with(set []int, more ...int) []int { return slices.Concat(set, more) }

func sorted(set []int) []int {
	set = slices.Clone(set)
	slices.Sort(set)
	return set
}

func upTo(n int) []int {
	list := make([]int, n)
	for i := range list {
		list[i] = i
	}
	return list
}
