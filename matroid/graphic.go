package matroid

// Graphic allows the sets of edges that close no cycle. A vertex is any integer.
// Edges may be parallel, and one from a vertex to itself is a loop.
func Graphic(edges [][2]int) (Matroid, error) { return newGraphic(edges), nil }

type graphic struct {
	edges    [][2]int // The lesser end comes first.
	vertices int
}

func newGraphic(edges [][2]int) *graphic {
	vertex := numbering{}
	g := &graphic{edges: make([][2]int, len(edges))}
	for e, ends := range edges {
		u, v := vertex.of(ends[0]), vertex.of(ends[1])
		g.edges[e] = [2]int{min(u, v), max(u, v)}
	}
	g.vertices = len(vertex)
	return g
}

func (g *graphic) Size() int { return len(g.edges) }

func (g *graphic) Independent(set []int) bool { return len(g.Greedy(set)) == len(set) }

// Greedy is Kruskal's algorithm, in nearly linear time.
func (g *graphic) Greedy(order []int) []int {
	trees := newUnionFind(g.vertices)
	var taken []int
	for _, e := range order {
		if trees.union(g.edges[e][0], g.edges[e][1]) {
			taken = append(taken, e)
		}
	}
	return taken
}

func (g *graphic) across(e, from int) int { return g.edges[e][0] + g.edges[e][1] - from }

// forest spans the given edges depth first. It gives each vertex its depth and the edge to its parent,
// and lists the vertices with parents before their children.
func (g *graphic) forest(edges []int) (depth, up, order []int) {
	incident := make([][]int, g.vertices)
	for _, e := range edges {
		for _, v := range g.edges[e] {
			incident[v] = append(incident[v], e)
		}
	}
	depth, up = unassigned(g.vertices), unassigned(g.vertices)
	var visit func(v, level int)
	visit = func(v, level int) {
		depth[v], order = level, append(order, v)
		for _, e := range incident[v] {
			if child := g.across(e, v); depth[child] == none {
				up[child] = e
				visit(child, level+1)
			}
		}
	}
	for v := range depth {
		if depth[v] == none {
			visit(v, 0)
		}
	}
	return depth, up, order
}

// Swaps walks the path between the ends of each outside edge, in time linear in the result.
func (g *graphic) Swaps(basis []int) []Block {
	depth, up, _ := g.forest(basis)
	var blocks []Block
	var path []int
	index := map[[2]int]int{}
	for _, e := range complement(g.Size(), basis) {
		u, v := g.edges[e][0], g.edges[e][1]
		if u == v {
			continue
		}
		if i, parallel := index[g.edges[e]]; parallel {
			blocks[i].Outside = append(blocks[i].Outside, e)
			continue
		}
		for path = path[:0]; u != v; u = g.across(up[u], u) {
			if depth[u] < depth[v] {
				u, v = v, u
			}
			path = append(path, up[u])
		}
		index[g.edges[e]] = len(blocks)
		blocks = append(blocks, Block{Inside: append([]int(nil), path...), Outside: []int{e}})
	}
	return blocks
}

// components finds the biconnected components from low points (Hopcroft and Tarjan, 1973), in nearly linear time.
func (g *graphic) components() [][]int {
	depth, up, order := g.forest(span(0, g.Size()))
	parts := newUnionFind(g.Size())
	low := append([]int(nil), depth...)
	for e, ends := range g.edges {
		deep, high := ends[0], ends[1]
		if depth[deep] < depth[high] {
			deep, high = high, deep
		}
		if deep != high {
			parts.union(e, up[deep])
			low[deep] = min(low[deep], depth[high])
		}
	}
	for i := len(order) - 1; i >= 0; i-- {
		if v := order[i]; up[v] != none {
			parent := g.across(up[v], v)
			low[parent] = min(low[parent], low[v])
			if low[v] < depth[parent] {
				parts.union(up[v], up[parent])
			}
		}
	}
	return parts.sets()
}

func (g *graphic) Restrict(keep []int) Matroid { return newGraphic(pick(g.edges, keep)) }

func (g *graphic) Contract(fixed, keep []int) Matroid {
	merged := newUnionFind(g.vertices)
	for _, e := range fixed {
		merged.union(g.edges[e][0], g.edges[e][1])
	}
	edges := pick(g.edges, keep)
	for i, ends := range edges {
		edges[i] = [2]int{merged.find(ends[0]), merged.find(ends[1])}
	}
	return newGraphic(edges)
}
