package matroid

import (
	"math"
	"slices"
)

// Transversal allows the sets of tasks that can each have a worker of their own.
// Task i can be done by any of workers[i], and a worker is any integer. A task without workers is a loop.
func Transversal(workers [][]int) (Matroid, error) { return newTransversal(workers), nil }

type transversal struct {
	able    [][]int // The workers of each task.
	workers int
}

func newTransversal(able [][]int) *transversal {
	worker := numbering{}
	t := &transversal{able: make([][]int, len(able))}
	for task, labels := range able {
		t.able[task] = make([]int, len(labels))
		for i, label := range labels {
			t.able[task][i] = worker.of(label)
		}
	}
	t.workers = len(worker)
	return t
}

func (t *transversal) Size() int { return len(t.able) }

func (t *transversal) Independent(set []int) bool { return len(t.Greedy(set)) == len(set) }

func (t *transversal) Greedy(order []int) []int {
	taken, _ := t.match(order)
	return taken
}

// match grows a matching by shortest augmenting paths, and returns the tasks matched and each worker's task.
// The workers of a failed search can never be freed, so all failures together cost one pass over the graph.
func (t *transversal) match(order []int) (taken, job []int) {
	const stuck = math.MaxInt
	job = unassigned(t.workers)
	searched := unassigned(t.workers) // The last search that reached each worker.
	from := make([]int, t.workers)    // The worker who would hand over a task, or none for the new task.
	var queue []int
	reach := func(search, task, giver int) (idle int) {
		for _, w := range t.able[task] {
			if searched[w] < search {
				searched[w], from[w] = search, giver
				if job[w] == none {
					return w
				}
				queue = append(queue, w)
			}
		}
		return none
	}
	for search, task := range order {
		queue = queue[:0]
		w := reach(search, task, none)
		for next := 0; w == none && next < len(queue); next++ {
			w = reach(search, job[queue[next]], queue[next])
		}
		if w == none {
			for _, busy := range queue {
				searched[busy] = stuck
			}
			continue
		}
		for ; from[w] != none; w = from[w] {
			job[w] = job[from[w]]
		}
		job[w] = task
		taken = append(taken, task)
	}
	return taken, job
}

// Swaps uses that a task can replace those at the ends of its alternating paths. Workers who reach each other
// by such paths form a team, and the search for each task visits teams instead of workers.
func (t *transversal) Swaps(basis []int) []Block {
	_, job := t.match(basis)
	next := make([][]int, t.workers)
	for w, task := range job {
		if task != none {
			next[w] = t.able[task]
		}
	}
	team, teams := strongComponents(next)
	tasks, onward := make([][]int, teams), make([][]int, teams)
	for w, c := range team {
		tasks[c] = append(tasks[c], job[w])
		onward[c] = append(onward[c], pick(team, next[w])...)
	}
	for c := range onward {
		slices.Sort(onward[c])
		onward[c] = slices.Compact(onward[c])
	}

	var byTeams blockSet
	var reached []int
	searched := unassigned(teams)
	for _, task := range complement(t.Size(), basis) {
		reached = reached[:0]
		visit := func(teams []int) {
			for _, c := range teams {
				if searched[c] != task {
					searched[c], reached = task, append(reached, c)
				}
			}
		}
		visit(pick(team, t.able[task]))
		for i := 0; i < len(reached); i++ {
			visit(onward[reached[i]])
		}
		slices.Sort(reached)
		byTeams.add(reached, task)
	}
	for i, block := range byTeams.list {
		byTeams.list[i].Inside = slices.Concat(pick(tasks, block.Inside)...)
	}
	return byTeams.list
}

func (t *transversal) Restrict(keep []int) Matroid { return newTransversal(pick(t.able, keep)) }

// strongComponents labels the vertices of a directed graph by Tarjan's algorithm, in linear time.
func strongComponents(next [][]int) (component []int, count int) {
	component = unassigned(len(next))
	position := unassigned(len(next))
	var stack []int
	var visit func(v int) int
	visit = func(v int) int {
		position[v], stack = len(stack), append(stack, v)
		low := position[v]
		for _, w := range next[v] {
			if position[w] == none {
				low = min(low, visit(w))
			} else if component[w] == none {
				low = min(low, position[w])
			}
		}
		if low == position[v] {
			for _, w := range stack[low:] {
				component[w] = count
			}
			stack = stack[:low]
			count++
		}
		return low
	}
	for v := range next {
		if position[v] == none {
			visit(v)
		}
	}
	return component, count
}
