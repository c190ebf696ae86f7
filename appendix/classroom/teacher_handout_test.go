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
	checksum, _ := execute(t, top, "cksum", "fs.go")
	clean := checksum + "fs.go\ngo.mod\n"
	for _, c := range []struct {
		list, says string
		status     int
	}{
		{strings.TrimSpace(clean), "copy is in", 0},
		{"\uFEFF" + strings.ReplaceAll(clean, "\n", " \r\n\r\n"), "copy is in", 0},
		{"\xff\xfe" + strings.Join(strings.Split(clean, ""), "\x00"), "copy is in", 0},
		{"# Mine\n.\\go.mod\n" + checksum + "fs.go\n", "copy is in", 0},
		{clean + "appendix/labs/removed.md", "Not copied: appendix/labs/removed.md", 0},
		{clean + "appendix", "Not copied: appendix: it is a folder", 1},
		{clean + "go.mood", "Not copied: go.mood: there is no such file", 1},
		{clean + "../project/go.mod", "Not copied: ../project/go.mod: it is not a path down", 1},
		{"fs.go\ngo.mod\n", "checksum of fs.go", 1},
	} {
		dir := newProject(t, readFile(t, top+"fs.go"))
		writeFile(t, dir+"/appendix/teacher/handout.txt", c.list)
		output, status := execute(t, dir, "sh", "-c", readFile(t, teacher+"handout.sh"), "handout.sh", "../copy")
		if _, err := os.Stat(dir + "/../copy/go.mod"); status != c.status || !strings.Contains(output, c.says) || status == 0 && err != nil {
			t.Errorf("the list %q should give %q and exit status %d, but gives %d (error: %v):\n%s", c.list, c.says, c.status, status, err, output)
		}
	}
}
