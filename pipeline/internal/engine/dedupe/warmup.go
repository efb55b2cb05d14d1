package dedupe

// WarmupSize is how many ids are worth expecting at once.
const WarmupSize = 64

// Warmup brings into the processor's cache what the lookups of the next few ids will read. Each such read waits for main
// memory, and in one tight loop those waits overlap. It changes no result.
type Warmup struct {
	ids   []*ID
	words []*uint64
	// sum keeps the compiler from dropping the reads.
	sum uint64
}

// Expect notes where an id will be looked for.
func (t *Table[V]) Expect(w *Warmup, id ID) {
	if t.count > 0 {
		// A search goes on to the next slots, which may lie in another line of the cache.
		home := t.home(id)
		w.ids = append(w.ids, &t.slots[home].id, &t.slots[t.wrap(home+2)].id)
	}
}

// Expect notes where an id will be looked for.
func (r *Recent) Expect(w *Warmup, id ID) {
	if r.shards != nil && r.shards[id[0]].filter != nil {
		word, _ := r.shards[id[0]].locate(id)
		w.words = append(w.words, word)
	}
}

// Run reads what has been noted, and forgets it.
func (w *Warmup) Run() {
	var sum uint64
	for _, id := range w.ids {
		sum += uint64(id[0])
	}
	for _, word := range w.words {
		sum += *word
	}
	// A pointer left here would keep a table alive after it has been replaced.
	clear(w.ids)
	clear(w.words)
	w.ids, w.words, w.sum = w.ids[:0], w.words[:0], sum
}
