package main

// Two students are never one row, and nothing is passed over in silence. These tests grade nothing.

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"regexp"
	"slices"
	"strings"
	"testing"
)

func downloadOf(t *testing.T, all files, pattern *regexp.Regexp) *download {
	d, err := readDownload(all.folder(t), "", pattern)
	if err != nil {
		t.Fatal(err)
	}
	return d
}

// Each rule names file k of student i. The first few have a right id for each student.
var namingRules = []func(i, k int, r *rand.Rand) (name, id string){
	func(i, k int, r *rand.Rand) (string, string) { // Canvas, with groups, namesakes and names that have two readings
		student := []string{"leeann", "thu_2", "fri_2", "leeann", "77", "team_2027", "obrien"}[i%7]
		file := []string{"fs.go", "1_fs.go", "20261003_notes.pdf", "2_3_b.zip"}[r.IntN(4)*min(i, 1)]
		late := []string{"", "", "LATE_"}[i%3]
		return fmt.Sprint(student, "_", late, 40100+i*7, "_", 9000300+i*5+k, "_", strings.Replace(file, ".", []string{".", "-1.", "-2."}[k], 1)), fmt.Sprint(40100 + i*7)
	},
	func(i, k int, _ *rand.Rand) (string, string) {
		return fmt.Sprint("anon_x", i, "Q_", 550+i*5+k, "_fs-", k, ".go"), fmt.Sprint("anon_x", i, "Q")
	},
	func(i, k int, _ *rand.Rand) (string, string) {
		return fmt.Sprint(". Ann O'Lee_", 2000+i, "_assignsubmission_", []string{"file/fs.go", "onlinetext_/a.html", "file_a_1_2_b.pdf"}[k]), fmt.Sprint(2000 + i)
	},
	func(i, _ int, _ *rand.Rand) (string, string) { return fmt.Sprint("cs_350_2027_s", i, ".go"), "" },
	func(i, _ int, _ *rand.Rand) (string, string) {
		return fmt.Sprint("lab_3_", 1001+i, "_s", i, ".pdf"), ""
	},
	func(i, _ int, _ *rand.Rand) (string, string) {
		return fmt.Sprint("section_", i%2, "_", 1001+i, "_s.go"), ""
	},
	func(i, _ int, _ *rand.Rand) (string, string) { return fmt.Sprint("lab_2026_3_", 1001+i, "_s.go"), "" },
	func(i, _ int, _ *rand.Rand) (string, string) {
		return fmt.Sprint([]string{"mon_1_", "tue_2_"}[i%2], 1001+i, "_fs.go"), ""
	},
	func(i, _ int, _ *rand.Rand) (string, string) {
		return fmt.Sprint([]string{"mon_1_", "tue_2_"}[i%2], 1001+i, "_s", i, ".zip"), ""
	},
	func(i, _ int, _ *rand.Rand) (string, string) { return fmt.Sprint("3_", 1001+i, "_s.go"), "" },
	func(i, _ int, _ *rand.Rand) (string, string) {
		return fmt.Sprint("lab_2026_10_", 10+i%9, "_s", i, ".go"), ""
	},
	func(i, _ int, _ *rand.Rand) (string, string) {
		return fmt.Sprintf("s%c_%d_%04d_fs.go", 'a'+i, 20261030+i%3, 900+i*37%500), ""
	},
	func(i, _ int, _ *rand.Rand) (string, string) {
		return fmt.Sprint("s", i, "@example.edu_1_rename_1_1_50101_fs.go"), ""
	},
	func(i, _ int, _ *rand.Rand) (string, string) { return "ann" + strings.Repeat(".go", i) + ".go", "" },
	func(i, _ int, _ *rand.Rand) (string, string) { return "ann" + strings.Repeat(".old", i) + "/fs.go", "" },
}

func TestLawOfOneRowEach(t *testing.T) {
	const rulesWithIDs = 3
	random := rand.New(rand.NewPCG(1, 2))
	for round := range 20 * len(namingRules) {
		rule, students := round%len(namingRules), 2+random.IntN(12)
		all, ownerOf, idOf := files{".DS_Store": "", "old/marks.csv": "handin,points,status,x"}, map[string]int{}, map[int]string{}
		for i := range students {
			for k := range 1 + random.IntN(3) {
				path, id := namingRules[rule](i, k, random)
				name, _, isFolder := strings.Cut(path, "/")
				all[path], ownerOf[name], idOf[i] = "", i, id
				if side := name + []string{":Zone.Identifier", "~", ".orig"}[random.IntN(3)]; !isFolder && strings.HasSuffix(name, ".go") && k == 1 {
					all[side], ownerOf[side] = "", i
				}
			}
		}
		if round%2 == 0 {
			all["stray.go"], ownerOf["stray.go"], students = "", -1, students+1
		}
		d, names := downloadOf(t, all, nil), slices.Sorted(maps.Keys(ownerOf))
		for _, h := range d.handins {
			owner := ownerOf[h.entries[0].base()]
			if rule < rulesWithIDs && h.id != idOf[owner] {
				t.Fatalf("%s should have the id %q, but has %q, among\n%q", h.entries[0].base(), idOf[owner], h.id, names)
			}
			for _, e := range h.entries {
				if ownerOf[e.base()] != owner {
					t.Fatalf("%s and %s are two students, but have one row, among\n%q", h.entries[0].base(), e.base(), names)
				}
			}
		}
		if said := d.assumptions(); len(d.handins) != students || !strings.HasPrefix(said, fmt.Sprint(len(names), " entries")) ||
			!strings.Contains(said, fmt.Sprint(students, " students")) || !strings.Contains(said, "marks: .DS_Store, old.") {
			t.Fatalf("there are %d students, and two entries to pass over, among\n%q\nBut the command says: %s", students, names, said)
		}
	}
}

func TestEntriesAreGroupedByStudent(t *testing.T) {
	var want, got []string
	all := files{"._ann_1_550_fs.go": "", "Thumbs.db": ""}
	for student, entries := range map[string][]string{
		"leeann|1|no|3":    {"leeann_1_550_fs.go", "leeann_1_551_2025_10_31_a_2_3_b.pdf", "leeann_1_text.html"},
		"leeann|2|yes|2":   {"leeann_LATE_2_552_fs-1.go", "leeann_LATE_2_link.html"},
		"|anon_x7Q|yes|2":  {"LATE_anon_x7Q_553_fs.go", "LATE_anon_x7Q_554_a.pdf"},
		"Ann O'Lee|3||2":   {"Ann O'Lee_3_assignsubmission_file/fs.go", "Ann O'Lee_3_assignsubmission_onlinetext_/onlinetext.html"},
		". Ann_Marie|4||2": {". Ann_Marie_4_assignsubmission_file_a_1_2_fs.go", ". Ann_Marie_4_assignsubmission_file_a.pdf"},
		"|||1":             {"lab_2025_10_31_ann.go"},
	} {
		want = append(want, student)
		for _, name := range entries {
			all[name] = ""
		}
	}
	for _, h := range downloadOf(t, all, nil).handins {
		got = append(got, fmt.Sprintf("%s|%s|%s|%d", h.student, h.id, result{handin: h}.holder().late, len(h.entries)))
	}
	slices.Sort(got)
	if slices.Sort(want); !slices.Equal(got, want) {
		t.Errorf("the name, id, lateness and number of entries of each student should be\n%q, but are\n%q", want, got)
	}
}

func TestUntidyDownloads(t *testing.T) {
	answer := projectFile(t, "fs.go") + "var mine int\n"
	for _, c := range []struct{ names, pattern, want string }{ // want has each student's id and number of entries
		{"thu_2_40533_9003_fs.go fri_2_40544_9004_fs.go", "", "40544:1 40533:1"},
		{"ann_1002_55002_1_fs.go", "", "1002:1"},
		{"ann_1_50_a.zip ann_1_50_a/fs.go bob_2_51_fs.go bob_2_text.html cy_3_link.html", "", ":1 :1 2:2 3:1"},
		{"a_LATE_7_50_fs.go a_LATE_7_51_notes.pdf b.go", "", "7:2 :1"},
		{"a_LATE_7_50_ann.go a_LATE_7_51_bob.go", "", ":1 :1"},
		{"Ann_7_assignsubmission_file/fs.go Group_7_assignsubmission_file/fs.go", "", "7:1 7:1"},
		{".hidden.go ann/fs.go ann/marks.csv", "", ":1 :1"},
		{"L3_al_attempt_1.txt L3_al_attempt_1_fs.go L3_bo_attempt_2.zip L3__attempt_3 L3__attempt_4 x", "^L3_(.*)_attempt", ":1 :1 al:2 bo:1 :1"},
	} {
		all, pattern, got := files{}, (*regexp.Regexp)(nil), []string(nil)
		for name := range strings.FieldsSeq(c.names) {
			if all[name] = answer; strings.HasSuffix(name, ".csv") {
				all[name] = "handin,points,status,x"
			}
		}
		if c.pattern != "" {
			pattern = regexp.MustCompile(c.pattern)
		}
		for _, h := range downloadOf(t, all, pattern).handins {
			got = append(got, fmt.Sprint(h.id, ":", len(h.entries)))
		}
		if strings.Join(got, " ") != c.want {
			t.Errorf("the ids and numbers of entries in %q should be %q, but are %q", c.names, c.want, got)
		}
	}
}
