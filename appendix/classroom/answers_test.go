package main_test

import (
	"go/format"
	"path/filepath"
	"strings"
	"testing"
)

// skippedTests are the project's ordinary tests that an answer upsets by design.
var skippedTests = map[string]string{"move": "|TreeConversation|DeepestTree|SyncAtMountAndNosync"}

// A model answer must be formatted, and must break nothing that the server already does.
func TestModelAnswers(t *testing.T) {
	t.Parallel()
	needTeacher(t)
	for _, patch := range filesLike(t, teacher+"answers/*.patch") {
		name := strings.TrimSuffix(filepath.Base(patch), ".patch")
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			source := testCase{answer: name}.source(t)
			if formatted, err := format.Source([]byte(source)); err != nil || string(formatted) != source {
				t.Errorf("the answer is not as gofmt would write it (error: %v)", err)
			}
			if output, status := execute(t, newProject(t, source), "go", "test", "-skip", "Appendix"+skippedTests[name]); status != 0 {
				t.Errorf("the answer fails the project's ordinary tests:\n%s", output)
			}
		})
	}
}
