package main

// homework -class writes a sheet and a key for each student. Whoever knows a seed can print its
// answers, so a student's seed is the id joined to a random secret, which no sheet or key shows.

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"regexp"
	"slices"
	"strings"
)

var partMarks = map[string]string{
	"request": "2 for the operation, 1 for its arguments, and 1 for the user",
	"steps":   "1 each for the locks, the reads, the order of writes and syncs, and the commit or the refusal",
	"wait":    "2 for the locks of A, 1 for whether B waits, and 1 for the locks that B then wants and holds, if any",
	"race":    "3 shared among the outcomes, and 1 for giving no other",
	"crash":   "1 for the sets of lost writes, and 3 shared among their disks",
	"damage":  "2 for the fault, and 1 each for its effect on two given requests",
	"bug": "2 for any stop in the key, 1 for its harm, and 1 for the rule.\n" +
		"If the pair is safe, 2 for saying so and 2 for the reason",
}

var (
	questionHead = regexp.MustCompile(`(?m)^Question \d \((\w+)\)\n`)
	wholeSecret  = regexp.MustCompile(`^[A-Z2-7]{26,}$`) // as rand.Text makes it
)

func (s *setter) writeForClass(ctx context.Context, j homeworkRequest, list, out string) error {
	ids, err := readClassList(list)
	if err != nil {
		return fmt.Errorf("the class list %q: %w", list, err)
	}
	folder, err := openOutFolder(out)
	if err != nil {
		return err
	}
	defer folder.Close()
	if !folder.has("secret") && !folder.has("sheets") && !folder.has("keys") {
		err = folder.write("secret", rand.Text()+"\n", 0o600)
	}
	secret, _ := folder.read("secret")
	if secret = strings.TrimSpace(secret); err != nil || !wholeSecret.MatchString(secret) {
		return cmp.Or(err, fmt.Errorf("%q is missing or damaged, so the sheets there cannot be made again; "+
			"put it back, or name another folder", folder.path("secret")))
	}
	for _, id := range ids {
		for _, name := range []string{"keys/" + id + ".txt", "sheets/" + id + ".txt"} {
			j.Seed, j.Answers = secret+"-"+id, strings.HasPrefix(name, "keys/")
			text, err := s.sheet(ctx, j)
			if err != nil {
				return err
			}
			text = forStudent(text, id, j.Answers)
			if old, _ := folder.read(name); folder.has(name) && old != text {
				err = folder.move(name, folder.oldName(name))
			}
			if err != nil {
				return err
			} else if err := folder.write(name, text, 0o666); err != nil {
				return err
			}
		}
	}
	fmt.Printf("The sheets of %s are in %s, and their keys in %s.\n",
		counted(len(ids), "student", "students"), folder.path("sheets"), folder.path("keys"))
	sheets, err := os.ReadDir(folder.path("sheets"))
	for _, sheet := range sheets {
		if id, isSheet := strings.CutSuffix(sheet.Name(), ".txt"); isSheet && !slices.Contains(ids, id) {
			fmt.Printf("%s is not in this list, and keeps the sheet and the key of an earlier run.\n", escape(id))
		}
	}
	if folder.old != "" {
		fmt.Printf("The files that differed are kept in %s.\n", folder.path(folder.old))
	}
	return err
}

// forStudent puts the id in the title, in place of any seed, and adds the part marks to a key.
func forStudent(sheet, id string, isKey bool) string {
	title, rest, _ := strings.Cut(sheet, "\n")
	if title, _, _ = strings.Cut(title, " for the seed "); isKey {
		rest = questionHead.ReplaceAllStringFunc(rest, func(head string) string {
			return head + "Part marks, out of 4:\n" + partMarks[questionHead.FindStringSubmatch(head)[1]] + ".\n"
		})
	}
	return title + ", for " + id + "\n" + rest
}

func readClassList(path string) (ids []string, err error) {
	raw, err := os.ReadFile(path)
	text, notText := decodeText(string(raw))
	if err = cmp.Or(err, notText); err != nil {
		return nil, err
	}
	lineOf := map[string]int{} // in lower case, since on a Mac Ann.txt is ann.txt
	for i, id := range strings.Split(strings.ReplaceAll(text, "\r", "\n"), "\n") {
		switch id = strings.TrimSpace(id); {
		case id == "":
			continue
		case strings.ContainsAny(id, ",;\t\"/") || id[0] == '.' || len(id) > 200:
			return nil, fmt.Errorf("line %d is %.60q, but has to be one id that can name a file, "+
				"with no other column and no quotes", i+1, id)
		case checkWord("id", id) != nil:
			return nil, fmt.Errorf("line %d: %w", i+1, checkWord("id", id))
		case lineOf[strings.ToLower(id)] != 0:
			return nil, fmt.Errorf("line %d repeats the id %q, from line %d", i+1, id, lineOf[strings.ToLower(id)])
		}
		ids, lineOf[strings.ToLower(id)] = append(ids, id), i+1
	}
	if ids == nil {
		return nil, errors.New("it holds no id")
	}
	return ids, nil
}
