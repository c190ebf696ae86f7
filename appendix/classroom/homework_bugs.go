package main

// A question of the kind bug is about an fs.go whose locking has been changed. This file
// makes the change, in a copy. A checker that is built from the copy sets the question.

import (
	"context"
	"crypto/sha256"
	"fmt"
	"strings"
)

// A seed picks one of these by its place, so a fifth would change the sheets that are handed out.
var lockingBugs = [4]lockingBug{
	{"walkToFile", "the call of walk is given the mode reading, whatever mode was asked for", 1, []string{"FS_APPEND", "FS_WRITEBLOCK"},
		"Both requests can hold the file's lock, so each can grow the file from the same old inode.",
		"Harm needs two requests that grow one file. Any other that shares the lock finds the commit done or not done.",
		[][2]string{{"fs.walk(c, path, mode)", "fs.walk(c, path, reading)"}}},
	{"create", "the call of walk is given the mode reading, in place of writing", 1, []string{"FS_CREATE"},
		"Both creates can hold the directory's lock, so each can add its entry to the directory as it was before either began.",
		"Harm needs two creates in one directory. Any other request that shares the lock finds the commit done or not done.",
		[][2]string{{"fs.walk(c, parent, writing)", "fs.walk(c, parent, reading)"}}},
	{"handOverHand", "the call of leaveDirectory is moved to just before the call of lock", 2, []string{"FS_CREATE", "FS_DELETE"},
		"Between a directory and its child, a request holds no lock. So the child that it has found can be deleted.",
		"Harm needs one request to delete an inode that the other has found and has yet to lock. Neither does that.",
		[][2]string{{"fs.leaveDirectory(c, dir)", ""}, {"fs.lock(", "fs.leaveDirectory(c, dir); fs.lock("}}},
	{"delete", "the calls of lock and unlock, which are for the victim, are left out", 3, []string{"FS_DELETE"},
		"The other request has let the directory go, and the delete no longer waits for it to finish with the victim.",
		"Harm needs a request that is using the victim of a delete. Here no request is.",
		[][2]string{{"fs.lock(c, sl.entry().inode, writing)", ""}, {"fs.unlock(c, victim.at)", ""}}},
}

func bugFor(seed string) *lockingBug {
	return &lockingBugs[int(sha256.Sum256([]byte("bug " + seed))[0])%len(lockingBugs)]
}

// buildWithBug makes a checker from source with a bug planted in it, or with none if bug is nil.
func (b *builder) buildWithBug(ctx context.Context, source string, bug *lockingBug) (checker string, err error) {
	if bug == nil {
		return b.build(ctx, source)
	}
	head := ") " + bug.Function + "("
	before, rest, _ := strings.Cut(source, head)
	body, after, _ := strings.Cut(rest, "\n}")
	for _, edit := range bug.edits {
		if strings.Count(body, edit[0]) != 1 {
			return "", fmt.Errorf("%s\nA question of the kind \"bug\" needs the function %s to hold %q once", unfitForHomework, bug.Function, edit[0])
		}
		body = strings.Replace(body, edit[0], edit[1], 1)
	}
	return b.build(ctx, before+head+body+"\n}"+after)
}
