//go:build checker

package main

import (
	"cmp"
	"encoding/binary"
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
)

// ---- Labs ------------------------------------------------------------------
//
// A lab is graded in two halves. First requests run one at a time, against the
// rules as refusalOf states them. Then the checker tries the lab's trials.

type gradedLab struct {
	op       string // the new request, if there is one
	hasQuota bool
	lessons  []labLesson
	wander   []string // requests to make at random: U is a user, P a path and N a name
	trials   []trial
}

// A labLesson is a list of requests that puts one rule to the test, on a new disk.
// It is written for a tree. If it suits both editions, the flat one leaves out
// the directory /d, the leading slashes and the types. Besides requests there are
//
//	restart        mount the disk again
//	fill 2         fill the disk, but for 2 blocks
//	litter         put the name x in the root's unused entries, which stay unused
//	add 8 /d/n     create the files /d/n0 to /d/n7
//	full: REQUEST  there is no room, so this must be refused
//	may: REQUEST   there may be no room, so this may be refused
type labLesson struct {
	only         *edition
	rule, script string
}

const gradedQuota = 4

// refusalOf returns the rule by which a request must be refused. If there is none,
// it changes files as the request should.
func (files storedFiles) refusalOf(ed *edition, request string, hasQuota bool) (rule string) {
	user, request := splitUser(request)
	text, data, _ := strings.Cut(request, "|")
	words := strings.Split(text, " ")
	op, arguments := words[0], map[string]int{"FS_DELETE": 1, "FS_READALL": 1, "FS_TRUNCATE": 1, "FS_CREATE": map[*edition]int{flat: 1}[ed]}
	if len(words)-1 != cmp.Or(arguments[op], 2) {
		return "it has the wrong number of arguments"
	}
	path, last := words[1], words[len(words)-1]
	if op == "FS_CREATE" {
		if rule = files.unfitForNew(ed, user, path); rule == "" {
			files[path] = storedFile{owner: user, isDir: ed == tree && last == "d"}
		}
		return rule
	}
	file, exists := files[path]
	switch {
	case !exists:
		return "the path must exist"
	case file.owner != user:
		return "the path is another user's"
	case file.isDir && op != "FS_DELETE" && op != "FS_RENAME":
		return "the path is a directory"
	}
	switch op {
	case "FS_APPEND", "FS_WRITEBLOCK":
		offset := len(file.data)
		if n, _ := strconv.Atoi(last); op == "FS_WRITEBLOCK" {
			offset = n * blockSize
		}
		if offset > len(file.data) || offset+len(data) > maxFileSize {
			return "that is past the end of the file, or of the largest file"
		}
		held, old := files.guestBlocks(), blocksFor(len(file.data))
		file.data = file.data[:offset] + data + file.data[min(len(file.data), offset+len(data)):]
		if more := blocksFor(len(file.data)) - old; hasQuota && user == "guest" && held+more > gradedQuota {
			return fmt.Sprintf("guest's files may hold %d data blocks, and they hold %d, and this needs %d more", gradedQuota, held, more)
		}
		files[path] = file
	case "FS_TRUNCATE":
		files[path] = storedFile{owner: user}
	case "FS_DELETE":
		if len(files.under(path)) > 1 && file.isDir {
			return "the directory is not empty"
		}
		delete(files, path)
	case "FS_RENAME", "FS_MOVE":
		if op == "FS_RENAME" && ed == tree {
			if strings.Contains(last, "/") {
				return "a name in a tree may not hold a slash"
			}
			last = path[:strings.LastIndex(path, "/")+1] + last
		}
		if rule = files.unfitForNew(ed, user, last); rule == "" {
			for _, old := range files.under(path) {
				files[last+old[len(path):]] = files[old]
				delete(files, old)
			}
		}
	}
	return rule
}

var legalPaths = map[*edition]*regexp.Regexp{flat: regexp.MustCompile(`^\S{1,11}$`), tree: regexp.MustCompile(`^(/[^/\s]{1,59})+$`)}

// unfitForNew returns the rule, if any, by which user cannot have a new file at path.
func (files storedFiles) unfitForNew(ed *edition, user, path string) (rule string) {
	if !legalPaths[ed].MatchString(path) || len(path) > maxPath {
		return "the new name or path is not legal"
	}
	if parent := path[:max(strings.LastIndex(path, "/"), 0)]; ed == tree && parent != "" {
		if !files[parent].isDir {
			return "the new path must be in a directory that exists"
		} else if files[parent].owner != user {
			return "the new path is in another user's directory"
		}
	}
	if _, taken := files[path]; taken {
		return "the new name is taken"
	}
	return ""
}

// under returns path and, if it is a directory, all that is in it.
func (files storedFiles) under(path string) (paths []string) {
	for other := range files {
		if other == path || files[path].isDir && strings.HasPrefix(other, path+"/") {
			paths = append(paths, other)
		}
	}
	return paths
}

func (files storedFiles) guestBlocks() (n int) {
	for _, file := range files {
		if file.owner == "guest" {
			n += blocksFor(len(file.data))
		}
	}
	return n
}

// crowd is a preparation that creates n files.
func crowd(ed *edition, n int, prefix string) (list string) {
	for i := range n {
		list += createOf(ed, prefix+strconv.Itoa(i)) + ";"
	}
	return list
}

func longName(n int) string { return strings.Repeat("n", n) }

var gradedLabs = map[string]gradedLab{
	"truncate": {
		op: "FS_TRUNCATE",
		lessons: []labLesson{
			{nil, "FS_TRUNCATE empties a file and frees its blocks", `FS_CREATE /d/f f; FS_APPEND /d/f 512; FS_TRUNCATE /d/f; FS_TRUNCATE /d/f;
				FS_APPEND /d/f 63488; FS_TRUNCATE /d/f; FS_APPEND /d/f 1024; restart; FS_TRUNCATE /d/f; FS_DELETE /d/f`},
			{flat, "a block that is partly full is freed too", "FS_CREATE f; FS_APPEND f 1; FS_TRUNCATE f; FS_APPEND f 700; FS_TRUNCATE f; FS_APPEND f 1"},
			{nil, "only the user's own file can be truncated", `FS_CREATE /f f; FS_APPEND /f 512; user2: FS_TRUNCATE /f; FS_TRUNCATE /g; FS_TRUNCATE /f/g;
				FS_TRUNCATE; FS_TRUNCATE /f 0; user2: FS_CREATE /g f; user2: FS_APPEND /g 512; FS_TRUNCATE /g; user2: FS_TRUNCATE /g`},
			{tree, "a directory is refused", "FS_TRUNCATE /d; FS_CREATE /d/f f; FS_TRUNCATE /d; FS_TRUNCATE /; user2: FS_TRUNCATE /d/f"},
			{nil, "truncating needs no free block", "add 40 /d/n; FS_APPEND /d/n39 1024; fill 0; FS_TRUNCATE /d/n39; FS_APPEND /d/n0 1024; full: FS_APPEND /d/n39 512"},
		},
		wander: []string{"U: FS_TRUNCATE P"},
		trials: []trial{
			{ed: tree, preparation: treeScene + "FS_APPEND /d/f 512", free: roomyDisk, menu: "FS_TRUNCATE /d/f; FS_TRUNCATE /d/g; FS_TRUNCATE /s/x", others: treeMenu,
				triples: []string{"FS_TRUNCATE /d/f; FS_READALL /d/f; FS_APPEND /d/g 512", "FS_TRUNCATE /d/f; FS_DELETE /d/f; FS_LIST /d"}},
			{ed: tree, preparation: treeScene, free: 0, menu: "FS_TRUNCATE /d/f", others: treeMenu},
			{ed: flat, preparation: flatScene + "FS_APPEND f 1000", free: roomyDisk, menu: "FS_TRUNCATE f; FS_TRUNCATE g", others: flatMenu},
			{ed: flat, preparation: flatScene, free: 0, menu: "FS_TRUNCATE f", others: flatMenu},
		},
	},
	"rename": {
		op: "FS_RENAME",
		lessons: []labLesson{
			{nil, "FS_RENAME changes a name and nothing else", `FS_CREATE /d/longname f; FS_APPEND /d/longname 1024; FS_RENAME /d/longname g; FS_READALL /d/longname;
				FS_APPEND /d/g 512; restart; FS_RENAME /d/g longer; FS_CREATE /d/g f; FS_RENAME /d/g d; FS_DELETE /d/longer`},
			{tree, "a directory can be renamed, with all that is in it", "FS_CREATE /d/c d; FS_CREATE /d/c/f f; FS_RENAME /d e; FS_RENAME /e/c e; FS_READALL /e/e/f"},
			{nil, "the name in an unused entry means nothing", "litter; FS_RENAME /x y; FS_RENAME /d x"},
			{nil, "a name is refused if it is taken, even by the file itself, and not if it is only alike", `FS_CREATE /f f; FS_CREATE /g f; FS_RENAME /f g; FS_RENAME /g f; FS_RENAME /f f;
				FS_RENAME /f d; user2: FS_CREATE /h f; FS_RENAME /f h; FS_RENAME /f G`},
			{nil, "only the user's own file or directory can be renamed", `FS_CREATE /f f; user2: FS_RENAME /f g; user2: FS_RENAME /d g; FS_CREATE /d/h f;
				user2: FS_RENAME /d/h g; FS_RENAME /no g; FS_RENAME /f/x g; FS_RENAME / g; user2: FS_CREATE /u f; user2: FS_RENAME /u v`},
			{nil, "an illegal name is refused, and any legal one is not", "FS_CREATE /f f; FS_RENAME /f; FS_RENAME /f EMPTY; FS_RENAME /f a b; FS_RENAME /f aTABb; FS_RENAME /f " +
				longName(60) + "; FS_RENAME /f ..; FS_RENAME /.. " + longName(11) + "; FS_RENAME /" + longName(11) + " " + longName(12)},
			{tree, "a name in a tree has up to 59 bytes, and no slash", "FS_CREATE /f f; FS_RENAME /f d/g; FS_RENAME /f /g; FS_RENAME /f g/; FS_RENAME /f " + longName(59)},
			{flat, "a flat name may hold a slash", "FS_CREATE f; FS_RENAME f a/b; FS_RENAME a/b /"},
			{nil, "a directory may have several blocks", `add 65 /d/n; FS_RENAME /d/n0 n64; FS_RENAME /d/n64 n0; FS_DELETE /d/n1; FS_RENAME /d/n2 n40; FS_RENAME /d/n40 a;
				FS_RENAME /d/n64 b; FS_RENAME /d/n3 c`},
			{nil, "renaming needs no free block", "add 32 /d/n; fill 0; FS_RENAME /d/n0 a; FS_RENAME /d/n31 b"},
			{tree, "renaming needs no free entry", "add 992 /d/n; FS_RENAME /d/n500 a"},
		},
		wander: []string{"U: FS_RENAME P N", "U: FS_RENAME P N"},
		trials: []trial{
			{ed: tree, preparation: treeScene, free: roomyDisk, menu: "FS_RENAME /d/f h; FS_RENAME /d/g h; FS_RENAME /d/g f; FS_RENAME /s/x y; FS_RENAME /d h; FS_RENAME /e h",
				others: treeMenu + "FS_DELETE /d", triples: []string{"FS_RENAME /d/f h; FS_READALL /d/f; FS_DELETE /d/h", "FS_RENAME /d/f h; FS_LIST /d; FS_CREATE /h f"}},
			{ed: flat, preparation: flatScene, free: roomyDisk, menu: "FS_RENAME f h; FS_RENAME g h; FS_RENAME g f", others: flatMenu},
			{ed: tree, preparation: crowd(tree, 9, "n") + "FS_DELETE /n1", free: roomyDisk, menu: "FS_RENAME /n8 h; FS_RENAME /n0 h", others: "FS_RENAME /n8 n0; FS_CREATE /n8 f"},
			{ed: tree, preparation: crowd(tree, 8, "n"), free: roomyDisk, menu: "FS_RENAME /n0 h"},
			{ed: flat, preparation: crowd(flat, 33, "n") + "FS_DELETE n1", free: roomyDisk, menu: "FS_RENAME n32 h; FS_RENAME n0 h", others: "FS_RENAME n32 n0"},
		},
	},
	"quota": {
		hasQuota: true,
		lessons: []labLesson{
			{nil, "guest's files may hold 4 data blocks", "guest: FS_CREATE /f f; guest: FS_APPEND /f 2560; guest: FS_APPEND /f 2048; guest: FS_APPEND /f 512"},
			{nil, "the count survives a restart", "guest: FS_CREATE /f f; guest: FS_APPEND /f 1536; restart; guest: FS_APPEND /f 1024; guest: FS_APPEND /f 512"},
			{nil, "the limit is for all of guest's files together, and a refusal costs nothing", `guest: FS_CREATE /f f; guest: FS_CREATE /g f; guest: FS_APPEND /f 1536;
				guest: FS_APPEND /g 1024; guest: FS_APPEND /f 63488; FS_APPEND /f 512; guest: FS_APPEND /g 512; guest: FS_APPEND /f 512`},
			{flat, "blocks count, and not bytes", `guest: FS_CREATE f; guest: FS_CREATE g; guest: FS_APPEND f 1; guest: FS_APPEND f 1; guest: FS_APPEND g 1025; guest: FS_APPEND f 511;
				guest: FS_APPEND f 510; restart; guest: FS_APPEND f 1; guest: FS_APPEND g 511; guest: FS_DELETE f; guest: FS_APPEND g 1; guest: FS_DELETE g;
				guest: FS_CREATE f; guest: FS_APPEND f 2049; guest: FS_APPEND f 2048`},
			{tree, "FS_WRITEBLOCK counts when it adds a block, and only then", `guest: FS_CREATE /f f; guest: FS_APPEND /f 1536; guest: FS_WRITEBLOCK /f 0; guest: FS_WRITEBLOCK /f 3;
				guest: FS_WRITEBLOCK /f 4; guest: FS_WRITEBLOCK /f 3`},
			{nil, "other users have no limit, and do not affect guest's", `FS_CREATE /u f; FS_APPEND /u 5120; guest: FS_CREATE /f f; restart; guest: FS_APPEND /f 2048;
				FS_APPEND /u 5120; guest2: FS_CREATE /v f; guest2: FS_APPEND /v 5120; FS_DELETE /u; FS_DELETE /f; guest: FS_DELETE /v; guest: FS_APPEND /f 512`},
			{nil, "a delete gives back the file's data blocks, and no more", `guest: FS_CREATE /f f; guest: FS_CREATE /g f; guest: FS_APPEND /f 1024; guest: FS_APPEND /g 1024;
				guest: FS_DELETE /f; guest: FS_APPEND /g 1536; guest: FS_APPEND /g 1024; guest: FS_CREATE /f f; guest: FS_DELETE /f; guest: FS_APPEND /g 512`},
			{tree, "inodes and directories are free, and a restart changes nothing", `guest: FS_CREATE /g d; guest: FS_CREATE /g/c d; guest: FS_CREATE /g/c/f f; guest: add 20 /g/n;
				guest: FS_APPEND /g/c/f 1536; restart; guest: FS_APPEND /g/n0 1024; guest: FS_APPEND /g/n0 512; guest: FS_CREATE /g/e d; guest: FS_CREATE /g/e/f f;
				guest: FS_DELETE /g/e; guest: FS_DELETE /g/e/f; guest: FS_DELETE /g/e; guest: FS_APPEND /g/n1 512; restart; guest: FS_DELETE /g/c/f; guest: FS_APPEND /g/n1 1536`},
			{nil, "a request that finds the disk full costs nothing", `guest: FS_CREATE /f f; FS_CREATE /u f; FS_APPEND /u 2560; fill 1; full: guest: FS_APPEND /f 1024; FS_DELETE /u;
				guest: FS_APPEND /f 2048; guest: FS_APPEND /f 512`},
		},
		wander: []string{"guest: FS_APPEND P 512", "guest: FS_DELETE P"},
		trials: []trial{
			quotaTrial(tree, 3, roomyDisk), quotaTrial(tree, 2, 1), quotaTrial(tree, 4, 1),
			quotaTrial(flat, 3, roomyDisk), quotaTrial(flat, 2, 1), quotaTrial(flat, 4, 1),
		},
	},
	"move": {
		op: "FS_MOVE",
		lessons: []labLesson{
			{tree, "FS_MOVE gives a file a new path, and changes nothing else", `FS_CREATE /e d; FS_CREATE /d/f f; FS_CREATE /d/g f; FS_APPEND /d/f 1024; FS_MOVE /d/f /e/h;
				FS_READALL /d/f; FS_APPEND /e/h 512; FS_MOVE /e/h /e/f; FS_MOVE /e/f /f; FS_DELETE /e; FS_CREATE /d/c d; FS_MOVE /f /d/c/f; restart; FS_MOVE /d/c/f /d/f;
				FS_MOVE /d/g /d/c/g; FS_MOVE /d/f /f; FS_MOVE /f /g; FS_DELETE /g; FS_CREATE /e d; FS_CREATE /e/c d; FS_MOVE /d/c/g /e/c/g; FS_DELETE /d/c; FS_DELETE /d`},
			{tree, "the new path must be legal, must not exist, and must be in a directory that does", `FS_CREATE /d/f f; FS_CREATE /d/g f; FS_CREATE /h f; FS_MOVE /d/f /d/g;
				FS_MOVE /d/f /h; FS_MOVE /h /d/f; FS_MOVE /d/f /d/f; FS_MOVE /h /d; FS_MOVE /d/f /no/f; FS_MOVE /d/f /h/f; FS_MOVE /d/f /d/f/x; FS_MOVE /d/f /d/g/x;
				FS_MOVE /h /h/x/y; FS_MOVE /h/x /h/y; FS_MOVE /h/x /x; FS_MOVE /no /x; FS_MOVE /no/f /x; FS_MOVE /h /; FS_MOVE /h x; FS_MOVE /h /d/; FS_MOVE /h /aTABb; FS_MOVE /h;
				FS_MOVE /h /x /y; FS_MOVE /h /` + longName(60) + "; FS_MOVE /h /d/" + longName(59)},
			{tree, "a directory is refused", "FS_CREATE /e d; FS_MOVE /e /d/e; FS_MOVE /e /f; FS_MOVE /d /d/d; FS_MOVE / /d/r; FS_CREATE /d/c d; FS_MOVE /d /d/c/d; FS_MOVE /d/c /c"},
			{tree, "the file and both directories must be the user's", `FS_CREATE /f f; FS_CREATE /d/g f; user2: FS_CREATE /u d; user2: FS_CREATE /u/c d; user2: FS_CREATE /v f;
				user2: FS_MOVE /f /g; user2: FS_MOVE /f /u/f; user2: FS_MOVE /d/g /u/g; FS_MOVE /f /u/f; FS_MOVE /d/g /u/c/g; FS_MOVE /f /v; user2: FS_MOVE /v /u/v`},
			{tree, "directories may have several blocks, and they grow and shrink", `FS_CREATE /e d; add 8 /e/n; add 17 /d/n; FS_MOVE /d/n16 /e/n7; FS_MOVE /d/n16 /e/a; FS_MOVE /d/n0 /d/a;
				FS_MOVE /e/a /d/b; FS_MOVE /e/n0 /e/b; FS_DELETE /d/n1; FS_MOVE /d/n2 /d/n15; FS_MOVE /d/b /d/c; FS_MOVE /d/n9 /d/e; add 6 /n; FS_MOVE /d/n3 /a; FS_MOVE /a /e/a`},
			{tree, "a block that holds a log is never given to a file", "FS_CREATE /d/f f; FS_CREATE /d/g f; FS_MOVE /d/f /f; restart; fill 0; FS_MOVE /f /d/f; restart; FS_MOVE /d/g /d/h"},
			{tree, "the name in an unused entry means nothing", "FS_CREATE /d/f f; litter; FS_MOVE /x /y; FS_MOVE /d/f /x"},
			{tree, "a move needs no free block, unless a directory has to grow", `FS_CREATE /e d; FS_CREATE /s d; FS_CREATE /s/x f; add 3 /d/n; fill 0; full: FS_MOVE /d/n0 /e/f;
				FS_MOVE /d/n0 /s/f; FS_MOVE /d/n1 /d/f; may: FS_MOVE /s/x /e/x; FS_DELETE /d/n2; FS_MOVE /s/f /e/f; restart; FS_MOVE /e/f /d/g`},
			{flat, "a flat image works as before, and refuses a move or renames", "FS_CREATE f; FS_APPEND f 700; may: FS_MOVE f g; restart; FS_CREATE h; FS_DELETE d"},
			{tree, "a full directory is refused, but only if it has no unused entry", "add 992 /d/n; FS_CREATE /f f; full: FS_MOVE /f /d/f; may: FS_MOVE /d/n0 /d/a; FS_MOVE /d/n1 /g; FS_MOVE /f /d/f"},
		},
		wander: []string{"U: FS_MOVE P P", "U: FS_MOVE P P", "U: FS_MOVE P P"},
		trials: []trial{
			{ed: tree, preparation: moveScene, free: roomyDisk,
				menu: `FS_MOVE /d/f /s/f; FS_MOVE /s/x /d/x; FS_MOVE /d/f /e/x; FS_MOVE /s/x /e/x; FS_MOVE /d/f /d/c/f; FS_MOVE /d/c/y /d/y;
					FS_MOVE /d/f /d/h; FS_MOVE /r /d/c/r; FS_MOVE /d/f /h`,
				others: `FS_APPEND /d/f 512; FS_CREATE /d/h f; FS_CREATE /e/x f; FS_CREATE /h f; FS_DELETE /d/f; FS_DELETE /s/x; FS_DELETE /s; FS_DELETE /e;
					FS_DELETE /d/c; FS_DELETE /d; FS_LIST /d`,
				triples: []string{"FS_MOVE /d/f /s/f; FS_LIST /d; FS_CREATE /h f", "FS_MOVE /s/x /d/x; FS_READALL /s/x; FS_READALL /d/x"}},
			{ed: tree, preparation: moveScene, free: 1, menu: "FS_MOVE /d/f /e/f", others: "FS_APPEND /d/f 512; FS_CREATE /s/h f"},
			{ed: tree, preparation: "FS_CREATE /d d; FS_CREATE /d/f f;" + crowd(tree, 7, "n"), free: roomyDisk, menu: "FS_MOVE /d/f /f; FS_MOVE /n0 /h"},
			{ed: tree, preparation: "FS_CREATE /d d;" + crowd(tree, 8, "n") + "FS_DELETE /n1", free: roomyDisk, menu: "FS_MOVE /n7 /d/f; FS_MOVE /n7 /h"},
			{ed: tree, preparation: "FS_CREATE /s d; FS_CREATE /d d; FS_CREATE /d/f f; FS_CREATE /d/g f; FS_APPEND /d/g 512; FS_CREATE /s/x f", free: roomyDisk,
				menu: "FS_MOVE /d/f /s/f", others: "FS_MOVE /d/g /d/f; FS_MOVE /s/x /d/f; FS_MOVE /s/f /d/f; FS_CREATE /d/f f; FS_DELETE /s/f"},
			{ed: tree, preparation: farScene, free: roomyDisk, menu: strings.ReplaceAll("FS_MOVE /La/Lf /Lb/Lg; FS_MOVE /Lb/Lx /La/Lx", "L", longName(58))},
		},
	},
}

// Here /d/c has a lower inode than /d, so locking in order of number can deadlock.
const moveScene = `FS_CREATE /r f; FS_CREATE /d d; FS_DELETE /r; FS_CREATE /d/c d; FS_CREATE /d/c/y f; FS_CREATE /d/f f; FS_APPEND /d/f 512;
	FS_CREATE /e d; FS_CREATE /s d; FS_CREATE /s/x f; FS_CREATE /r f`

// Here names are as long as can be, and block numbers do not fit in a byte.
var farScene = strings.ReplaceAll(`FS_CREATE /p f; FS_APPEND /p 63488; FS_CREATE /q f; FS_APPEND /q 63488; FS_CREATE /r f; FS_APPEND /r 63488;
	FS_CREATE /La d; FS_CREATE /Lb d; FS_CREATE /La/Lf f; FS_CREATE /La/g f; FS_CREATE /Lb/Lx f; FS_DELETE /p; FS_DELETE /q; FS_DELETE /r`, "/L", "/"+longName(58))

// quotaTrial starts with guest holding some blocks. Its probes find how many are left.
func quotaTrial(ed *edition, held, free int) trial {
	spell := func(list string) string { return spelledFor(ed, list) }
	tr := trial{
		ed: ed, free: free,
		preparation: spell(fmt.Sprint(`guest: FS_CREATE /d d; guest: FS_CREATE /d/f f; guest: FS_APPEND /d/f 512; guest: FS_CREATE /g f; guest: FS_CREATE /p f;
			FS_CREATE /u f; FS_APPEND /u 512; guest: FS_APPEND /g `, (held-1)*blockSize)),
		menu:       spell("guest: FS_APPEND /d/f 512; guest: FS_APPEND /g 512; guest: FS_APPEND /g 1024; guest: FS_DELETE /d/f; guest: FS_DELETE /g"),
		others:     spell("FS_APPEND /u 512; FS_DELETE /u; guest: FS_CREATE /d/h f; guest: FS_LIST /g"),
		moreProbes: spell(strings.Repeat("guest: FS_APPEND /p 512;", gradedQuota+1)),
	}
	if ed == tree {
		tr.menu += "; guest: FS_WRITEBLOCK /d/f 1"
	}
	return tr
}

// spelledFor turns requests for a tree into flat ones, if ed is flat.
func spelledFor(ed *edition, list string) string {
	if ed == tree {
		return list
	}
	list = regexp.MustCompile(`(FS_CREATE \S+) [fd]\b`).ReplaceAllString(list, "$1")
	return regexp.MustCompile(` (/d)?/([^\s;])`).ReplaceAllString(list, " $2")
}

// An examiner makes requests one at a time, and holds them against the rules.
type examiner struct {
	*world
	lab   gradedLab
	want  storedFiles
	rule  string
	asked []string
}

func (e *examiner) fail(format string, args ...any) {
	const recent = 15
	if len(e.asked) > recent {
		e.asked = append([]string{"..."}, e.asked[len(e.asked)-recent:]...)
	}
	announce(false, fmt.Sprintf("This rule is broken: %s.\n\n%sOn a %s disk, one request at a time:\n  %s\n\n%s",
		e.rule, e.prologue, e.ed.name, strings.Join(e.asked, "\n  "), fmt.Sprintf(format, args...)))
}

// ask makes a request. Room is "full" or "may", as in a labLesson, or else "".
func (e *examiner) ask(text, room string) {
	request := text + "|" + string(noise()[len(e.asked):][:dataSize(text)])
	th, rule := e.askAlone(request), "there is no room for it"
	e.asked = append(e.asked, strings.ReplaceAll(text, "\t", `\t`)+"  "+cmp.Or(strings.Split(th.ending(), " with ")[0], "does not finish"))
	if room == "" || room == "may" && th.reason == nil {
		rule = e.want.refusalOf(e.ed, request, e.lab.hasQuota)
	}
	isNew := e.lab.op != "" && strings.Contains(text, e.lab.op)
	switch _, inForms := forms[e.lab.op]; {
	case e.harm != "":
		e.fail("%s", e.harm)
	case isNew && rule == "" && th.reason != nil && !inForms:
		announce(false, "fs.go does not know "+e.lab.op+" yet. It needs a line in forms, a case in operate, and an operation.")
	case isNew && th.steps == 0 && th.reason == nil:
		announce(false, e.lab.op+" is answered, but does nothing yet. It needs a case in operate, and an operation.")
	case e.lab.hasQuota && th.reason == nil && rule != "" && e.rule == e.lab.lessons[0].rule:
		e.fail("There is no quota yet, or it has a hole. That should be refused: %s.", rule)
	case th.reason == nil && rule != "":
		e.fail("That should be refused: %s.", rule)
	case th.reason != nil && rule == "":
		e.fail("That should be answered.")
	}
}

// inspect checks the files that a restart would find, and the free list.
func (e *examiner) inspect() {
	restarted, got := e.restart(e.disk)
	if restarted.harm != "" {
		e.fail("After that, %s", restarted.harm)
	}
	describe := func(files storedFiles, path string) string {
		if file, ok := files[path]; !ok {
			return "nothing"
		} else if file.isDir {
			return file.owner + "'s directory"
		} else {
			return fmt.Sprintf("%s's file of %d bytes", file.owner, len(file.data))
		}
	}
	if wrong := differences(got, e.want); wrong != nil {
		should, is := describe(e.want, wrong[0]), describe(got, wrong[0])
		if is == should {
			is = "that long, but has other bytes, as if one of its blocks had been put to another use"
		}
		e.fail("After that and a restart, %q should be %s.\nIt is %s.", wrong[0], should, is)
	}
	if fault := freeListFault(&e.s.fs.free.used, &restarted.s.fs.free.used); fault != "" {
		e.fail("After that, %s", fault)
	}
}

// fill fills the disk with user1's files, until the server refuses. It counts no
// blocks, since a lab may keep some for itself.
func (e *examiner) fill(leave int) {
	try := func(request string) bool {
		th := e.askAlone(request)
		if e.harm != "" {
			e.fail("While filling the disk, %s", e.harm)
		}
		return th.reason == nil && e.want.refusalOf(e.ed, request, false) == ""
	}
	appendOf := func(name string, blocks int) string { return extendOf(e.ed, name, text(blocks*blockSize)) }
	for i := range 34 {
		try(createOf(e.ed, fmt.Sprint("fill", i)))
	}
	if leave > 0 {
		try(appendOf("fill33", leave-1))
	}
	for i := range 33 {
		for blocks := maxFileBlocks; blocks > 0; blocks /= 2 {
			for try(appendOf(fmt.Sprint("fill", i), blocks)) {
			}
		}
	}
	if _, reached, _ := e.disk.files(); slices.Contains(reached[:firstLabBlock], false) {
		e.fail("Then user1 tries to fill the disk, but is refused while blocks are free.")
	}
	if leave > 0 {
		try("FS_DELETE " + pathOf(e.ed, "fill33"))
	}
}

func (e *examiner) litter() {
	at, size := blockNum(binary.LittleEndian.Uint32([]byte(e.disk.block(rootBlock)[16:]))), e.ed.maxName+5
	block := []byte(e.disk.block(at))
	for entry := range slices.Chunk(block, size) {
		if binary.LittleEndian.Uint32(entry[size-4:]) == 0 {
			copy(entry, "x\x00")
		}
	}
	e.disk.WriteAt(block, int64(at)*blockSize)
	e.world, _ = e.restart(e.disk)
}

// follow carries out a labLesson's script.
func (e *examiner) follow(script string) {
	for _, line := range requestsIn(spelledFor(e.ed, script)) {
		user, command := splitUser(line)
		verb, n, prefix, asked := "", 0, "", e.asked
		fmt.Sscan(command, &verb, &n, &prefix)
		line = strings.NewReplacer("EMPTY", "", "TAB", "\t").Replace(line)
		switch {
		case user == "full" || user == "may":
			e.ask(command, user)
		case verb == "restart":
			e.world, _ = e.restart(e.disk)
			e.asked = append(asked, "(the server restarts)")
		case verb == "litter":
			e.litter()
			e.asked = append(asked, "(the name x is left in the root's unused entries, as a server in C might leave it)")
		case verb == "fill":
			e.fill(n)
			e.asked = append(asked, fmt.Sprintf("(user1 fills the disk, but for %d blocks)", n))
		case verb == "add":
			for _, request := range requestsIn(crowd(e.ed, n, strings.TrimPrefix(prefix, "/"))) {
				e.ask(user+": "+request, "")
			}
			e.asked = append(asked, fmt.Sprintf("(%s creates %s0 to %[2]s%d)", user, prefix, n-1))
		default:
			e.ask(line, "")
		}
		e.inspect()
	}
}

// wanderings is a script of random requests, on more names than fit in one block
// of a directory. Most paths are ones that earlier requests have made.
func wanderings(ed *edition, lab gradedLab, seed uint64) (script string) {
	rng, files := rand.New(rand.NewPCG(seed, 2)), storedFiles{}
	pick := func(choices ...string) string { return choices[rng.IntN(len(choices))] }
	name := func() string { return strconv.Itoa(rng.IntN(map[*edition]int{flat: 60, tree: 14}[ed])) }
	menu := append([]string{"U: FS_CREATE P f", "U: FS_CREATE P f", "U: FS_CREATE P f", "U: FS_DELETE P", "U: FS_APPEND P 512", "U: FS_APPEND P S"}, lab.wander...)
	if ed == tree {
		menu = append(menu, "U: FS_CREATE P d", "U: FS_WRITEBLOCK P 1")
	}
	other := map[bool]string{true: "guest", false: "user2"}[lab.hasQuota] // only that lab minds whether guest is limited
	for range 300 {
		words, user := strings.Fields(pick(menu...)), pick("user1", "user1", other)
		for i, word := range words {
			switch word {
			case "N":
				words[i] = name()
			case "S":
				words[i] = strconv.Itoa((1 + rng.IntN(1100/ed.sizeUnit)) * ed.sizeUnit)
			case "P":
				words[i] = "/" + name()
				if old := pick(append(slices.Sorted(maps.Keys(files)), "")...); old != "" && rng.IntN(4) > 0 {
					if words[1] != "FS_CREATE" && i == 2 {
						words[i] = "/" + strings.TrimPrefix(old, "/")
					} else if ed == tree && files[old].isDir {
						words[i] = old + words[i]
					}
					if i == 2 && rng.IntN(8) > 0 {
						user = files[old].owner
					}
				}
			}
		}
		request := strings.Replace(strings.Join(words, " "), "U:", user+":", 1)
		files.refusalOf(ed, spelledFor(ed, request), false)
		script += request + ";" + pick("restart;", "", "", "", "", "", "", "", "", "", "", "", "", "", "", "")
	}
	return script
}

func (lab gradedLab) examine(lesson labLesson) {
	for _, ed := range []*edition{tree, flat} {
		if cmp.Or(lesson.only, ed) == ed {
			e := &examiner{world: newScene(ed, "", roomyDisk).play(nil), lab: lab, want: storedFiles{}, rule: lesson.rule}
			e.follow("FS_CREATE /d d;" + lesson.script)
		}
	}
}

// examineSequel looks for what a crash has left behind, such as a log that is
// replayed again. It deletes everything, or first reuses the interrupted paths.
func (lab gradedLab) examineSequel(sc *scene) {
	user, request := splitUser(sc.cutShort)
	reuse := ""
	for _, path := range regexp.MustCompile(` /\S+`).FindAllString(request, -1) {
		reuse += user + ": FS_CREATE" + path + " f;"
	}
	for _, script := range slices.Compact([]string{"", reuse}) {
		w, files := sc.restart(sc.start)
		e := &examiner{world: w, lab: lab, want: files, rule: "after a crash and a mount, requests work as before"}
		e.follow(script)
		for _, path := range slices.Backward(slices.Sorted(maps.Keys(files))) {
			e.follow(files[path].owner + ": FS_DELETE " + path)
		}
	}
}

func (lab gradedLab) examineAtRandom(editions ...*edition) {
	for _, ed := range editions {
		for seed := range uint64(3) {
			lab.examine(labLesson{ed, "every request keeps the rules, whatever came before", wanderings(ed, lab, seed)})
		}
	}
}

func (q *inquiry) grade(name string) {
	lab, known := gradedLabs[name]
	if !known || len(*labFlag)+len(*requestsFlag)+flag.NArg() > 1 {
		announce(false, "Give -lab one of the names truncate, rename, quota and move, and nothing more.")
	}
	for _, lesson := range lab.lessons {
		lab.examine(lesson)
	}
	if lab.examineAtRandom(tree); name != "move" {
		lab.examineAtRandom(flat)
	}
	q.tryAll(lab.trials)
	q.conclude()
	for _, sc := range q.sequels {
		lab.examineSequel(sc)
	}
	announce(true, fmt.Sprintf("The %s lab passes. One at a time, requests keep its rules.\n"+
		"Side by side and with every crash, %d schedules, through %d states, do no harm.", name, &q.schedules, q.states))
}

var noise = sync.OnceValue(func() []byte {
	rng, raw := rand.New(rand.NewPCG(1, 1)), []byte(nil)
	for len(raw) < diskBlocks*blockSize {
		raw = binary.LittleEndian.AppendUint64(raw, rng.Uint64())
	}
	return raw
})

func text(n int) string { return string(noise()[1000:][:n]) }

func extendOf(ed *edition, name, data string) string {
	return fmt.Sprintf("FS_APPEND %s %d|%s", pathOf(ed, name), len(data), data)
}
