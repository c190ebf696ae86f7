package main

// Two students are never one row, and nothing is passed over in silence. These tests grade nothing.

import (
	"fmt"
	"regexp"
	"strings"
	"testing"
)

func TestEntriesAreGroupedByStudent(t *testing.T) {
	answer, canvas := projectFile(t, "fs.go")+"var mine int\n", naming{isCanvas: true}
	for _, c := range []struct {
		naming
		names, want string // want has each student's name, id, lateness and number of entries
	}{
		{canvas, "lee_1_550_fs.go lee_1_551_a.pdf lee_1_text.html lee_LATE_2_552_fs-1.go lee_LATE_2_link.html", "lee:1:no:3 lee:2:yes:2"},
		{canvas, "leeann_1002_5001_fs.go raybo_1003_5001_fs.go raybo_1003_5001_fs.go.orig", "leeann:1002:no:1 raybo:1003:no:2"},
		{canvas, "LATE_anon_x7Q_553_fs.go LATE_anon_x7Q_554_a.pdf 77_8_9_a.go", "77:8:no:1 :anon_x7Q:yes:2"},
		{canvas, "thu_2_40533_9003_fs.go thu_2_40544_9004_fs.go ann_1_5_1_fs.go stray.go", ":::1 :::1 :::1 :::1"},
		{canvas, "thu_2_LATE_40533_9003_fs.go", "thu_2:40533:yes:1"},
		{naming{}, "lab_3_1001_ann.go lab_3_1002_bob.go", "asks"},
		{naming{}, "ann_1_5_fs.go ann_1_5_fs.go:Zone.Identifier bob.go bob.go~ bob.go.go", ":::2 :::2 :::1"},
		{naming{}, ".A_3_assignsubmission_file/fs.go .A_3_assignsubmission_onlinetext_/a.html", ".A:3::2"},
		{naming{}, "A_7_assignsubmission_file_a_1_2_fs.go Group_7_assignsubmission_file_a_1_2_fs.go", "A:7::1 Group:7::1"},
		{naming{}, ".hidden.go ann/fs.go ann/marks.csv ann.old/fs.go old/marks.csv", ":::1 :::1 :::1"},
		{naming{idPattern: regexp.MustCompile("^L_(.*)_try")}, "L_al_try_1.txt L_al_try_1_2_fs.go L__try_3 L__try_4", ":::1 :::1 :al::2"},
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
			got = append(got, fmt.Sprint(h.student, ":", h.id, ":", result{handin: h}.holder().late, ":", len(h.entries)))
		}
		if d.askForNaming(nil) != nil {
			got = []string{"asks"}
		}
		if said := d.assumptions(); strings.Join(got, " ") != c.want || !strings.Contains(said, "marks: .DS_Store, ._ann") {
			t.Errorf("%q should give %q, and the hidden files' names, but gives %q:\n%s", c.names, c.want, got, said)
		}
	}
}
