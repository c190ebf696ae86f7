package suite

// These parts try each rule of each request, one request at a time.

import (
	"fmt"
	"slices"
	"strings"
)

func eachRequest(v *visitor) { flatOrTree(eachFlatRequest, eachTreeRequest)(v) }

func eachFlatRequest(v *visitor) {
	v.rule = "A create makes an empty file, if the name is not taken. Only a file that exists can be used."
	v.do("FS_CREATE a", "FS_CREATE b")
	v.cannot("FS_CREATE a", "FS_READ a 0 1", "FS_READ c 0 1", "FS_APPEND c 1|x")

	v.rule = "An append adds to the end of a file. A read returns the bytes asked for, if all are in the file."
	all := noise[:1537]
	v.do("FS_APPEND a 3|"+all[:3], "FS_APPEND a 509|"+all[3:512])
	v.do("FS_APPEND a 1|"+all[512:513], "FS_APPEND a 1024|"+all[513:])
	v.gets("FS_READ a 0 1537", all)
	v.gets("FS_READ a 511 2", all[511:513])
	v.gets("FS_READ a 512 512", all[512:1024])
	v.cannot("FS_READ a 1536 2")

	v.rule = "A delete removes a file that exists, and no other."
	v.do("FS_DELETE a")
	v.cannot("FS_DELETE a")
	v.do("FS_DELETE b")
	v.cannot("FS_READ b 0 1")
}

func eachTreeRequest(v *visitor) {
	v.rule = "A create needs a directory that exists, and a name that is not taken there."
	v.do("FS_CREATE /d d", "FS_CREATE /d/f f", "FS_CREATE /d/g f")
	v.cannot("FS_CREATE /d/f d", "FS_CREATE /e/f f")

	v.rule = "A write replaces a block of a file, or adds the next. A read returns a block that the file has."
	v.cannot("FS_WRITEBLOCK /d/h 0|"+block("a"), "FS_WRITEBLOCK /d/f 1|"+block("a"))
	v.do("FS_WRITEBLOCK /d/f 0|"+block("a"), "FS_WRITEBLOCK /d/f 1|"+block("b"), "FS_WRITEBLOCK /d/f 1|"+block("c"))
	v.holds("d/f", block("a")+block("c"))

	v.rule = "Only a file can be read or written, and only a directory holds names."
	v.cannot("FS_READBLOCK /d 0", "FS_WRITEBLOCK /d 0|"+block("a"))
	v.cannot("FS_CREATE /d/f/x f", "FS_DELETE /d/f/x", "FS_READBLOCK /d/f/x 0", "FS_CREATE /d/g/x f")

	v.rule = "A delete removes a file or an empty directory that exists, and nothing else."
	v.cannot("FS_DELETE /d/h", "FS_DELETE /d")
	v.do("FS_DELETE /d/f", "FS_DELETE /d/g", "FS_DELETE /d")
	v.cannot("FS_DELETE /", "FS_DELETE /d")
}

func boundaries(v *visitor) {
	v.rule = "A file holds exactly the bytes that were written to it, whatever they are."
	sizes := flatOrTree([]int{0, 1, 511, 512, 513, 1023, 1024, 1025}, []int{0, 512, 1024})
	for i, size := range sizes {
		for j, more := range sizes[1:] {
			data := noise[i*100+j:][:size+more] // unlike what its blocks held before
			v.do(create("a"))
			v.grow("a", 0, data[:size])
			v.grow("a", size, data[size:])
			v.holds("a", data)
			v.do(remove("a"))
		}
	}
	v.do(create("a"), create("b"))
	a, b := "", noise[:5*blockSize]
	for i, c := range []string{"\x00", " ", "\n", "]", "\xff"} { // by turns, so that neither's blocks are adjacent
		v.grow("a", len(a), block(c))
		v.grow("b", len(a), b[i*blockSize:][:blockSize])
		a += block(c)
	}
	v.holds("a", a)

	if ed == tree {
		v.rule = "A write to a block that exists changes that block alone."
		for _, at := range []int{4 * blockSize, 0, 2 * blockSize} {
			v.do(write("b", at, block("w")))
			b = b[:at] + block("w") + b[at+blockSize:]
			v.holds("b", b)
		}
		return
	}
	v.rule = "A read returns the bytes asked for, if all are in the file."
	edges := append(sizes, len(b)-1, len(b))
	for i, offset := range edges {
		for _, end := range edges[i+1:] {
			v.gets(fmt.Sprintf("FS_READ b %d %d", offset, end-offset), b[offset:end])
		}
		v.cannot(fmt.Sprintf("FS_READ b %d %d", offset, len(b)+1-offset))
	}
}

func oddNames(v *visitor) {
	v.rule = fmt.Sprintf("A name is any 1 to %d characters but whitespace and, in a tree, /. ", ed.maxName) +
		"Different names are different files."
	stem := strings.Repeat("n", ed.maxName-1)
	names := []string{"ab", "a", "A", "abc", stem + "n", stem + "m", "%s%n", ".", ".."}
	for marks := range slices.Chunk([]byte("!\"#$&'()*+,-:;<=>?@[\\]^_`{}~09"), ed.maxName) {
		names = append(names, string(marks))
	}
	if ed == flat {
		names = append(names, "/", "/a", "a/b")
	}
	for i, name := range names {
		v.do(create(name), write(name, 0, block(string(rune('a'+i)))))
	}
	for i, name := range names {
		v.holds(name, block(string(rune('a'+i))))
	}
	if ed == flat {
		return
	}
	v.rule = "A path has up to 128 characters, and each directory has names of its own."
	long := "/" + strings.Repeat("d", 59)
	v.do("FS_CREATE "+long+" d", "FS_CREATE "+long+long+" d", "FS_CREATE "+long+long+"/4567128 f")
	v.cannot("FS_CREATE "+long+long+"/45678129 f", "FS_CREATE "+long+"d/a f")
	for depth := 1; depth < 64; depth++ {
		v.do("FS_CREATE " + strings.Repeat("/d", depth) + " d")
	}
	deepest := strings.Repeat("d/", 63) + "a"
	v.do(create(deepest), write(deepest, 0, noise[:blockSize]))
	v.holds(deepest, noise[:blockSize])
}

func ownership(owner *visitor) {
	p, other := owner.part, owner.login("user2")
	p.rule = "Anyone may create a file in the root. Only its creator may read it, write it or delete it."
	for _, data := range []string{"", "", block("x"), block("x")} { // each user owns each
		p.try(func() {
			owner.do(create("a"))
			owner.grow("a", 0, data)
			other.cannot(read("a", 0), write("a", 0, block("y")), write("a", blockSize, block("y")))
			other.cannot(remove("a"), create("a"))
			owner.holds("a", data)
			owner.do(remove("a"))
		})
		owner, other = other, owner
	}
	if ed == flat {
		return
	}
	p.rule = "Only its creator may use a directory below the root."
	owner.do("FS_CREATE /d d")
	other.cannot("FS_DELETE /d")
	owner.do("FS_CREATE /d/f f", "FS_WRITEBLOCK /d/f 0|"+block("x"))
	other.cannot("FS_READBLOCK /d/f 0", "FS_WRITEBLOCK /d/f 0|"+block("y"), "FS_CREATE /d/g f", "FS_DELETE /d/f")
}
