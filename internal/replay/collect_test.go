package replay

import (
	"strings"
	"testing"
)

func TestSeveralColumnsNameAnArm(t *testing.T) {
	o := Options{Arm: "page", MoreArms: []string{"offer"}, Reward: "y"}
	var ids []string
	for _, arm := range mustJudge(t, "offer,page,y\nx,A,1\ny,A,0\nx ,B,1\n,B,0\nx,B,0\n", o).Arms {
		ids = append(ids, arm.ID)
	}
	if got := strings.Join(ids, " "); got != "A/x A/y B/ B/x" {
		t.Errorf("got %s", got)
	}
	if _, err := judge("page,offer,y\na/b,c,1\na,b/c,0\n", o); err == nil || !strings.Contains(err.Error(), `line 3, column "page": "a" makes the id "a/b/c"`) {
		t.Errorf("got %v", err)
	}
}
