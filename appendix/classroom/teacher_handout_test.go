package main_test

import (
	"os"
	"strings"
	"testing"
)

// handout.sh reads its list as people save it, and names each line that it does not copy.
func TestHandoutList(t *testing.T) {
	t.Parallel()
	needTeacher(t)
	checksum, _ := execute(t, top, "cksum", "fs.go") // of the whole file, which will do too
	ofCode, _ := execute(t, top, "sh", "appendix/teacher/handout.sh", "-checksum")
	clean, source := ofCode+"fs.go\ngo.mod\n", readFile(t, top+"fs.go")
	try := func(source, list, says string, want int) {
		dir := newProject(t, source)
		writeFile(t, dir+"/appendix/teacher/handout.txt", list)
		output, status := execute(t, dir, "sh", "-c", readFile(t, teacher+"handout.sh"), "handout.sh", "../copy")
		_, err := os.Stat(dir + "/../copy/go.mod")
		if status != want || !strings.Contains(output, says) || status == 0 && err != nil {
			t.Errorf("%q should give %q and status %d, but gives %d, %v:\n%s", list, says, want, status, err, output)
		}
	}
	for _, c := range []struct {
		list, says string
		status     int
	}{
		{strings.TrimSpace(clean), "copy is in", 0},
		{"\uFEFF" + strings.ReplaceAll(clean, "\n", " \r\n\r\n"), "copy is in", 0},
		{"\xff\xfe" + strings.Join(strings.Split(clean, ""), "\x00"), "save it as UTF-8", 1},
		{"# Mine\n.\\go.mod\n" + checksum + "fs.go\n", "copy is in", 0},
		{clean + "appendix/labs/removed.md", "Not copied: appendix/labs/removed.md", 0},
		{clean + "appendix", "Not copied: appendix: it is a folder", 1},
		{clean + "go.mood", "Not copied: go.mood: there is no such file", 1},
		{clean + "../project/go.mod", "Not copied: ../project/go.mod: it is not a path down", 1},
		{"fs.go\ngo.mod\n", "checksum of fs.go", 1},
	} {
		try(source, c.list, c.says, c.status)
	}
	try(strings.ReplaceAll(source, "// The ", "// Teh "), clean, "copy is in", 0)
	for _, answer := range []string{"var answer int\n", "// var answer int\n", "/* var answer int */\n"} {
		try(source+answer, clean, "may hold an answer", 1)
	}
}
