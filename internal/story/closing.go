package story

import "github.com/bestbasis/bestbasis/api"

// ended tells what a close or a stop did with the outcomes of unfinished rounds.
func ended(st *api.Status) (f facts) {
	switch c := st.Closing; {
	case c == nil:
	case !c.Finished && st.State != api.Stopped:
		f.add("Closing", "takes no new units, and waits for "+plural(int(awaited(st)), "outcome"))
	case unproved(st) > 0:
		f.add("Closed", "on "+Date(c.Time)+". The estimates have "+plural(int(unproved(st)), "outcome")+
			" from rounds that were cut short or no longer needed, on which no proof, range or lift rests.")
	default:
		f.add("Closed", "on "+Date(c.Time))
	}
	if st.LeftOut > 0 {
		f.add("Left out", plural(int(st.LeftOut), "outcome")+" of rounds that the stop dropped")
	}
	return f
}

func awaited(st *api.Status) (outcomes int64) {
	if w := st.Waiting; w != nil {
		outcomes = w.Outcomes + w.Windows
	}
	if a := st.Accounts; a != nil {
		outcomes = max(outcomes, a.Total.Awaited)
	}
	return outcomes
}

// unproved counts the samples that a close added to the estimates alone.
func unproved(st *api.Status) (samples int64) {
	if st.Closing != nil {
		for _, outcomes := range st.Closing.Unproved {
			samples += outcomes.Count
		}
	}
	return samples
}
