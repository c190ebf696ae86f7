package programs

import (
	"fmt"
	"net"
	"strings"
	"testing"
)

func TestClientOnFlat(t *testing.T) {
	s, _ := serveEmpty(t, flat)
	s.put("/a", noise[:1000])
	s.client("append", "a").input("more").ok()
	s.client("append", "a").ok()
	s.put("empty", "")
	s.put("largest", noise[:63488])
	s.client("rm", "largest").ok()
	ios := strings.Count(s.output(), "disk_")
	s.client("put", "big").input(noise[:63489]).fails("at most 63488 bytes")
	wantEqual(t, "I/Os for a put that is too large", strings.Count(s.output(), "disk_")-ios, 0)
	s.client("put", "a").input("other").fails(`fs: put "a": `, "already exists (put never overwrites)")
	s.client("append", "a").input(noise[:62485]).fails("no room to grow")
	s.client("mkdir", "d").fails("a flat image has no directories")
	s.client("put", "a b").fails(`name "a b" holds ' '`)
	for _, command := range []string{"get", "ls", "append", "rm"} {
		s.client(command, "missing").fails("it does not exist", "another user's", "or the server stopped")
	}
	wantEqual(t, "get", s.client("get", "/a").ok(), noise[:1000]+"more")
	wantEqual(t, "get", s.client("get", "empty").ok(), "")
	wantEqual(t, "ls", s.client("ls").ok(), "f 1004 a\nf 0 empty\n")
	s.client("get", "a").after("exec 1</dev/null").fails("bad file descriptor")

	for i, name := range []string{"/a", "/", "/x"} { // now the slash matters
		s.client("send", fmt.Sprintf("FS_CREATE 0 %d %s", 100+i, name)).ok()
		s.client("append", name).input(name + "!").ok()
	}
	wantEqual(t, "get", s.client("get", "/a").ok()+s.client("get", "/").ok(), "/a!/!")
	s.client("rm", "/a").ok()
	wantEqual(t, "ls", s.client("ls", "a").ok(), "f 1004 a\n")
	s.client("put", "/x").input("new").fails("already exists")
	wantEqual(t, "ls after put /x is refused", s.client("ls").ok(), "f 1004 a\nf 0 empty\nf 2 /\nf 3 /x\n")
}

func TestClientOnTree(t *testing.T) {
	s, _ := serveEmpty(t, tree)
	s.client("mkdir", "d/").ok()
	s.put("d/d", "")
	s.client("get", "d").fails("is a directory")
	_, notice := s.client("put", "d/f").input(noise[:1024]).exits(0)
	wantEqual(t, "notice for whole blocks", notice, "")
	s.client("append", "/d/f").input("end").ok("padded with 509 zero bytes")
	s.client("append", "/d/f").input(blockOfA[1:]).ok("padded with 1 zero bytes")
	wantEqual(t, "get", s.client("get", "d/f").ok(), noise[:1024]+"end"+zeros[:509]+blockOfA[1:]+"\x00")
	s.client("rm", "d").fails("not empty")

	for i := range 32 { // which leaves too little room for one more
		s.put(fmt.Sprint(i), noise[:63488])
	}
	s.client("put", "d/g").input(noise[:63488]).fails("the disk is full", "removed the unfinished file")
	wantEqual(t, "ls", s.client("ls", "/d").ok(), "f 0 d\nf 2048 f\n")
}

// Each command makes at most five requests, reads no stranger's inode, and appends whole.
func TestClientsShareAFile(t *testing.T) {
	for _, ed := range editions {
		s, _ := serveEmpty(t, ed, "-explain")
		command(t, "fs", "client", s.address, "user2", "put", "theirs").env("FS_PASSWORD=password2").ok()
		for _, command := range []string{"put", "append", "get", "ls", "rm", "put"} {
			before := s.log()
			s.client(command, "/f").input(noise[:1024]).ok()
			told := strings.TrimPrefix(s.log(), before)
			if strings.Count(told, "asking") > 5 || strings.Contains(told, "block 1 ") {
				t.Errorf("%s makes over five requests, or reads the stranger's inode:\n%s", command, told)
			}
		}
		appends := map[string]process{}
		for _, letter := range []string{"a", "b", "c", "d"} {
			data := strings.Repeat(letter, 8192)
			appends[data] = s.client("append", "f").input(data)
			must(t, appends[data].Start())
		}
		for data, p := range appends {
			must(t, p.Wait())
			wantContains(t, s.client("get", "f").ok(), data)
		}
	}
}

func TestClientSend(t *testing.T) {
	s := fs(t, tempFile(t, zeros)).env("FS_CRYPT=CLEAR").serve()
	send := func(text string) process { return s.client("send", text).env("FS_CRYPT=CLEAR") }
	wantEqual(t, "session", send("FS_SESSION 0 0").ok(), "0 0\n")
	wantEqual(t, "create", send("FS_CREATE 0 1 a").input("ignored").ok(), "0 1\n")
	wantEqual(t, "append", send("FS_APPEND 0 2 a 3").input("a\x00c").ok(), "0 2\n")
	wantEqual(t, "read", send("FS_READ 0 3 a 0 3").ok(), "0 3\na\x00c")
	send("FS_READ 0 3 a 0 3").fails("refused")
}

func TestClientFailures(t *testing.T) {
	s, _ := serveEmpty(t, flat, "-crash", crashAfter(t, 4))
	s.client("ls").env("FS_PASSWORD=fifteen-bytes-1").fails("the user or password is wrong", "FS_CRYPT is not AES")
	s.client("ls").env("FS_PASSWORD=").fails("set FS_PASSWORD")
	s.client("ls").env("FS_PASSWORD=sixteen-bytes-12").fails("set FS_PASSWORD")
	s.client("cat", "a").fails("usage:")
	s.client("get").fails("usage:")
	command(t, "fs", "client").fails("usage:")
	command(t, "fs", "client", "-h").ok("usage:")
	s.client("put", "a").input("data").fails("the file may still be there")
	s.wantStopped()
	s.client("ls").fails("cannot reach a server")
}

// impostor gives each response to one connection in turn, and then refuses every request.
func impostor(t *testing.T, responses ...string) *server {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	t.Cleanup(func() { listener.Close() })
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			conn.Read(make([]byte, 1024))
			if len(responses) > 0 {
				conn.Write([]byte(responses[0]))
				responses = responses[1:]
			}
			conn.Close()
		}
	}()
	return &server{t: t, address: listener.Addr().String()}
}

func TestClientOfAnotherServer(t *testing.T) {
	sealed := func(response string) string { return "32\x00" + string(aesKey().seal([]byte(response))) }
	const forged = "3\x00abc"
	impostor(t, forged).client("ls").fails("damaged or forged")
	impostor(t, "99999999999\x00").client("ls").fails("cut short")
	impostor(t, sealed("0 9\x00")).client("ls").fails("answers some other request")
	impostor(t, sealed("7 1\x00"), sealed("7 2\x00flat\n"), forged).client("get", "/a").fails("damaged or forged")
	for _, args := range [][]string{{"ls"}, {"ls", "a"}, {"get", "a"}, {"put", "a"}} {
		impostor(t, sealed("7 1\x00")).client(args...).fails("the server has no FS_LIST")
	}
}
