package main

// Two students are never one row, and nothing is passed over in silence. These tests grade nothing.

import (
	"fmt"
	"regexp"
	"strings"
	"testing"
)

func TestEntriesAreBoedByStudent(t *testing.T) {
	answer, canvas := projectFile(t, "fs.go")+"var mine int\n", naming{isCanvas: true}
	byID := naming{idPattern: regexp.MustCompile("^L_(.*)_try")}
	for _, c := range []struct {
		naming
		names, want string // want has each student's name, id, lateness and number of entries
	}{
		{canvas, "a_1_5_fs.go a_1_6_a.pdf a_1_text.html a_LATE_2_7_fs-1.go a_LATE_2_link.html", "a:1:no:3 a:2:yes:2"},
		{canvas, "lee_1002_5001_fs.go ray_1003_5001_fs.go ray_1003_5001_fs.go.orig", "lee:1002:no:1 ray:1003:no:2"},
		{canvas, "LATE_anon_x7Q_553_fs.go LATE_anon_x7Q_554_a.pdf 77_8_9_a.go", "77:8:no:1 :anon_x7Q:yes:2"},
		{canvas, "thu_2_40533_9003_fs.go thu_2_40544_9004_fs.go ann_1_5_1_fs.go stray.go", ":::1 :::1 :::1 :::1"},
		{canvas, "thu_2_LATE_40533_9003_fs.go", "thu_2:40533:yes:1"},
		{naming{}, "lab_3_1001_ann.go lab_3_1002_bob.go", "asks"},
		{naming{}, "ann_1_5_fs.go ann_1_5_fs.go:Zone.Identifier bob.go bob.go~ bob.go.go", ":::2 :::2 :::1"},
		{naming{}, ".A_3_assignsubmission_file/fs.go .A_3_assignsubmission_onlinetext_/a.html", ".A:3::2"},
		{naming{}, "A_7_assignsubmission_file_a_1_2_fs.go Bo_7_assignsubmission_file_a_1_2_fs.go", "A:7::1 Bo:7::1"},
		{naming{}, ".hidden.go ann/fs.go ann/marks.csv ann.old/fs.go old/marks.csv", ":::1 :::1 :::1"},
		{byID, "L_al_try_1.txt L_al_try_1_2_fs.go L__try L__try2", ":::1 :::1 :al::2"},
	} {
		all, got := files{".DS_Store": "", "._ann_1_550_fs.go": ""}, []string(nil)
		for name := range strings.FieldsSeq(c.names) {
			if all[name] = answer; strings.HasSuffix(name, ".csv") {
				all[name] = "handin,points,status,x"
			}
		}
		d, err := readDownload(t.Context(), all.folder(t), "", c.naming)
		if err != nil {
			t.Fatal(err)
		}
		for _, h := range d.handins {
			got = append(got, fmt.Sprint(h.student, ":", h.id, ":", h.entries[0].late, ":", len(h.entries)))
		}
		if d.askForNaming(nil) != nil {
			got = []string{"asks"}
		}
		if said := d.assumptions(); strings.Join(got, " ") != c.want || !strings.Contains(said, ".DS_Store, ._ann") {
			t.Errorf("%q should give %q, and the hidden files' names, but gives %q:\n%s", c.names, c.want, got, said)
		}
	}
}
