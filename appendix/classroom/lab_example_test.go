package main_test

// These tests write the example lab of the teacher's manual, as a teacher would.

import (
	"go/format"
	"slices"
	"strings"
	"testing"
)

var statAnswer = []edit{
	{"forms", `"FS_LIST":`, `"FS_STAT": {"path"}, "FS_LIST":`},
	{"operate", `case "FS_LIST":`, `case "FS_STAT": return s.fs.stat(c, r.path); case "FS_LIST":`},
	{new: `func (fs *fileSystem) stat(c *caller, path []string) ([]byte, error) {
	defer fs.unlockAll(c)
	node, err := fs.walk(c, path, reading)
	if err != nil { return nil, err }
	return fmt.Appendf(nil, "%c %d", node.kind, node.size), nil
}
`},
}

func newProjectWithLab(t *testing.T, lab string, edits []edit) string {
	dir := newProject(t, testCase{edits: edits}.source(t))
	writeFile(t, dir+"/appendix/checker/lab_stat.go", lab)
	return dir
}

func TestManualsLabIsShortAndListed(t *testing.T) {
	t.Parallel()
	lab := manualsLab(t)
	if n := strings.Count(lab, "\n"); n >= 60 {
		t.Errorf("the lab should have under 60 lines, but has %d", n)
	}
	if formatted, err := format.Source([]byte(lab)); err != nil || string(formatted) != lab {
		t.Errorf("the lab is not as gofmt would write it (error: %v)", err)
	}
	const labs = "rename, stat, truncate"
	if help, _ := execute(t, newProjectWithLab(t, lab, nil), testProgram, "-h"); !strings.Contains(help, labs) {
		t.Errorf("the help for -lab should list %q, but is:\n%s", labs, help)
	}
}

func TestManualsLabGrades(t *testing.T) {
	t.Parallel()
	withMistake := func(old, new string) []edit { return append(append([]edit{}, statAnswer...), edit{"stat", old, new}) }
	for _, test := range sampleOfTable([]struct {
		title          string
		edits          []edit
		outcome, words string
	}{
		{"before any code is written", nil, fails, "stat: 0 of 9 rules"},
		{"a right answer", statAnswer, passes, "stat: 9 of 9 rules"},
		{"a wrong size", withMistake("node.size", "len(node.blocks) * blockSize"), fails, `should be 5 bytes, "f 700". It is 6 bytes, "f 1024".`},
		{"no work at all", withMistake("return fmt", `if node != nil { return []byte("TODO"), nil }; return fmt`), fails, "Score: 0 of 100"},
		{"a missing lock", withMistake("return fmt", "fs.unlockAll(c); node = fs.readInode(c, node.at); return fmt"), fails, "broken: races"},
	}, 1) {
		t.Run(test.title, func(t *testing.T) {
			t.Parallel()
			dir := newProjectWithLab(t, manualsLab(t), test.edits)
			run{flags: []string{"-lab", "stat"}, outcome: test.outcome, says: []string{test.words}}.check(t, dir)
		})
	}
}

// Two reasons for a refusal are two faults, and one reason is one fault, whatever their words.
func TestWordsOfARefusalChangeNoMark(t *testing.T) {
	t.Parallel()
	needLong(t)
	const refusals = `if file.isDir { return "", fmt.Errorf(FIRST, c.args[0]) }
		if len(file.data) > 0 { return "", fmt.Errorf(SECOND, len(file.data)) }; if file.isDir {`
	for _, words := range [][2]string{{`"no %v"`, `"no %v"`}, {`"%q is a directory"`, `"it has 0x%x bytes"`}} {
		lab := strings.Replace(manualsLab(t), "if file.isDir {", strings.NewReplacer("FIRST", words[0], "SECOND", words[1]).Replace(refusals), 1)
		says := []string{"FAIL FS_STAT answers", "ok* a size is in bytes", "FAIL a directory has"}
		lab = lab[:strings.Index(lab, "	workloads:")] + "})\n" // whose requests would now be refused
		run{flags: []string{"-lab", "stat"}, outcome: fails, says: says}.check(t, newProjectWithLab(t, lab, statAnswer))
	}
}

// A mistake in a lab must be named, and must give no mark.
func TestErrorsInALab(t *testing.T) {
	t.Parallel()
	for _, mistake := range sampleOfTable([]struct{ title, old, new, words string }{
		{"a misspelled directive", "restart", "restrat", "neither a directive"},
		{"no semicolon", "FS_STAT /g;", "FS_STAT /g", "lacks a semicolon"},
		{"too few arguments", "FS_CREATE /d/f f", "FS_CREATE /d/f", "wrong number of arguments"},
		{"part of a block in a tree", "/d/f 1024", "/d/f 700", "part of a block"},
		{"an unknown user", "user2:", "nobody:", "is not a user"},
		{"a wrong usage", "FS_STAT path", "FS_STAT path path", "smoke test"},
		{"an unknown placeholder", "FS_STAT PATH", "FS_STAT FILE", "never answers the random request"},
		{"a tree path in a flat menu", `menu: "FS_STAT f"`, `menu: "FS_STAT /d/f"`, "is always refused"},
		{"no edition", "ed: flat,", "free: 1,", "needs an edition"},
		{"a panic that only a real answer meets", "	random:", "	invariant: func(f fileTable) error { _ = make([]int, 9)[len(f)]; return nil },\n	random:", "lab_stat.go:"},
		{"a panic in a check", "rules: []rule{", `rules: []rule{{name: "x", check: func() { panic("oh") }},`, "lab_stat.go:"},
		{"a panic in the model", "c.args[0]", "c.args[1]", "lab_stat.go:"},
	}, 1) {
		t.Run(mistake.title, func(t *testing.T) {
			t.Parallel()
			lab := manualsLab(t)
			if !strings.Contains(lab, mistake.old) {
				t.Fatalf("the manual's lab does not hold %q", mistake.old)
			}
			run{
				flags:     []string{"-lab", "stat"},
				outcome:   fails,
				says:      []string{"The lab is at fault, and not fs.go", mistake.words},
				neverSays: []string{"rules"},
			}.check(t, newProjectWithLab(t, strings.Replace(lab, mistake.old, mistake.new, 1), statAnswer))
		})
	}
}

func TestALabSetsPoints(t *testing.T) {
	t.Parallel()
	needLong(t)
	unlocked := append(slices.Clone(statAnswer), edit{"stat", "return fmt", "fs.unlockAll(c); node = fs.readInode(c, node.at); return fmt"})
	for points, words := range map[string]string{"40": "Score: 60 of 100 points", "70": "The sum must be 100"} {
		lab := strings.Replace(manualsLab(t), "rules: []rule{", "rules: []rule{{name: raceRule, points: "+points+"},", 1)
		run{flags: []string{"-lab", "stat"}, outcome: fails, says: []string{words}}.check(t, newProjectWithLab(t, lab, unlocked))
	}
}

// A lab shares a package with the checker, so a name that both declare is an error of the compiler's.
func TestAClashOfNamesShowsBothPlaces(t *testing.T) {
	t.Parallel()
	needLong(t)
	dir := newProjectWithLab(t, strings.ReplaceAll(manualsLab(t), "applyStat", "report"), statAnswer)
	says := []string{"report redeclared", "lab_stat.go:", "base_findings.go:"}
	run{flags: []string{"-lab", "stat"}, outcome: fails, says: says, neverSays: []string{"Score"}}.check(t, dir)
}
