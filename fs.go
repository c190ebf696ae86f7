// A secure, multi-threaded network file server, written to be read in class.
//
//	go run fs.go [flags] [port | host:port] < passwords
//
// After the definitions, the file follows a request from the socket down to
// the disk. A section of the server calls only itself and those below it, and
// the definitions.
//
//	Definitions   blocks, inodes, and the two editions: flat and tree
//	Start-up      flags, and what the server keeps in memory
//	Socket loop   a goroutine a connection, one request a connection
//	Ciphers       CLEAR, AES and GCM
//	Parsing       from text to a request
//	Sessions      why a recorded request cannot be used again
//	Operations    read, write, create, delete, list; the order of their writes
//	Locks         a reader-writer lock an inode, taken hand over hand
//	Free list     rebuilt at start-up by checking the whole disk
//	Layout        inodes and directories as bytes
//	Disk          read a block, write a block, sync
//	Trace         the @@@ lines
//
// The lesson ends there. Two more sections make it a program that people can use:
//
//	Host          the image, the password file and the terminal
//	Client        the other end of the socket
//
// For a reader who comes from C:
//
//	x[a:b]           a window on x, not a copy: writing to it changes x
//	defer f()        calls f when this function returns, by whatever return
//	go f()           calls f in a new thread
//	for range n      repeats n times
//	switch { case }  an if-else chain; no case falls through
//	fmt.Errorf       makes an error as sprintf would; %w includes another error
package main

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"crypto/aes"
	"crypto/cipher"
	"crypto/pbkdf2"
	"crypto/rand"
	"crypto/sha256"
	"crypto/subtle"
	"encoding/binary"
	"errors"
	"flag"
	"fmt"
	"io"
	"log"
	"math"
	"net"
	"os"
	"os/user"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"time"
	"unicode"
	"unicode/utf16"
)

// ---- Definitions -----------------------------------------------------------

// The disk is an array of blocks, kept in an ordinary file: the image.
const (
	blockSize     = 512
	diskBlocks    = 4096
	maxFileBlocks = 124 // as many block numbers as fit in an inode
	maxFileSize   = maxFileBlocks * blockSize
	maxPath       = 128
	maxPassword   = 15
)

type blockNum uint32

// rootBlock holds the root directory's inode. Every path starts there.
const rootBlock blockNum = 0

// An inode describes one file or directory. It fills a block, and is known by
// that block's number.
type inode struct {
	at     blockNum // where the inode itself is stored
	kind   kind
	owner  string
	size   int        // in bytes
	blocks []blockNum // where the data is stored
}

type kind byte

const (
	kindFile kind = 'f'
	kindDir  kind = 'd'
)

// A directory's data is an array of entries.
type entry struct {
	name  string
	inode blockNum
}

// unused marks an empty entry. No entry leads to the root, so 0 is spare.
const unused blockNum = 0

func (e entry) inUse() bool { return e.inode != unused }

// An edition is one of the two file systems served; the image says which.
// Flat is a single directory of files that are read and appended to by the
// byte. Tree nests directories, and its files are read and written by the block.
type edition struct {
	name             string
	maxUser, maxName int    // in bytes
	notInNames       string // bytes that a name may not hold
	sizeUnit         int    // on disk, an inode's size counts this many bytes
}

var (
	flat = &edition{name: "flat", maxUser: 11, maxName: 11, notInNames: whitespace, sizeUnit: 1}
	tree = &edition{name: "tree", maxUser: 10, maxName: 59, notInNames: whitespace + "/", sizeUnit: blockSize}
)

const whitespace = " \t\n\v\f\r"

// checkName says why name cannot stand in a directory entry, if it cannot.
func (ed *edition) checkName(name string) error {
	if name == "" || len(name) > ed.maxName {
		return fmt.Errorf("name %q is not 1 to %d bytes long", name, ed.maxName)
	}
	if i := strings.IndexAny(name, ed.notInNames); i >= 0 {
		return fmt.Errorf("name %q holds %q", name, name[i])
	}
	return nil
}

// blocksFor returns how many blocks it takes to hold size bytes.
func blocksFor(size int) int {
	return (size + blockSize - 1) / blockSize
}

// ---- Start-up --------------------------------------------------------------

// A server is all that requests share. A field that changes while requests
// run is atomic or has a lock; the rest are fixed before the first accept.
type server struct {
	cipher      string              // CLEAR, AES or GCM
	accounts    map[string]*account // by user name
	nextSession atomic.Uint64
	locks       [diskBlocks]sync.RWMutex // locks[n] is for the inode in block n
	free        freeList
	disk        *disk

	patience  time.Duration // how long a client may take to send, and to receive
	showLocks bool
	log       *log.Logger
	trace     *tracer
}

// An account is what the server knows of one user.
type account struct {
	name     string
	key      func() key        // returns the key to this user's messages
	mu       sync.Mutex        // covers sessions
	sessions map[uint64]uint32 // the last sequence number used in each
}

const usage = `usage: fs [flags] [port | host:port] < passwords
       FS_PASSWORD=... fs client [host:]port USER COMMAND
Commands: ls [PATH], get PATH, put PATH, append PATH, mkdir PATH, rm PATH, send 'REQUEST'
FS_CRYPT chooses the cipher: GCM (the default), AES or CLEAR.`

func main() {
	log.SetFlags(0)
	log.SetPrefix("fs: ")
	cipherName := cmp.Or(os.Getenv("FS_CRYPT"), "GCM") // the first that is not empty
	if ciphers[cipherName] == nil {
		log.Fatalf("FS_CRYPT is %q, but must be GCM, AES or CLEAR", cipherName)
	}
	if len(os.Args) > 1 && os.Args[1] == "client" {
		runClient(cipherName, os.Args[2:])
	} else {
		runServer(cipherName)
	}
}

// runServer mounts the disk, learns the users, listens, and serves until killed.
func runServer(cipherName string) {
	image := flag.String("disk", defaultImage(), "the image `FILE`")
	quiet := flag.Bool("quiet", false, "print no numbered trace")
	nosync := flag.Bool("nosync", false, "never sync: fast, but a power failure can damage the image")
	slow := flag.Duration("slow", 0, "make each disk I/O of a request take this long, such as 500ms")
	locks := flag.Bool("locks", false, "log each lock wait, grant and release")
	crash := flag.Uint64("crash", 0, "exit straight after disk write number `N`")
	flag.Usage = func() {
		fmt.Fprintln(os.Stderr, usage)
		flag.PrintDefaults()
	}
	flag.Parse()
	if flag.NArg() > 1 {
		log.Fatalf("unexpected argument %q: flags go before the port\n%s", flag.Arg(1), usage)
	}

	file, err := openImage(*image)
	check(err)
	trace := &tracer{out: os.Stdout, quiet: *quiet}
	s := newServer(cipherName, &disk{device: file, trace: trace, nosync: *nosync, crashAfter: *crash})
	if err := s.mount(); err != nil {
		log.Fatalf("image %q is damaged: %v", *image, err)
	}
	s.disk.slow = *slow // only now, so that mounting is quick
	s.showLocks = *locks

	if isTerminal(os.Stdin) {
		log.Print(`reading "user password" lines until Ctrl-D; did you mean to add "< passwords"?`)
	}
	passwords, err := readPasswords(os.Stdin, s.disk.edition)
	check(err)
	for name, password := range passwords {
		s.addAccount(name, password)
	}

	listener, err := listen(flag.Arg(0))
	check(err)
	log.Printf("serving %q: %s edition, %s cipher", *image, s.disk.edition.name, cipherName)
	fmt.Printf("\n@@@ port %d\n", listener.Addr().(*net.TCPAddr).Port)
	s.serve(listener)
}

func newServer(cipherName string, d *disk) *server {
	s := &server{
		cipher: cipherName, accounts: map[string]*account{}, disk: d,
		patience: 30 * time.Second, log: log.Default(), trace: d.trace,
	}
	s.nextSession.Store(firstSession(cipherName))
	return s
}

// addAccount does not make the user's key yet, since a GCM key is slow to make.
// OnceValue makes it at the first call of key(), and then remembers it.
func (s *server) addAccount(name, password string) {
	makeKey := func() key { return ciphers[s.cipher](name, password) }
	s.accounts[name] = &account{name: name, key: sync.OnceValue(makeKey), sessions: map[uint64]uint32{}}
}

// ---- Socket loop -----------------------------------------------------------
//
// A connection carries one request and at most one response. Each is a header
// in the clear, then a message sealed (encrypted) with the user's key:
//
//	request    user SPACE size NUL | size sealed bytes
//	response              size NUL | size sealed bytes
//
// A request that is refused, for whatever reason, gets no response at all. The
// reason goes to the log, where %q keeps a client's bytes from posing as ours.

const (
	maxHeader  = 32
	maxRequest = maxFileSize + blockSize // the largest append, with its text and seal
)

// listen takes "host:port"; "port", for every interface; or "", for any port.
func listen(address string) (net.Listener, error) {
	if !strings.Contains(address, ":") {
		address = ":" + address
	}
	config := net.ListenConfig{KeepAlive: -1} // off: deadlines end idle connections
	return config.Listen(context.Background(), "tcp", address)
}

// serve starts a goroutine, Go's cheap thread, for each connection.
func (s *server) serve(listener net.Listener) {
	for id := 1; ; id++ {
		conn, err := listener.Accept()
		switch {
		case errors.Is(err, net.ErrClosed):
			return
		case err != nil: // out of descriptors, most likely; deadlines will free some
			s.log.Printf("pausing: %v", err)
			time.Sleep(100 * time.Millisecond)
		default:
			go s.handle(conn, id)
		}
	}
}

// handle is the one way out for a connection, answered or not.
func (s *server) handle(conn net.Conn, id int) {
	if err := s.converse(conn, id); err != nil {
		s.log.Printf("connection %d: %v", id, err)
	}
	s.trace.event("close %d", id)
	conn.Close()
}

// converse receives a request and sends the response. Locks are taken and
// released inside answer, so none is held while we wait on the network.
func (s *server) converse(conn net.Conn, id int) error {
	conn.SetReadDeadline(time.Now().Add(s.patience))
	acct, sealedRequest, err := s.receive(conn)
	if err != nil {
		return fmt.Errorf("refused: %w", err)
	}
	message, ok := acct.key().open(sealedRequest, nil)
	if !ok {
		return fmt.Errorf("refused %q: %s", acct.name, whyUnopened(sealedRequest, s.cipher))
	}
	response, err := s.answer(id, acct, message)
	if err != nil {
		text, _, _ := bytes.Cut(message, []byte{0})
		return fmt.Errorf("refused %q %.200q: %w", acct.name, text, err)
	}

	sealed := acct.key().seal(response, sealedRequest)
	header := fmt.Appendf(nil, "%d\x00", len(sealed))
	conn.SetWriteDeadline(time.Now().Add(s.patience))
	for _, part := range [][]byte{header, sealed} {
		s.trace.event("send %d %d %+.60q", id, len(part), hidePassword(part)) // the first 60, quoted
		if _, err := conn.Write(part); err != nil {
			return fmt.Errorf("done, but the response was not delivered: %w", err)
		}
	}
	return nil
}

// answer carries out an opened request and returns the response, unsealed.
// Its steps are the next sections, in order.
func (s *server) answer(id int, acct *account, message []byte) ([]byte, error) {
	r := &request{conn: id, user: acct.name}
	args, err := r.parseHead(message)
	if err != nil {
		return nil, err
	}
	// Use up the sequence number first, so that this request never gets a second
	// chance, even if it is refused. One that opens a session has none to use up.
	opensSession := r.op == "FS_SESSION" && r.session == 0
	if !opensSession {
		if err := acct.spend(r.session, r.sequence); err != nil {
			return nil, err
		}
	}
	if err := r.parseArgs(s.disk.edition, args); err != nil {
		return nil, err
	}
	var data []byte
	if opensSession {
		r.session, err = s.openSession(acct, r.sequence)
	} else {
		data, err = s.operate(r)
	}
	if err != nil {
		return nil, err
	}
	return fmt.Appendf(nil, "%d %d\x00%s", r.session, r.sequence, data), nil
}

// receive reads a request and finds whose it claims to be. A malformed header
// is not quoted in the error: a confused client may have put a password there.
func (s *server) receive(conn io.Reader) (*account, []byte, error) {
	in := bufio.NewReaderSize(conn, 2*blockSize)
	header, err := readHeader(in)
	if err != nil {
		return nil, nil, err
	}
	name, sizeText, _ := strings.Cut(header, " ")
	size, err := parseNumber(sizeText, maxRequest)
	if err != nil {
		return nil, nil, fmt.Errorf("the header's size %w", err)
	}
	acct := s.accounts[name]
	if acct == nil {
		return nil, nil, fmt.Errorf("unknown user %q", name)
	}
	sealed, err := readSealed(in, size)
	return acct, sealed, err
}

// readHeader reads up to a NUL. TCP is a stream, so the header may come a byte
// at a time or in one piece with the message; in keeps whatever comes early.
func readHeader(in *bufio.Reader) (string, error) {
	var header []byte
	for range maxHeader {
		c, err := in.ReadByte()
		if err != nil {
			return "", fmt.Errorf("the header stops after %d bytes: %w", len(header), err)
		}
		if c == 0 {
			return string(header), nil
		}
		header = append(header, c)
	}
	return "", fmt.Errorf("the header has no end in %d bytes", maxHeader)
}

// readSealed reads size bytes. The size is only the sender's word, so the
// buffer grows with the bytes that really arrive.
func readSealed(in io.Reader, size uint64) ([]byte, error) {
	sealed, err := io.ReadAll(io.LimitReader(in, int64(size)))
	if uint64(len(sealed)) < size {
		return nil, fmt.Errorf("the message stops after %d of %d bytes: %w", len(sealed), size, cmp.Or(err, io.EOF))
	}
	return sealed, nil
}

// ---- Ciphers ---------------------------------------------------------------
//
// There is no login. A message that opens under a user's key was sealed by
// someone who knows that user's password, and that is the whole proof.

// A key seals and opens one user's messages. For a response, inReplyTo is the
// sealed request; for a request it is nil. Only GCM makes use of it.
type key interface {
	seal(message, inReplyTo []byte) []byte
	open(sealed, inReplyTo []byte) (message []byte, ok bool)
}

// ciphers holds, for each value of FS_CRYPT, the function that makes a key.
var ciphers = map[string]func(name, password string) key{
	"CLEAR": newClearKey,
	"AES":   newAESKey,
	"GCM":   newGCMKey,
}

// sameSecret compares in constant time. An ordinary comparison stops at the
// first difference, so its speed would tell how much of a guess was right.
func sameSecret(a, b []byte) bool {
	return subtle.ConstantTimeCompare(a, b) == 1
}

// CLEAR hides nothing, not even the password. It is for watching the protocol.
//
//	NO_ENCRYPT[password1      ][message]
type clearKey struct{ prefix []byte } // all that comes before the message

const clearMark = "NO_ENCRYPT["

func newClearKey(_, password string) key {
	padding := strings.Repeat(" ", maxPassword-len(password))
	return clearKey{[]byte(clearMark + password + padding + "][")}
}

func (k clearKey) seal(message, _ []byte) []byte {
	return slices.Concat(k.prefix, message, []byte("]"))
}

func (k clearKey) open(sealed, _ []byte) ([]byte, bool) {
	n := len(k.prefix)
	if len(sealed) < n || !sameSecret(sealed[:n], k.prefix) {
		return nil, false
	}
	return bytes.CutSuffix(sealed[n:], []byte("]"))
}

// hidePassword keeps a CLEAR message's password out of the trace.
func hidePassword(sealed []byte) []byte {
	if rest, ok := bytes.CutPrefix(sealed, []byte(clearMark)); ok {
		return slices.Concat([]byte(clearMark+strings.Repeat("*", maxPassword)), rest[maxPassword:])
	}
	return sealed
}

// whyUnopened guesses, for the log, why a request did not open.
func whyUnopened(sealed []byte, cipherName string) string {
	if cipherName != "CLEAR" && bytes.HasPrefix(sealed, []byte(clearMark)) {
		return "request is CLEAR but this server uses " + cipherName
	}
	return "wrong password, or the request is damaged or not " + cipherName
}

// AES is the course's cipher: AES-128 with the password as its key, applied to
// each 16 bytes separately (ECB mode) of
//
//	length: 4 bytes | ENCRYPTION CHECK | message | NULs up to a multiple of 16
//
// Do not imitate it. Equal pieces encrypt alike, so patterns show, and pieces
// can be moved from one message to another without the check noticing.
type aesKey struct{ ecb cipher.Block }

const (
	aesCheck  = "ENCRYPTION CHECK"
	aesPrefix = 4 + len(aesCheck)
)

func newAESKey(_, password string) key {
	padded := make([]byte, 16)
	copy(padded, password)
	ecb, err := aes.NewCipher(padded)
	check(err)
	return aesKey{ecb}
}

func (k aesKey) seal(message, _ []byte) []byte {
	buf := make([]byte, (aesPrefix+len(message)+15)/16*16)
	binary.LittleEndian.PutUint32(buf, uint32(len(message)))
	copy(buf[4:], aesCheck)
	copy(buf[aesPrefix:], message)
	for i := 0; i < len(buf); i += 16 {
		k.ecb.Encrypt(buf[i:], buf[i:])
	}
	return buf
}

func (k aesKey) open(sealed, _ []byte) ([]byte, bool) {
	if len(sealed) < aesPrefix || len(sealed)%16 != 0 {
		return nil, false
	}
	buf := make([]byte, len(sealed))
	for i := 0; i < len(buf); i += 16 {
		k.ecb.Decrypt(buf[i:], sealed[i:])
	}
	length, rest := int(binary.LittleEndian.Uint32(buf)), buf[aesPrefix:]
	padding := len(rest) - length
	if !sameSecret(buf[4:aesPrefix], []byte(aesCheck)) || padding < 0 || padding >= 16 {
		return nil, false
	}
	return rest[:length], sameSecret(rest[length:], make([]byte, padding))
}

// GCM is the safe one, and the default: AES-256-GCM.
//
//	random nonce: 12 bytes | encrypted message | tag: 16 bytes
//
// The nonce makes equal messages look different. The tag is a checksum that
// only the key can make. It also covers inReplyTo, so a response opens only as
// the answer to its own request.
type gcmKey struct{ gcm cipher.AEAD }

// newGCMKey hashes the password 600,000 times, so that guessing is slow, along
// with the user's name, so that a guess tests only one user.
func newGCMKey(name, password string) key {
	secret, err := pbkdf2.Key(sha256.New, password, []byte(name), 600_000, 32)
	check(err)
	block, err := aes.NewCipher(secret)
	check(err)
	gcm, err := cipher.NewGCMWithRandomNonce(block)
	check(err)
	return gcmKey{gcm}
}

func (k gcmKey) seal(message, inReplyTo []byte) []byte {
	return k.gcm.Seal(nil, nil, message, inReplyTo)
}

func (k gcmKey) open(sealed, inReplyTo []byte) ([]byte, bool) {
	message, err := k.gcm.Open(nil, nil, sealed, inReplyTo)
	return message, err == nil
}

// ---- Parsing ---------------------------------------------------------------
//
// An opened request is a line of text, a NUL, and any data to be written:
//
//	op SPACE session SPACE sequence [SPACE argument]... NUL [data]
//
// Both editions parse to the same fields, so the same operations serve both:
//
//	FS_READ 0 7 notes 10 5       path [notes], offset 10, size 5
//	FS_READBLOCK 0 7 /os/hw 2    path [os hw], offset 1024, size 512
//	FS_CREATE 0 8 /os d          path [os], kind d
//	FS_CREATE 0 9 /os/ d         refused: an empty name

// forms gives the arguments of each request in each edition.
var forms = map[*edition]map[string][]string{
	flat: {
		"FS_SESSION": {},
		"FS_READ":    {"path", "offset", "size"},
		"FS_APPEND":  {"path", "size"}, // and size bytes of data
		"FS_CREATE":  {"path"},
		"FS_DELETE":  {"path"},
		"FS_LIST":    {"path"},
	},
	tree: {
		"FS_SESSION":    {},
		"FS_READBLOCK":  {"path", "block"},
		"FS_WRITEBLOCK": {"path", "block"}, // and a block of data
		"FS_CREATE":     {"path", "type"},
		"FS_DELETE":     {"path"},
		"FS_LIST":       {"path"},
	},
}

func carriesData(op string) bool {
	return op == "FS_APPEND" || op == "FS_WRITEBLOCK"
}

type request struct {
	conn int    // the connection's number, for the log
	user string // proved by the cipher

	op           string
	session      uint64
	sequence     uint32
	path         []string // names, from the root down; empty for the root
	offset, size int      // in bytes
	kind         kind     // what to create
	hasNUL       bool
	data         []byte // what follows the NUL

	held []heldLock // the inode locks that this request holds now
}

// parseHead reads as far as the sequence number, which is enough to spend it,
// and returns the arguments unread.
func (r *request) parseHead(message []byte) (args []string, err error) {
	text, data, hasNUL := bytes.Cut(message, []byte{0})
	fields := strings.Split(string(text), " ")
	if len(fields) < 3 {
		return nil, errors.New("want a request type, a session and a sequence")
	}
	session, err := parseNumber(fields[1], math.MaxUint64)
	if err != nil {
		return nil, fmt.Errorf("session %w", err)
	}
	sequence, err := parseNumber(fields[2], math.MaxUint32)
	if err != nil {
		return nil, fmt.Errorf("sequence %w", err)
	}
	r.op, r.session, r.sequence = fields[0], session, uint32(sequence)
	r.hasNUL, r.data = hasNUL, data
	return fields[3:], nil
}

// parseArgs refuses all that can be refused without looking at the disk.
func (r *request) parseArgs(ed *edition, args []string) error {
	form, known := forms[ed][r.op]
	switch {
	case !known && forms[flat][r.op] != nil:
		return fmt.Errorf("%s needs a flat image", r.op)
	case !known && forms[tree][r.op] != nil:
		return fmt.Errorf("%s needs a tree image", r.op)
	case !known:
		return errors.New("unknown request type")
	case !r.hasNUL:
		return errors.New("the request has no NUL")
	case len(args) != len(form):
		return fmt.Errorf("want the arguments %v, but found %d", form, len(args))
	case r.op == "FS_SESSION" && r.session != 0:
		return errors.New("FS_SESSION must name session 0")
	}
	r.kind = kindFile // unless a type says otherwise
	for i, meaning := range form {
		if err := r.parseArg(ed, meaning, args[i]); err != nil {
			return fmt.Errorf("%s %w", meaning, err)
		}
	}
	wantData := 0
	if carriesData(r.op) {
		wantData = r.size
	}
	if len(r.data) != wantData {
		return fmt.Errorf("want %d bytes of data, but found %d", wantData, len(r.data))
	}
	if r.offset+r.size > maxFileSize { // cannot overflow: parseArg bounds both
		return fmt.Errorf("no file is longer than %d bytes", maxFileSize)
	}
	return nil
}

// parseArg stores one argument in r.
func (r *request) parseArg(ed *edition, meaning, text string) (err error) {
	var n uint64
	switch meaning {
	case "path":
		if r.op != "FS_LIST" || text != "/" { // only FS_LIST may name the root
			r.path, err = parsePath(ed, text)
		}
	case "offset":
		n, err = parseNumber(text, maxFileSize)
		r.offset = int(n)
	case "size":
		if text == "0" {
			return errors.New("is 0")
		}
		n, err = parseNumber(text, maxFileSize)
		r.size = int(n)
	case "block":
		n, err = parseNumber(text, maxFileBlocks-1)
		r.offset, r.size = int(n)*blockSize, blockSize
	case "type":
		if text != "f" && text != "d" {
			return errors.New("is not f or d")
		}
		r.kind = kind(text[0])
	}
	return err
}

// parsePath splits a path into names. In the tree "/os/hw" is [os hw], while
// "os", "/os/" and "/" are errors. A flat path is one name, slashes and all.
func parsePath(ed *edition, path string) ([]string, error) {
	if len(path) > maxPath {
		return nil, fmt.Errorf("is over %d bytes", maxPath)
	}
	names := []string{path}
	if ed == tree {
		if !strings.HasPrefix(path, "/") {
			return nil, errors.New("does not start with /")
		}
		names = strings.Split(path[1:], "/")
	}
	for _, name := range names {
		if err := ed.checkName(name); err != nil {
			return nil, fmt.Errorf("is bad: %w", err)
		}
	}
	return names, nil
}

// parseNumber accepts one spelling of a number: "7", but not "07" or "+7".
func parseNumber(text string, limit uint64) (uint64, error) {
	n, err := strconv.ParseUint(text, 10, 64)
	if err != nil || n > limit || len(text) > 1 && text[0] == '0' {
		return 0, fmt.Errorf("is not a plain number from 0 to %d", limit)
	}
	return n, nil
}

// ---- Sessions --------------------------------------------------------------
//
// An eavesdropper need not open a request to do harm: sending the same bytes
// again will do. So every request names a session and a sequence number, and
// within a session the numbers must rise. A copy comes too late.
//
// A refused request spends its number too. Suppose "delete notes" is refused
// because there is no such file, and its number is left unspent. The user goes
// on to create notes in another session. Now the recorded delete would work.
//
// Only FS_SESSION can be replayed. Each copy opens a session that is no use
// without the key, though it does count towards the user's limit.

// maxSessions bounds the memory that a user can take, as sessions never end.
const maxSessions = 1 << 20

// firstSession is 0 under the course's ciphers, whose clients expect that. But
// a restarted server then hands out the same numbers again, and a recording
// works again. Under GCM each run starts at a random 62-bit number instead.
func firstSession(cipherName string) uint64 {
	if cipherName != "GCM" {
		return 0
	}
	var random [8]byte
	rand.Read(random[:])
	return binary.LittleEndian.Uint64(random[:]) >> 2
}

// openSession takes the next session number, from a count that all users share.
func (s *server) openSession(acct *account, sequence uint32) (uint64, error) {
	acct.mu.Lock()
	defer acct.mu.Unlock()
	if len(acct.sessions) >= maxSessions {
		return 0, fmt.Errorf("this user already has %d sessions", maxSessions)
	}
	session := s.nextSession.Add(1) - 1
	acct.sessions[session] = sequence
	return session, nil
}

// spend checks and uses up a sequence number in one step, so that of two
// copies that arrive together only one gets through. Each account has its own
// table, so nobody can spend another user's numbers.
func (acct *account) spend(session uint64, sequence uint32) error {
	acct.mu.Lock()
	defer acct.mu.Unlock()
	last, ok := acct.sessions[session]
	if !ok {
		return fmt.Errorf("session %d is not this user's", session)
	}
	if sequence <= last {
		return fmt.Errorf("sequence %d is not above %d", sequence, last)
	}
	acct.sessions[session] = sequence
	return nil
}

// ---- Operations ------------------------------------------------------------
//
// Each operation begins with walk, which follows a path, checks that the user
// owns it, and returns its inode locked: for reading, shared with other readers,
// or for writing, alone. Then come all the refusals, and only then the changes.
//
// The power may fail at any moment. We rely on one thing: a block is written
// whole or not at all. So every change takes effect in a single write, marked
// COMMIT below. A change that needs more writes than that one goes in this order:
//
//	1. Write the new data where it does not yet count as part of any file.
//	2. Sync: wait until it is really stored. Without this the operating system
//	   may store step 3 first, and leave a pointer to garbage.
//	3. COMMIT: write the one block that makes the new data count.
//	4. Sync, so that what the client is told is done stays done.
//
// A crash before the commit leaves the old file system; after it, the new.

// operate returns the data for the response.
// Locks on entry: none. On return: none, however the operation ends.
func (s *server) operate(r *request) ([]byte, error) {
	defer s.unlockAll(r)
	switch r.op {
	case "FS_READ", "FS_READBLOCK":
		return s.read(r)
	case "FS_APPEND", "FS_WRITEBLOCK":
		return nil, s.write(r)
	case "FS_CREATE":
		return nil, s.create(r)
	case "FS_DELETE":
		return nil, s.delete(r)
	default:
		return s.list(r)
	}
}

var errIsDirectory = errors.New("it is a directory")

// read returns r.size bytes of a file, from r.offset on.
// Locks on entry: none. On return: the file's, for reading.
func (s *server) read(r *request) ([]byte, error) {
	file, err := s.walk(r, r.path, reading)
	if err != nil {
		return nil, err
	}
	end := r.offset + r.size
	if file.kind != kindFile {
		return nil, errIsDirectory
	}
	if end > file.size {
		return nil, fmt.Errorf("the file has only %d bytes", file.size)
	}
	var data []byte
	for _, at := range file.blocks[r.offset/blockSize : blocksFor(end)] {
		data = append(data, s.disk.readBlock(at)...)
	}
	skip := r.offset % blockSize
	return data[skip : skip+r.size], nil
}

// write replaces one block of a file, or adds to its end.
// Locks on entry: none. On return: the file's, for writing.
func (s *server) write(r *request) error {
	file, err := s.walk(r, r.path, writing)
	switch {
	case err != nil:
		return err
	case file.kind != kindFile:
		return errIsDirectory
	case r.op == "FS_APPEND" || r.offset == file.size:
		return s.appendTo(file, r.data)
	case r.offset > file.size:
		return fmt.Errorf("the file has only %d blocks", len(file.blocks))
	}
	s.disk.writeBlock(file.blocks[r.offset/blockSize], r.data) // COMMIT: in place, as it is one block
	s.disk.sync()
	return nil
}

// appendTo adds data to the end of file.
// Locks on entry: the file's, for writing. On return: the same.
func (s *server) appendTo(file *inode, data []byte) error {
	newSize := file.size + len(data)
	if newSize > maxFileSize {
		return fmt.Errorf("the file would pass %d bytes", maxFileSize)
	}
	fresh, err := s.free.allocate(blocksFor(newSize) - len(file.blocks))
	if err != nil {
		return err
	}

	// A last block that is partly full is filled in place. That is safe: its old
	// bytes stay the same, and the rest mean nothing until the size covers them.
	first := file.size / blockSize
	if kept := file.size % blockSize; kept > 0 {
		data = append(s.disk.readBlock(file.blocks[first])[:kept], data...)
	}
	file.size, file.blocks = newSize, append(file.blocks, fresh...)
	for i, at := range file.blocks[first:] {
		s.disk.writeBlock(at, data[i*blockSize:]) // as much as fits
	}
	s.disk.sync()
	s.disk.writeInode(file) // COMMIT: the new size and the new blocks, together
	s.disk.sync()
	return nil
}

// create makes an empty file or directory. The new inode needs no lock, since
// the only way to it is through the directory, which we hold.
// Locks on entry: none. On return: the directory's, for writing.
func (s *server) create(r *request) error {
	parent, name := splitLast(r.path)
	dir, err := s.walk(r, parent, writing)
	if err != nil {
		return err
	}
	match, vacant, err := s.disk.search(dir, name) // vacant: the lowest unused entry
	switch {
	case err != nil:
		return err
	case match != nil:
		return fmt.Errorf("%q already exists", name)
	case vacant == nil:
		return s.createInNewBlock(r, dir, name)
	}
	fresh, err := s.free.allocate(1)
	if err != nil {
		return err
	}

	vacant.entries[vacant.index] = entry{name, fresh[0]}
	s.disk.writeInode(&inode{at: fresh[0], kind: r.kind, owner: r.user})
	s.disk.sync()
	s.disk.writeEntries(vacant.at, vacant.entries) // COMMIT
	s.disk.sync()
	return nil
}

// createInNewBlock is create for a directory that has to grow.
// Locks on entry: the directory's, for writing. On return: the same.
func (s *server) createInNewBlock(r *request, dir *inode, name string) error {
	if len(dir.blocks) == maxFileBlocks {
		return errors.New("the directory is full")
	}
	fresh, err := s.free.allocate(2) // for the inode, and for its entry
	if err != nil {
		return err
	}

	dir.size, dir.blocks = dir.size+blockSize, append(dir.blocks, fresh[1])
	s.disk.writeInode(&inode{at: fresh[0], kind: r.kind, owner: r.user})
	s.disk.writeEntries(fresh[1], []entry{{name, fresh[0]}})
	s.disk.sync()
	s.disk.writeInode(dir) // COMMIT
	s.disk.sync()
	return nil
}

// delete removes a file or an empty directory: the victim. It takes two locks.
// The directory's keeps new requests from reaching the victim, and the victim's
// waits out the requests that are already there, which may be using its blocks.
// Locks on entry: none. On return: the directory's, for writing.
func (s *server) delete(r *request) error {
	parent, name := splitLast(r.path)
	dir, err := s.walk(r, parent, writing) // the first lock
	if err != nil {
		return err
	}
	match, err := s.lockChild(r, dir, name, writing) // the second
	if err != nil {
		return err
	}
	victim, err := s.readOwned(r, match.entry())
	if err != nil {
		return err
	}
	if victim.kind == kindDir && victim.size > 0 { // its last block goes with its last entry
		return errors.New("the directory is not empty")
	}

	freed := append(victim.blocks, victim.at)
	match.entries[match.index] = entry{inode: unused}
	if slices.ContainsFunc(match.entries, entry.inUse) {
		s.disk.writeEntries(match.at, match.entries) // COMMIT
	} else { // that was the block's last entry, so the directory gives it up
		i := slices.Index(dir.blocks, match.at)
		dir.size, dir.blocks = dir.size-blockSize, slices.Delete(dir.blocks, i, i+1)
		freed = append(freed, match.at)
		s.disk.writeInode(dir) // COMMIT
	}
	s.disk.sync()

	s.unlock(r, victim.at) // before its block can be reused for another inode
	// Free the blocks last. If another request reused one before the sync, a
	// crash could bring the victim back with a stranger's data in it.
	s.free.release(freed)
	return nil
}

func splitLast(path []string) (parent []string, name string) {
	return path[:len(path)-1], path[len(path)-1]
}

// list returns the edition's name on a line, then a "type size name" line for
// each thing that the user owns in a directory, or for the one file named.
// Locks on entry: none. On return: the directory's or file's, for reading.
func (s *server) list(r *request) ([]byte, error) {
	node, err := s.walk(r, r.path, reading)
	if err != nil {
		return nil, err
	}
	out := fmt.Appendf(nil, "%s\n", s.disk.edition.name)
	if node.kind == kindFile {
		path := strings.Join(r.path, "/")
		if s.disk.edition == tree {
			path = "/" + path
		}
		return fmt.Appendf(out, "%c %d %s\n", node.kind, node.size, path), nil
	}
	for _, e := range s.disk.readDirectory(node) {
		s.lock(r, e.inode, reading)
		child := s.disk.readInode(e.inode)
		s.unlock(r, e.inode)
		if child.owner == r.user {
			out = fmt.Appendf(out, "%c %d %s\n", child.kind, child.size, e.name)
		}
	}
	return out, nil
}

// ---- Locks -----------------------------------------------------------------
//
// Each inode has a reader-writer lock, which covers the inode and its data
// blocks. Any number of requests may hold it for reading, or one for writing.
// Once a writer is waiting, new readers queue behind it, so it cannot starve.
//
// 1. Lock for writing what you change, and for reading what you only look at.
//    Otherwise: A and B both append to f. Both read its old size, and the
//    second commit wipes out the first.
//
// 2. Go hand over hand: lock the child, and only then release its directory.
//    Otherwise: A finds f in block 9 and lets the directory go. B deletes f,
//    and block 9 is reused. A locks block 9 and writes to some other file.
//
// 3. Delete locks the victim as well as its directory.
//    Otherwise: A is writing to f and, by rule 2, has let the directory go. B
//    deletes f and frees its blocks. A goes on writing to free blocks.
//
// 4. In the flat edition, keep the directory's lock to the end. Safety does not
//    need this. That edition's specification is simply stricter: no create or
//    delete may overlap another request's disk I/O.
//
// No deadlock can form. A request waits only for the root, holding nothing, or
// for a child of the one directory that it holds. So every chain of waiting
// requests leads down the tree, and cannot come back to where it began.
//
// Locks go by block number, and blocks are reused. That is safe because whoever
// waits for an inode holds its directory: once delete has both locks, nobody
// else holds or awaits the victim's, and the next inode there finds it idle.
//
// The mutexes on the sessions, the free list and the trace cannot deadlock
// either. Whoever holds one takes no other lock until it has let go.

type lockMode string

const (
	reading lockMode = "reading"
	writing lockMode = "writing"
)

type heldLock struct {
	at   blockNum
	mode lockMode
}

// walk follows path from the root and returns the inode at its end.
// Locks on entry: none. On return: that inode's, in mode, and by rule 4 the
// flat directory's. After an error, whatever is held is left for unlockAll.
func (s *server) walk(r *request, path []string, mode lockMode) (*inode, error) {
	modeAt := func(depth int) lockMode {
		if depth == len(path) {
			return mode
		}
		return reading // a directory on the way is only looked at
	}
	s.lock(r, rootBlock, modeAt(0))
	node := s.disk.readInode(rootBlock) // everyone owns the root
	for i, name := range path {
		match, err := s.lockChild(r, node, name, modeAt(i+1))
		if err != nil {
			return nil, err
		}
		if s.disk.edition == tree {
			s.unlock(r, node.at) // hand over hand: we have the child, so let go
		}
		node, err = s.readOwned(r, match.entry())
		if err != nil {
			return nil, err
		}
	}
	return node, nil
}

// lockChild finds name in dir and locks the inode that it leads to.
// Locks on entry: dir's. On return: dir's and, if found, the child's.
func (s *server) lockChild(r *request, dir *inode, name string, mode lockMode) (*slot, error) {
	match, _, err := s.disk.search(dir, name)
	if err != nil {
		return nil, err
	}
	if match == nil {
		return nil, fmt.Errorf("%q does not exist", name)
	}
	s.lock(r, match.entry().inode, mode)
	return match, nil
}

// readOwned reads the inode that e leads to, which must be the user's.
// Locks on entry: that inode's. On return: the same.
func (s *server) readOwned(r *request, e entry) (*inode, error) {
	node := s.disk.readInode(e.inode)
	if node.owner != r.user {
		return nil, fmt.Errorf("%q belongs to %q", e.name, node.owner)
	}
	return node, nil
}

// lock waits for an inode's lock. It tries first only to be able to log a wait.
func (s *server) lock(r *request, at blockNum, mode lockMode) {
	l := heldLock{at, mode}
	if mode == reading && !s.locks[at].TryRLock() {
		s.logLock(r, "waits for", l)
		s.locks[at].RLock()
	}
	if mode == writing && !s.locks[at].TryLock() {
		s.logLock(r, "waits for", l)
		s.locks[at].Lock()
	}
	s.logLock(r, "gets", l)
	r.held = append(r.held, l)
}

// unlock releases one of the locks that r holds. It logs first, so that the log
// never shows the next holder getting a lock before this one has let it go.
func (s *server) unlock(r *request, at blockNum) {
	i := slices.IndexFunc(r.held, func(l heldLock) bool { return l.at == at })
	s.logLock(r, "releases", r.held[i])
	if r.held[i].mode == reading {
		s.locks[at].RUnlock()
	} else {
		s.locks[at].Unlock()
	}
	r.held = slices.Delete(r.held, i, i+1)
}

// unlockAll is why an operation may simply return: r remembers what it holds,
// so no way out can forget a lock.
func (s *server) unlockAll(r *request) {
	for len(r.held) > 0 {
		s.unlock(r, r.held[len(r.held)-1].at)
	}
}

func (s *server) logLock(r *request, verb string, l heldLock) {
	if s.showLocks {
		s.log.Printf("connection %d %s lock %d (%s)", r.conn, verb, l.at, l.mode)
	}
}

// ---- Free list -------------------------------------------------------------
//
// The disk does not record which blocks are free: a block is free if the root
// does not lead to it. So no crash can leak one, and a commit has no second
// block to keep in step. The price is a scan of every inode at start-up.

type freeList struct {
	mu   sync.Mutex // covers used
	used [diskBlocks]bool
}

// allocate takes the n lowest free blocks, or none at all, so that a refused
// request has nothing to give back. Lowest first makes each run's trace the same.
func (f *freeList) allocate(n int) ([]blockNum, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	var found []blockNum
	for at := blockNum(0); at < diskBlocks && len(found) < n; at++ {
		if !f.used[at] {
			found = append(found, at)
		}
	}
	if len(found) < n {
		return nil, fmt.Errorf("the disk is full: %d blocks needed, %d free", n, len(found))
	}
	for _, at := range found {
		f.used[at] = true
	}
	return found, nil
}

func (f *freeList) release(blocks []blockNum) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for _, at := range blocks {
		f.used[at] = false
	}
}

// mount builds the free list, and checks the disk as it goes so that the rest
// of the server can trust what it reads. No request runs yet, so it takes no
// locks. It syncs in case a killed server left a commit that is not yet stored.
func (s *server) mount() error {
	s.disk.sync()
	return s.scan("/", s.disk.readRoot())
}

// scan checks and claims an inode and everything below it.
func (s *server) scan(path string, node *inode) error {
	children, err := s.claim(node)
	if err != nil {
		return fmt.Errorf("%q, inode block %d: %w", path, node.at, err)
	}
	for _, e := range children {
		if err := s.scan(strings.TrimSuffix(path, "/")+"/"+e.name, s.disk.readInode(e.inode)); err != nil {
			return err
		}
	}
	return nil
}

// claim checks one inode and marks its blocks as used. Reaching a block twice
// is a fault, so a cycle cannot trap the scan. It returns a directory's entries.
func (s *server) claim(node *inode) ([]entry, error) {
	ed := s.disk.edition
	badOwner := node.owner == "" || len(node.owner) > ed.maxUser || strings.ContainsAny(node.owner, whitespace)
	switch {
	case s.free.used[node.at]:
		return nil, errors.New("the block is used twice: it is shared, or part of a cycle")
	case node.kind != kindFile && node.kind != kindDir:
		return nil, fmt.Errorf("bad type %q", node.kind)
	case node.size > maxFileSize || node.kind == kindDir && node.size%blockSize != 0:
		return nil, fmt.Errorf("bad size of %d bytes", node.size)
	case node.at != rootBlock && badOwner:
		return nil, fmt.Errorf("bad owner %q", node.owner)
	}
	s.free.used[node.at] = true
	for _, at := range node.blocks {
		if at >= diskBlocks {
			return nil, fmt.Errorf("data block %d is out of range", at)
		}
		if s.free.used[at] {
			return nil, fmt.Errorf("data block %d is used twice", at)
		}
		s.free.used[at] = true
	}
	if node.kind == kindFile {
		return nil, nil
	}
	children := s.disk.readDirectory(node)
	return children, checkEntries(ed, children)
}

func checkEntries(ed *edition, entries []entry) error {
	seen := map[string]bool{}
	for _, e := range entries {
		if err := ed.checkName(e.name); err != nil {
			return err
		}
		if seen[e.name] {
			return fmt.Errorf("name %q is there twice", e.name)
		}
		if e.inode >= diskBlocks {
			return fmt.Errorf("%q leads to block %d, which is out of range", e.name, e.inode)
		}
		seen[e.name] = true
	}
	return nil
}

// ---- Layout ----------------------------------------------------------------
//
// Numbers are 32 bits, little-endian. A string ends at its first NUL. Bytes
// that have no meaning, such as those after that NUL, may hold anything.
//
//	             0      1           12               16             512
//	flat inode   | owner            | size in bytes  | blocks[124]  |
//	tree inode   | type | owner     | size in blocks | blocks[124]  |
//
//	flat entry   | name: 12 bytes | inode block |    32 to a block
//	tree entry   | name: 60 bytes | inode block |     8 to a block
//
// Locks on entry, all through this section: that of the inode concerned, for
// writing if the function writes. On return: the same.

// readRoot learns the edition: a tree's root starts with type d and an empty
// owner. The flat edition keeps the root inode in memory, to save a read in
// every request. Nothing else is cached, so nothing can go stale.
func (d *disk) readRoot() *inode {
	block := d.readBlock(rootBlock)
	if string(block[:2]) == "d\x00" {
		d.edition = tree
		return d.decodeInode(rootBlock, block)
	}
	d.edition = flat
	d.flatRoot = d.decodeInode(rootBlock, block)
	d.flatRoot.kind = kindDir
	return d.flatRoot
}

func (d *disk) readInode(at blockNum) *inode {
	if d.edition == flat && at == rootBlock {
		return d.flatRoot // not a copy, so what create and delete change is kept
	}
	return d.decodeInode(at, d.readBlock(at))
}

// decodeInode takes only as many block numbers as the size calls for. It keeps
// within the block even if the size is wild, and leaves mount to report that.
func (d *disk) decodeInode(at blockNum, block []byte) *inode {
	node := &inode{at: at}
	if d.edition == tree {
		node.kind, node.owner = kind(block[0]), cString(block[1:12])
	} else {
		node.kind, node.owner = kindFile, cString(block[:12])
	}
	node.size = int(binary.LittleEndian.Uint32(block[12:])) * d.edition.sizeUnit
	node.blocks = make([]blockNum, min(blocksFor(node.size), maxFileBlocks))
	for i := range node.blocks {
		node.blocks[i] = blockNum(binary.LittleEndian.Uint32(block[16+4*i:]))
	}
	return node
}

func (d *disk) writeInode(node *inode) {
	block := make([]byte, blockSize)
	if d.edition == tree {
		block[0] = byte(node.kind)
		copy(block[1:], node.owner)
	} else {
		copy(block, node.owner)
	}
	binary.LittleEndian.PutUint32(block[12:], uint32(node.size/d.edition.sizeUnit))
	for i, at := range node.blocks {
		binary.LittleEndian.PutUint32(block[16+4*i:], uint32(at))
	}
	d.writeBlock(node.at, block)
}

// readEntries returns all the entries in one block of a directory.
func (d *disk) readEntries(at blockNum) []entry {
	block, nameSize := d.readBlock(at), d.edition.maxName+1
	entries := make([]entry, blockSize/(nameSize+4))
	for i := range entries {
		raw := block[i*(nameSize+4):]
		entries[i] = entry{cString(raw[:nameSize]), blockNum(binary.LittleEndian.Uint32(raw[nameSize:]))}
	}
	return entries
}

// writeEntries writes one block of a directory. Entries not given are unused.
func (d *disk) writeEntries(at blockNum, entries []entry) {
	block, nameSize := make([]byte, blockSize), d.edition.maxName+1
	for i, e := range entries {
		raw := block[i*(nameSize+4):]
		copy(raw, e.name)
		binary.LittleEndian.PutUint32(raw[nameSize:], uint32(e.inode))
	}
	d.writeBlock(at, block)
}

func cString(field []byte) string {
	text, _, _ := bytes.Cut(field, []byte{0})
	return string(text)
}

// readDirectory returns the entries of dir that are in use.
func (d *disk) readDirectory(dir *inode) (inUse []entry) {
	for _, at := range dir.blocks {
		for _, e := range d.readEntries(at) {
			if e.inUse() {
				inUse = append(inUse, e)
			}
		}
	}
	return inUse
}

// A slot is the place of one entry. It carries the whole directory block, so
// that the entry can be changed without reading that block again.
type slot struct {
	at      blockNum
	entries []entry
	index   int
}

func (sl *slot) entry() entry { return sl.entries[sl.index] }

// search reads dir only as far as name, and returns its slot as match. If name
// is not there it returns the lowest unused slot, if any, as vacant.
func (d *disk) search(dir *inode, name string) (match, vacant *slot, err error) {
	if dir.kind != kindDir {
		return nil, nil, fmt.Errorf("what comes before %q is not a directory", name)
	}
	for _, at := range dir.blocks {
		entries := d.readEntries(at)
		for i, e := range entries {
			if e.inUse() && e.name == name {
				return &slot{at, entries, i}, nil, nil
			}
			if !e.inUse() && vacant == nil {
				vacant = &slot{at, entries, i}
			}
		}
	}
	return nil, vacant, nil
}

// ---- Disk ------------------------------------------------------------------
//
// Each I/O names its own offset (pread and pwrite, in C), so the disk needs no
// lock and serves many requests side by side, like a disk array.
//
// If an I/O fails, the server stops. It no longer knows what the disk holds,
// and stopping is only a crash, which the order of writes makes safe.

type disk struct {
	device   device
	edition  *edition
	flatRoot *inode // covered by the root's lock

	trace      *tracer
	nosync     bool
	slow       time.Duration
	crashAfter uint64 // exit when writes reaches this; 0 for never
	writes     atomic.Uint64
}

// A device is an *os.File. Tests wrap one, to pause an I/O or to lose a write.
type device interface {
	ReadAt(block []byte, offset int64) (int, error)
	WriteAt(block []byte, offset int64) (int, error)
	Sync() error
}

func (d *disk) readBlock(at blockNum) []byte {
	d.trace.event("disk_readblock: block %d", at)
	time.Sleep(d.slow)
	block := make([]byte, blockSize)
	if _, err := d.device.ReadAt(block, int64(at)*blockSize); err != nil {
		log.Fatalf("stopping: cannot read block %d of the image: %v", at, err)
	}
	return block
}

// writeBlock writes the first blockSize bytes of data, padded with zeros.
func (d *disk) writeBlock(at blockNum, data []byte) {
	d.trace.event("disk_writeblock: block %d", at)
	time.Sleep(d.slow)
	block := make([]byte, blockSize)
	copy(block, data)
	if _, err := d.device.WriteAt(block, int64(at)*blockSize); err != nil {
		log.Fatalf("stopping: cannot write block %d of the image: %v", at, err)
	}
	if d.writes.Add(1) == d.crashAfter {
		log.Fatalf("crashing after disk write %d, as -crash asked", d.crashAfter)
	}
}

// sync returns once every write so far would survive a power failure.
func (d *disk) sync() {
	if d.nosync {
		return
	}
	if err := d.device.Sync(); err != nil {
		log.Fatalf("stopping: cannot sync the image: %v", err)
	}
}

// ---- Trace -----------------------------------------------------------------

// A tracer prints a numbered line for each disk I/O, send and close.
type tracer struct {
	quiet bool
	mu    sync.Mutex // covers count and out, so lines are whole and in order
	count int
	out   io.Writer
}

func (t *tracer) event(format string, args ...any) {
	if t.quiet {
		return
	}
	line := fmt.Sprintf(format, args...)
	t.mu.Lock()
	defer t.mu.Unlock()
	t.count++
	fmt.Fprintf(t.out, "@@@ #%d %s\n", t.count, line)
}

// ---- Host ------------------------------------------------------------------
//
// What the program needs from the machine that it runs on. An error here ends it.

// check ends the program if err is an error.
func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func defaultImage() string {
	login := os.Getenv("USER")
	if login == "" {
		if me, err := user.Current(); err == nil {
			login = me.Username
		}
	}
	return "/tmp/fs_tmp." + login + ".disk"
}

// openImage opens the image and locks other servers out. Anyone can plant a
// link or a file in /tmp, so it accepts only a file of our own, and it checks
// the file that it has opened, as the name could be switched meanwhile.
func openImage(path string) (*os.File, error) {
	if err := createIfMissing(path); err != nil {
		return nil, fmt.Errorf("cannot create the image: %w", err)
	}
	file, err := os.OpenFile(path, os.O_RDWR|syscall.O_NOFOLLOW, 0)
	if errors.Is(err, syscall.ELOOP) {
		return nil, fmt.Errorf("image %q is a symbolic link", path)
	} else if err != nil {
		return nil, err
	}
	info, err := file.Stat()
	if err != nil {
		return nil, err
	}
	if owner := info.Sys().(*syscall.Stat_t).Uid; int(owner) != os.Geteuid() {
		return nil, fmt.Errorf("image %q belongs to another user", path)
	}
	if info.Size() != diskBlocks*blockSize {
		return nil, fmt.Errorf("image %q has the wrong size: %d bytes, not %d", path, info.Size(), diskBlocks*blockSize)
	}
	if err := syscall.Flock(int(file.Fd()), syscall.LOCK_EX|syscall.LOCK_NB); err != nil {
		return nil, fmt.Errorf("image %q is in use, or cannot be locked: %w", path, err)
	}
	return file, nil
}

// createIfMissing makes a file of zeros, which is an empty flat file system.
func createIfMissing(path string) error {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if errors.Is(err, os.ErrExist) {
		return nil
	} else if err != nil {
		return err
	}
	defer file.Close()
	if err := file.Truncate(diskBlocks * blockSize); err != nil {
		os.Remove(path)
		return err
	}
	log.Printf("created an empty flat image at %q", path)
	folder, err := os.Open(filepath.Dir(path))
	if err != nil {
		return err
	}
	defer folder.Close()
	return folder.Sync() // the image's name must survive a power failure too
}

// readPasswords returns each user's password, from "user password" lines. Its
// errors quote nothing: on a bad line, any field could be the password.
func readPasswords(in io.Reader, ed *edition) (map[string]string, error) {
	raw, err := io.ReadAll(in)
	if err != nil {
		return nil, fmt.Errorf("passwords: %w", err)
	}
	passwords := map[string]string{}
	for i, line := range strings.Split(decodeText(raw), "\n") {
		switch fields := strings.Fields(line); {
		case len(fields) == 0 || strings.HasPrefix(fields[0], "#"): // skip it
		case strings.ContainsFunc(strings.Join(fields, ""), unprintable):
			err = errors.New("holds a character that is not text; save the file as UTF-8")
		case len(fields) != 2:
			err = fmt.Errorf("want 2 fields, a user name and a password, but found %d", len(fields))
		case len(fields[0]) > ed.maxUser:
			err = fmt.Errorf("the user name is over %d bytes, the %s edition's limit", ed.maxUser, ed.name)
		case len(fields[1]) > maxPassword:
			err = fmt.Errorf("the password is over %d bytes", maxPassword)
		case passwords[fields[0]] != "":
			err = errors.New("repeats the user of an earlier line")
		default:
			passwords[fields[0]] = fields[1]
		}
		if err != nil {
			return nil, fmt.Errorf("passwords, line %d: %w", i+1, err)
		}
	}
	if len(passwords) == 0 {
		return nil, errors.New(`no users: give "user password" lines on standard input, as in passwords.example`)
	}
	return passwords, nil
}

// decodeText undoes what editors do to a text file: UTF-16, a byte-order mark,
// and carriage returns.
func decodeText(raw []byte) string {
	text := string(raw)
	for _, order := range []binary.ByteOrder{binary.LittleEndian, binary.BigEndian} {
		if len(raw) >= 2 && len(raw)%2 == 0 && order.Uint16(raw) == '\uFEFF' {
			units := make([]uint16, len(raw)/2)
			for i := range units {
				units[i] = order.Uint16(raw[2*i:])
			}
			text = string(utf16.Decode(units))
		}
	}
	return strings.NewReplacer("\uFEFF", "", "\r\n", "\n", "\r", "\n").Replace(text)
}

func unprintable(c rune) bool {
	return !unicode.IsGraphic(c) || c == unicode.ReplacementChar
}

func isTerminal(f *os.File) bool {
	info, err := f.Stat()
	return err == nil && info.Mode()&os.ModeCharDevice != 0
}

// ---- Client ----------------------------------------------------------------
//
// A separate program that shares the server's framing, ciphers and parsing. A
// command opens a session, lists the root to learn the edition, and then makes
// the requests that it needs. The first failure ends it.

type client struct {
	address, user string
	key           key
	session       uint64
	sequence      uint32
	edition       *edition
}

const maxResponse = 1 << 17 // room for the listing of a full directory

// A refusal and a crash look alike from here: the connection just closes.
var errRefused = errors.New("refused, or the server stopped; its log says why")

func runClient(cipherName string, args []string) {
	if len(args) == 3 && args[2] == "ls" {
		args = append(args, "/")
	}
	if len(args) != 4 || !slices.Contains([]string{"ls", "get", "put", "append", "mkdir", "rm", "send"}, args[2]) {
		log.Fatalf("want an address, a user, and one of these commands\n%s", usage)
	}
	address, name, command, operand := args[0], args[1], args[2], args[3]
	if !strings.Contains(address, ":") {
		address = "localhost:" + address
	}
	password := os.Getenv("FS_PASSWORD")
	if password == "" || len(password) > maxPassword {
		log.Fatalf("set FS_PASSWORD to the user's password, 1 to %d bytes", maxPassword)
	}
	c := &client{address: address, user: name, key: ciphers[cipherName](name, password)}
	if command == "send" {
		c.send(operand)
		return
	}
	_, err := c.try("FS_SESSION", "", nil)
	if errors.Is(err, errRefused) {
		log.Fatalf("wrong user, password or cipher (%s here); the server's log says why", cipherName)
	}
	check(err)
	log.SetPrefix(fmt.Sprintf("fs: %s %q: ", command, operand))
	c.run(command, operand)
}

func (c *client) run(command, path string) {
	root := c.list("/")
	if command == "ls" && path == "/" {
		show([]byte(root))
		return
	}
	if c.edition == tree {
		path = "/" + strings.Trim(path, "/")
	} else if !strings.Contains(root, " "+path+"\n") { // a flat name may really start with a slash
		path = strings.TrimPrefix(path, "/")
	}
	if _, err := parsePath(c.edition, path); err != nil {
		log.Fatalf("path %v", err)
	}
	switch command {
	case "ls":
		show([]byte(c.list(path)))
	case "get":
		show(c.get(path))
	case "put":
		c.put(path, readInput())
	case "append":
		data := readInput() // this can take long, and the size may change meanwhile
		check(c.store(path, c.size(path), data))
	case "mkdir":
		if c.edition == flat {
			log.Fatal("a flat image has no directories; createfs -tree makes an image that has")
		}
		c.call("FS_CREATE", " "+path+" d")
	case "rm":
		c.call("FS_DELETE", " "+path)
	}
}

// list returns the lines of a listing, and notes the edition.
func (c *client) list(path string) string {
	name, lines, _ := strings.Cut(string(c.call("FS_LIST", " "+path)), "\n")
	c.edition = flat
	if name == tree.name {
		c.edition = tree
	}
	return lines
}

func (c *client) size(path string) (size int) {
	for line := range strings.Lines(c.list(path)) {
		if strings.HasSuffix(line, " "+path+"\n") { // only a file is listed under its whole path
			_, err := fmt.Sscanf(line, "f %d", &size)
			check(err)
			return size
		}
	}
	log.Fatal(errIsDirectory)
	return 0
}

func (c *client) get(path string) (data []byte) {
	size := c.size(path)
	if c.edition == flat && size > 0 {
		return c.call("FS_READ", fmt.Sprintf(" %s 0 %d", path, size))
	}
	for n := range blocksFor(size) {
		data = append(data, c.call("FS_READBLOCK", fmt.Sprintf(" %s %d", path, n))...)
	}
	return data
}

func (c *client) put(path string, data []byte) {
	args := " " + path
	if c.edition == tree {
		args += " f"
	}
	if _, err := c.try("FS_CREATE", args, nil); err != nil {
		log.Fatalf("cannot create it (put never overwrites): %v", err)
	}
	if err := c.store(path, 0, data); err != nil {
		log.Print(err)
		log.Print("removing the unfinished file")
		c.call("FS_DELETE", " "+path)
		os.Exit(1)
	}
}

// store adds data to the end of a file that has size bytes.
func (c *client) store(path string, size int, data []byte) error {
	if size+len(data) > maxFileSize {
		return fmt.Errorf("the input is too large: the file has room for %d bytes", maxFileSize-size)
	}
	if c.edition == flat && len(data) > 0 {
		_, err := c.try("FS_APPEND", fmt.Sprintf(" %s %d", path, len(data)), data)
		return err
	}
	for done := 0; done < len(data); done += blockSize {
		block := make([]byte, blockSize)
		copy(block, data[done:])
		if _, err := c.try("FS_WRITEBLOCK", fmt.Sprintf(" %s %d", path, (size+done)/blockSize), block); err != nil {
			return fmt.Errorf("after %d of %d bytes: %w", done, len(data), err)
		}
	}
	if padding := blocksFor(len(data))*blockSize - len(data); padding > 0 {
		log.Printf("padded with %d zero bytes: a tree file holds whole blocks", padding)
	}
	return nil
}

// send sends text as it stands, then a NUL and, for a request that carries
// data, standard input. It prints the response with a newline for its NUL.
func (c *client) send(text string) {
	message := []byte(text + "\x00")
	if op, _, _ := strings.Cut(text, " "); carriesData(op) {
		message = append(message, readInput()...)
	}
	response, err := c.exchange(message)
	check(err)
	show(bytes.Replace(response, []byte{0}, []byte("\n"), 1))
}

// call is try for a request that has no data and must succeed.
func (c *client) call(op, args string) []byte {
	data, err := c.try(op, args, nil)
	check(err)
	return data
}

// try makes the next request of the session and returns the response's data.
func (c *client) try(op, args string, data []byte) ([]byte, error) {
	c.sequence++
	response, err := c.exchange(fmt.Appendf(nil, "%s %d %d%s\x00%s", op, c.session, c.sequence, args, data))
	if err != nil {
		return nil, err
	}
	if op == "FS_SESSION" {
		fmt.Sscan(string(response), &c.session) // if this fails, so does the check below
	}
	data, ok := bytes.CutPrefix(response, fmt.Appendf(nil, "%d %d\x00", c.session, c.sequence))
	if !ok {
		return nil, errors.New("the response answers some other request")
	}
	return data, nil
}

// exchange is the client's side of converse. It waits as long as the server
// takes, since under -slow, or behind a lock, no time is too long to be right.
func (c *client) exchange(message []byte) ([]byte, error) {
	conn, err := net.DialTimeout("tcp", c.address, 30*time.Second)
	if err != nil {
		return nil, fmt.Errorf("nobody is listening at %q: %w", c.address, err)
	}
	defer conn.Close()
	sealedRequest := c.key.seal(message, nil)
	fmt.Fprintf(conn, "%s %d\x00%s", c.user, len(sealedRequest), sealedRequest) // if this fails, so does the read

	in := bufio.NewReader(conn)
	header, err := readHeader(in)
	if err != nil {
		return nil, errRefused
	}
	size, err := parseNumber(header, maxResponse)
	if err != nil {
		return nil, fmt.Errorf("the response's size %w", err)
	}
	sealed, err := readSealed(in, size)
	if err != nil {
		return nil, err
	}
	response, ok := c.key.open(sealed, sealedRequest)
	if !ok {
		return nil, errors.New("the response is damaged or forged")
	}
	in.ReadByte() // wait for the close, so that requests do not overlap in the trace
	return response, nil
}

func readInput() []byte {
	data, err := io.ReadAll(io.LimitReader(os.Stdin, maxFileSize+1))
	check(err)
	if len(data) > maxFileSize {
		log.Fatalf("the input is too large: a file has room for %d bytes", maxFileSize)
	}
	return data
}

// show prints data exactly, except that a terminal gets a dot in place of
// anything that it might take for a command.
func show(data []byte) {
	if isTerminal(os.Stdout) {
		data = bytes.Map(func(c rune) rune {
			if unprintable(c) && c != '\n' && c != '\t' {
				return '·'
			}
			return c
		}, data)
	}
	_, err := os.Stdout.Write(data)
	check(err)
}
