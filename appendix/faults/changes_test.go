package faults

// A change replaces the first match of old in fs.go, and shows in the given editions.
type change struct {
	editions       []edition
	name, old, new string
}

// faults are mistakes that a student's server might have, under the parts of the suite that should expose them.
var faults = map[string][]change{
	"each request": {
		{flat, "a read may pass the end by a byte", "end > file.size {", "end > file.size+1 {"},
		{flat, "a read may not reach the last byte", "end > file.size {", "end >= file.size {"},
		{flat, "an append wipes the start of its first block", "copy(block, old[:kept])", "_ = old"},
		{tree, "a write past the end appends", "case n > len(file.blocks):", "case n > len(file.blocks):\nreturn fs.grow(c, file, block)\ncase false:"},
		{tree, "a write to the last block appends", "case n == len(file.blocks):", "case n >= len(file.blocks)-1:"},
		{tree, "an overwrite goes to block 0", "file.blocks[n], ", "file.blocks[0], "},
		{tree, "a directory can be read and written", "err == nil && file.kind != kindFile", "false"},
		{tree, "a file can hold names", "if dir.kind != kindDir {\n\t\treturn err", "if false {\nreturn err"},
		{tree, "a directory with files can be deleted", "victim.kind == kindDir && victim.size > 0", "false"},
		{tree, "a file with data cannot be deleted", "victim.kind == kindDir && victim.size > 0", "victim.size > 0"},
		{both, "a name can be created twice", "if found {", "if found && false {"},
		{both, "a failed request does not use up its number", "data, err := s.operate(c, r)", "data, err := s.operate(c, r)\nif err != nil { acct.addSession(r.session, r.sequence-1) }"},
		{both, "a refusal gets a response", `s.monitor.log.Printf("connection %d: %v", id, err)`, `conn.Write([]byte("0\x00"))`},
		{both, "a refusal leaves the connection open", `s.monitor.log.Printf("connection %d: %v", id, err)`, "time.Sleep(time.Hour)"},
		{both, "a response's size is one too many", `"%d\x00", len(sealed))`, `"%d\x00", len(sealed)+1)`},
	},
	"boundaries": {
		{flat, "a read ignores the offset within a block", "skip := offset % blockSize", "skip := 0"},
		{flat, "a read counts its blocks from its size alone", "blocksFor(end)]", "offset/blockSize+blocksFor(size)]"},
		{both, "a response stops at a NUL in the data", `r.sequence, data), nil`, `r.sequence, cString(data)), nil`},
	},
	"sessions": {
		{both, "a sequence number can be used twice", "sequence <= last", "sequence < last"},
		{both, "a sequence number cannot be skipped", "sequence <= last", "sequence != last+1"},
		{both, "sequence numbers are signed", "sequence <= last", "int32(sequence) <= int32(last)"},
		{both, "a low sequence number sets the count back", "if sequence <= last {", "if acct.sessions[session] = sequence; sequence <= last {"},
		{both, "FS_SESSION does not use up its number", "acct.addSession(r.session, r.sequence)", "acct.addSession(r.session, 0)"},
		{both, "anyone may use a session", "if !ok {\n\t\treturn fmt.Errorf(\"session", "if !ok && false {\nreturn fmt.Errorf(\"session"},
		{both, "each user's sessions are numbered apart", "s.nextSession.Add(1) - 1", "uint64(len(acct.sessions))"},
		{both, "old sessions are forgotten", "maxSessions = 1 << 20", "maxSessions = 16"},
		{both, "any user's password will do", "if !ok {\n\t\treturn fmt.Errorf(\"refused", "for _, other := range s.accounts { if !ok { message, ok = other.key().open(sealedRequest, nil) } }\nif !ok {\nreturn fmt.Errorf(\"refused"},
		{both, "the first session is 1", "return 0\n\t}\n\treturn rand", "return 1\n}\nreturn rand"},
		{both, "FS_SESSION sets session 0's count", "r.session = s.nextSession.Add(1) - 1", "if s.nextSession.Load() > 0 && acct.name == \"user1\" { acct.addSession(0, r.sequence) }\nr.session = s.nextSession.Add(1) - 1"},
		{both, "FS_SESSION raises session 0's count", "r.session = s.nextSession.Add(1) - 1", "acct.spend(0, r.sequence)\nr.session = s.nextSession.Add(1) - 1"},
		{both, "a delete needs no session", "err := acct.spend(r.session, r.sequence); err != nil", `err := acct.spend(r.session, r.sequence); err != nil && r.op != "FS_DELETE"`},
	},
	"ownership": {
		{both, "anyone may use a file", "node.owner != c.user", "node.kind == kindDir && node.owner != c.user"},
		{tree, "anyone may use a directory", "node.owner != c.user", "node.kind == kindFile && node.owner != c.user"},
		{both, "anyone may delete", "victim, err := fs.readOwned(c, sl.entry())", "victim := fs.readInode(c, sl.entry().inode)"},
		{both, "a refused delete keeps its locks", "victim, err := fs.readOwned(c, sl.entry())", "victim, err := fs.readOwned(c, sl.entry())\nif err != nil { c.held = nil }"},
	},
	"random requests": {
		{both, "a search stops at the first unused entry", "vacant = &slot{at, entries, i}", "return &slot{at, entries, i}, false"},
		{both, "a directory drops its last block, not the empty one", "i := slices.Index(dir.blocks, sl.at)", "i := len(dir.blocks) - 1"},
		{tree, "a directory of two blocks can be deleted", "victim.kind == kindDir && victim.size > 0", "victim.kind == kindDir && victim.size == blockSize"},
		{both, "a new name is not ended by a NUL", "sl.entries[sl.index] = entry{name, node.at}", "old := fs.readEntries(c, sl.at)[0].name\nsl.entries[sl.index] = entry{name + old[min(len(name), len(old)):], node.at}"},
	},
	"a full disk": {
		{flat, "an append always takes a new block", "blocksFor(newSize) - len(file.blocks)", "blocksFor(len(data))"},
		{tree, "an overwrite needs a free block", `fs.disk.writeBlock(c, file.blocks[n]`, "spare, err := fs.free.allocate(c, 1)\nif err != nil { return err }\nfs.free.release(c, spare)\nfs.disk.writeBlock(c, file.blocks[n]"},
		{both, "a delete leaks the inode", "append(victim.blocks, victim.at)", "victim.blocks"},
		{both, "a delete leaks the last block of a full file", "append(victim.blocks, victim.at)", "append(victim.blocks[:min(len(victim.blocks), 123)], victim.at)"},
		{both, "a delete leaks the directory's block", "freed = append(freed, emptied...)", "_ = emptied"},
		{both, "the last block of the disk is never used", "at < diskBlocks && len(found)", "at < diskBlocks-1 && len(found)"},
		{both, "a refusal for lack of space leaks what it found", "if len(found) < n {", "if len(found) < n {\nfor _, at := range found { f.used[at] = true }"},
		{both, "a full disk spends no number", "data, err := s.operate(c, r)", "data, err := s.operate(c, r)\nif strings.Contains(fmt.Sprint(err), \"disk is full\") { acct.addSession(r.session, r.sequence-1) }"},
		{both, "a create always needs two free blocks", "fresh, err := fs.free.allocate(c, 1)", "fresh, err := fs.free.allocate(c, 2)\nif err == nil { fs.free.release(c, fresh[1:]) }"},
	},
	"names": {
		{both, "a name matches any that it starts", "e.name == name", "strings.HasPrefix(e.name, name)"},
		{both, "names ignore case", "e.name == name", "strings.EqualFold(e.name, name)"},
		{both, "the longest name is refused", "len(name) > ed.maxName", "len(name) >= ed.maxName"},
		{tree, "the longest path is refused", "len(path) > maxPath", "len(path) >= maxPath"},
		{tree, "a path may be a byte too long", "len(path) > maxPath", "len(path) > maxPath+1"},
	},
	"a full file": {
		{both, "a file cannot be filled", "newSize > maxFileSize", "newSize >= maxFileSize"},
		{flat, "a file can be overfilled", "newSize > maxFileSize", "false"},
	},
	"a full directory": {
		{both, "a directory cannot be filled", "len(dir.blocks) == maxFileBlocks", "len(dir.blocks) == maxFileBlocks-1"},
		{both, "a directory can be overfilled", "len(dir.blocks) == maxFileBlocks", "false"},
		{tree, "a full directory spends no number", "data, err := s.operate(c, r)", "data, err := s.operate(c, r)\nif strings.Contains(fmt.Sprint(err), \"directory is full\") { acct.addSession(r.session, r.sequence-1) }"},
	},
	"a path through a file": {
		{tree, "a path may go through a file", "if dir.kind != kindDir {\n\t\treturn nil,", "if false {\nreturn nil,"},
		{tree, "only the last directory of a path is checked", "\t\tdir = child\n", "dir = child\nif name != parent[len(parent)-1] || mode == writing { dir.kind = kindDir }\n"},
	},
	"copies at once": {
		{both, "a number is checked and spent in two steps", "acct.sessions[session] = sequence\n\treturn nil", "acct.mu.Unlock()\ntime.Sleep(time.Microsecond)\nacct.mu.Lock()\nacct.sessions[session] = sequence\nreturn nil"},
		{both, "sessions are counted with no lock", "r.session = s.nextSession.Add(1) - 1", "r.session = s.nextSession.Load()\ntime.Sleep(time.Microsecond)\ns.nextSession.Store(r.session + 1)"},
	},
	"clients at once": {
		{flat, "appends share the file's lock", "file, err := fs.walkToFile(c, path, writing)", "c.watch = func(step) { time.Sleep(time.Microsecond) }\nfile, err := fs.walkToFile(c, path, reading)"},
		{both, "creates share the directory's lock", "dir, err := fs.walk(c, parent, writing)", "c.watch = func(s step) { if s.verb == writes { time.Sleep(time.Microsecond) } }\ndir, err := fs.walk(c, parent, reading)"},
		{both, "the free list has no lock", "for _, at := range found {", "f.mu.Unlock()\ntime.Sleep(time.Microsecond)\nf.mu.Lock()\nfor _, at := range found {"},
		{tree, "a directory is released before its child is locked", "fs.lock(c, child.inode, mode)", "fs.leaveDirectory(c, dir)\ntime.Sleep(time.Microsecond)\nfs.lock(c, child.inode, mode)\nreturn fs.readOwned(c, child)"},
	},
	"the last free block": {
		{both, "the last free block is taken with no lock", "for _, at := range found {",
			"if n > 0 && !slices.Contains(f.used[found[n-1]+1:], false) {\n" +
				"f.mu.Unlock()\ntime.Sleep(time.Microsecond)\nf.mu.Lock()\n}\nfor _, at := range found {"},
	},
	"malformed requests": {
		{tree, "a NUL may stand for a slash", "text, data, hasNUL := bytes.Cut(",
			`message = bytes.Replace(message, []byte("/d\x00n"), []byte("/d/n"), 1); text, data, hasNUL := bytes.Cut(`},
		{both, "a name may be a byte too long", "len(name) > ed.maxName", "len(name) > ed.maxName+1"},
		{both, "a name may be empty", `name == "" || len(name)`, "len(name)"},
		{both, "a name may hold a tab", `whitespace = " \t`, `whitespace = " `},
		{tree, "a path may end in a slash", "strings.Split(path[1:],", `strings.Split(strings.TrimSuffix(path[1:], "/"),`},
		{tree, "any type is accepted", `text != "f" && text != "d"`, `text == ""`},
		{both, "a malformed request does not use up its number", "if !wantsSession {", "if !wantsSession && r.parseArgs(s.fs.edition) == nil {"},
		{both, "extra spaces are ignored", `strings.Split(string(text), " ")`, "strings.Fields(string(text))"},
		{both, "a request needs no NUL", "case !r.hasNUL:", "case false:"},
		{both, "data may be short", "len(r.data) != wantData", "len(r.data) > wantData"},
		{both, "numbers wrap at 32 bits", "if err != nil || n > limit", "if n = uint64(uint32(n)); err != nil || n > limit"},
		{both, "a short request kills the server", "len(fields) < 3", "false"},
		{both, "letters may follow a number", "strconv.ParseUint(text, 10, 64)", `strconv.ParseUint(strings.TrimRight(text, "x"), 10, 64)`},
		{both, "a session with no digits is 0", "session, err := parseNumber(fields[1], math.MaxUint64)", "session, err := parseNumber(fields[1], math.MaxUint64)\nif fields[1] == \"x\" && fields[0] != \"FS_SESSION\" { err = nil }"},
		{both, "sequence numbers wrap at 32 bits", "fields[2], math.MaxUint32", "fields[2], math.MaxUint64"},
		{both, "an extra field is ignored", "if len(r.args) != len(form) {", "if r.args = r.args[:min(len(r.args), len(form))]; len(r.args) != len(form) {"},
		{both, "a NUL may stand for a space", "text, data, hasNUL := bytes.Cut(message, []byte{0})", "if f := bytes.SplitN(message, []byte{0}, 3); len(f) == 3 && bytes.Count(f[0], []byte(\" \")) == 2 && len(f[1]) > 0 { message = slices.Concat(f[0], []byte(\" \"), f[1], []byte{0}, f[2]) }\ntext, data, hasNUL := bytes.Cut(message, []byte{0})"},
		{both, "a path may hold a NUL", "text, data, hasNUL := bytes.Cut(message, []byte{0})", "if f := bytes.SplitN(message, []byte(\" \"), 5); len(f) == 5 && bytes.HasPrefix(message, []byte(\"FS_READ\")) && len(f[3]) != 12 { f[3] = []byte(cString(f[3])); message = bytes.Join(f, []byte(\" \")) }\ntext, data, hasNUL := bytes.Cut(message, []byte{0})"},
		{both, "far too much data kills the server", "case len(r.data) != wantData:", "case len(r.data) > wantData+4096:\npanic(nil)\ncase len(r.data) != wantData:"},
	},
	"malformed headers": {
		{both, "an unknown user kills the server", "case acct == nil:", "case false:"},
		{both, "a large size kills the server", "size, sizeErr := parseNumber(sizeText, maxRequest)", "size, sizeErr := parseNumber(sizeText, maxRequest)\nif sizeText == \"2147483647\" { panic(nil) }"},
		{both, "letters may follow the header's size", "parseNumber(sizeText, maxRequest)", `parseNumber(strings.TrimRight(sizeText, "x"), maxRequest)`},
		{both, "an unknown user has an empty password", "acct := s.accounts[name]", "acct := cmp.Or(s.accounts[name], newServer(nil, s.cipher, map[string]string{name: \"\"}, nil).accounts[name])"},
	},
	"slow and hasty clients": {
		{both, "a message is taken from one read", "sealed, err := io.ReadAll(io.LimitReader(in, int64(size)))", "sealed := make([]byte, size)\nn, err := in.Read(sealed)\nsealed = sealed[:n]"},
		{both, "a failed send kills the server", `return fmt.Errorf("done, but`, "panic(err)\nreturn fmt.Errorf(\"done, but"},
		{both, "a reset during a request kills the server", "if uint64(len(sealed)) < size {", "if check(err); uint64(len(sealed)) < size {"},
	},
	"requests cut short": {
		{both, "the end of a header is taken for granted", "case headerErr != nil:",
			`case headerErr != nil: if acct != nil { conn.(net.Conn).Write([]byte("?")) }`},
		{both, "a write is answered though its last byte never came", "if uint64(len(sealed)) < size {",
			"if len(sealed) > blockSize && uint64(len(sealed)) == size-1 {\nfor b := range 256 {\n" +
				`if _, ok := newAESKey("", "password1").open(append(sealed, byte(b)), nil); ok {` +
				"\nreturn append(sealed, byte(b)), nil\n}\n}\n}\nif uint64(len(sealed)) < size {"},
		{both, "a write is stored though its last byte never came", "acct, sealedRequest, err := s.receive(conn)", "var seen bytes.Buffer\nacct, sealedRequest, err := s.receive(io.TeeReader(conn, &seen))\nif _, part, _ := bytes.Cut(seen.Bytes(), []byte{0}); err != nil && acct != nil && len(part) > blockSize { for b := range 256 { if m, ok := acct.key().open(append(part, byte(b)), nil); ok { s.answer(&caller{user: acct.name}, acct, m) } } }"},
		{both, "a thread waits for ever for the rest of a request", "if uint64(len(sealed)) < size {", "for uint64(len(sealed)) < size {\ntime.Sleep(time.Hour)"},
	},
	"stalled clients": {
		{both, "there is only one thread", "go s.handle(conn, id)", "s.handle(conn, id)"},
		{both, "there are only 64 threads", "go s.handle(conn, id)", "for s.unfinished.Load() >= 64 { time.Sleep(time.Millisecond) }\ns.unfinished.Add(1)\ngo func() { s.handle(conn, id); s.unfinished.Add(-1) }()"},
	},
	"malformed requests|leaked blocks": {
		{flat, "a write that is malformed leaks a block", "return nil, err\n\t}\n\tif wantsSession {", "if carriesData(r.op) { s.fs.free.allocate(c, 1) }\nreturn nil, err\n}\nif wantsSession {"},
	},
}

// choices are other ways to do what the handouts leave open.
var choices = []change{
	{both, "only the course's requests", "case !known:", `case !known, r.op == "FS_LIST", r.op == "FS_READALL", ed == tree && (r.op == "FS_READ" || r.op == "FS_APPEND"):`},
	{both, "numbers may have leading zeros", " || len(text) > 1 && text[0] == '0'", ""},
	{both, "extra data is ignored", "case len(r.data) != wantData:", "case len(r.data) > wantData:\nr.data = r.data[:wantData]\ncase len(r.data) != wantData:"},
	{both, "FS_SESSION may name any session", `r.op == "FS_SESSION" && r.session == 0`, `r.op == "FS_SESSION"`},
	{both, "a header may be of any length", "maxHeader  = 32", "maxHeader = 1 << 20"},
	{both, "the highest blocks are used first", "at := blockNum(0); at < diskBlocks && len(found) < n; at++", "at := blockNum(diskBlocks - 1); at > 0 && len(found) < n; at--"},
	{flat, "a size of 0 is accepted", `if text == "0" {`, "if false {"},
	{both, "numbers may have a plus sign", "strconv.ParseUint(text, 10, 64)", `strconv.ParseUint(strings.TrimPrefix(text, "+"), 10, 64)`},
	{both, "an unknown type, or no NUL, spends no number", "if !wantsSession {", "if forms[r.op] == nil || !r.hasNUL { return nil, errNotDirectory }\nif !wantsSession {"},
}
