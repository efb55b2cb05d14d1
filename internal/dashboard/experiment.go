package dashboard

import (
	"io"
	"time"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/internal/story"
)

// mostAccounted rows keep a page quick to redraw.
const mostAccounted = 200

// Experiment shows how one experiment is going.
func Experiment(w io.Writer, visit Visit, st *api.Status) error {
	view := struct {
		frame
		Story    *story.Story
		Accounts []story.Table
		// Page is of all arms, and is needed only if the story leaves some out.
		Page page[story.Arm]
	}{frame: frame{visit, st.Name, true}, Story: story.Tell(st, story.Options{Now: time.Now()})}
	view.Accounts = view.Story.Accounts(mostAccounted)
	if view.Story.Abridged() {
		view.Page = paginate(view.Story.Arms(), visit.Query, func(arm story.Arm) string { return arm.ID })
	}
	return pages.ExecuteTemplate(w, "experiment", view)
}
