package state

// Scrub has all that was deleted or overwritten under the prefix, up to the end of this batch, removed from the files.
func (b *Batch) Scrub(prefix []byte) {
	b.scrubs = true
	b.Fail(b.batch.Set(append([]byte{spaceScrub}, b.dataKey(prefix)...), nil, nil))
}

// scrubbed makes the next snapshot whole, since an increment would rest on what was removed. The caller holds the lock.
func (p *Partition) scrubbed() { p.changes = nil }
