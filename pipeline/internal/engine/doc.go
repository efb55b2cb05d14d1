// Package engine is the deterministic part of the pipeline: records go in, and effects come out. It has no goroutine,
// clock or network. Time reaches it as tick records, and storage as a batch of keys that its caller commits.
// So its state is a function of the records applied, however they were cut into batches.
//
// An [Engine] serves one partition of the journal. Its caller runs this loop:
//
//	for records := range journal {
//		batch := store.Begin()
//		effects, err := engine.Apply(batch, records)  // After an error, drop the batch and the engine.
//		batch.Send(effects.Messages)
//		batch.Commit(records.Next)                    // One synced write.
//		reply(effects.Answers)                        // Only now may anyone hear of it.
//	}
//
// Each experiment makes two independent choices. Its sampling is how a round gets its units, and its rewardings are
// how a unit gets its reward. They meet only in the places of package ledger. CONTRIBUTING.md follows a reward through them.
package engine
