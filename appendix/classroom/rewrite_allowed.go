package main

// This file lists all that fs.go may use of Go's library under the checker. Whatever it does
// not list is replaced by a stub that stops the check; see rewrite_stubs.go.

import (
	"go/types"
	"regexp"
	"strings"
)

// allowed holds, for some packages, a pattern for the names that only compute. To allow a type is
// to allow its fields and methods. TestAllowedNames has to be told of each name that this lets in.
var allowed = compileAllowed(`
	bufio bytes cmp errors iter maps path regexp slices sort strconv strings text/tabwriter
	container/heap container/list container/ring
	crypto/aes crypto/hmac crypto/md5 crypto/pbkdf2 crypto/sha1 crypto/sha256 crypto/sha512 crypto/subtle
	encoding encoding/base32 encoding/base64 encoding/binary encoding/csv encoding/hex
	hash hash/adler32 hash/crc32 hash/crc64 hash/fnv
	log log/slog math math/big math/bits unicode unicode/utf16 unicode/utf8`,
	map[string]string{
		"context":       `Background|Context|TODO`,
		"crypto/cipher": `AEAD|Block|BlockMode|Stream|New(GCM|CTR|CBC\w+)`,
		"encoding/gob":  `(New)?(En|De)coder|Register`,
		"encoding/json": `(New)?(En|De)coder|(Unm|M)arshal(er|Indent)?|Compact|Indent|Delim|Number|RawMessage|Token|Valid`,
		"flag":          `(Bool|Duration|Float64|Int|Int64|String|Uint|Uint64)(Var)?|(Bool)?Func|Var|Value`,
		"fmt":           `(Append|Fprint|Fscan|Sprint|Sscan)\w*|Errorf|Formatter|\w*Stringer|\w*State`,
		"io":            `(Byte|Limit|Multi|New|Nop|Offset|Read|Rune|Section|Seek|String|Tee|Write|Closer|Copy|Err)\w*|Discard|EOF`,
		"io/fs":         `Err\w+|FileMode|PathError`,
		"math/rand":     `New\w*|Rand|Source(64)?|Zipf`,
		"math/rand/v2":  `New\w*|Rand|Source|Zipf|PCG|ChaCha8`,
		"os":            `Err[A-Z]\w+|Is[A-Z]\w+|FileMode|PathError|Getenv|LookupEnv|TempDir`, // see cmd.Env in runChecker
		"path/filepath": `Base|Clean|Dir|Ext|IsAbs|Join|Separator|Split`,
		"reflect":       `DeepEqual`,
		"runtime":       `Caller\w*|Error|Frames?|Func|FuncForPC|Gosched|KeepAlive`,
		"sync":          `Locker`,
		"syscall":       `Errno`,
		"time":          `Date|Duration|FixedZone|Local|Location|Month|Parse\w*|Time|Unix\w*|UTC|Weekday`,
		"unsafe":        `Alignof|Offsetof|Sizeof`,
	})

func compileAllowed(wholePackages string, parts map[string]string) map[string]*regexp.Regexp {
	for path := range strings.FieldsSeq(wholePackages) {
		parts[path] = `[A-Z]\w*`
	}
	patterns := map[string]*regexp.Regexp{}
	for path, names := range parts {
		patterns[path] = regexp.MustCompile("^(" + names + ")$")
	}
	return patterns
}

func isAllowed(object types.Object) bool {
	names := allowed[object.Pkg().Path()]
	return names != nil && names.MatchString(object.Name())
}

// standIns holds patterns for imported names, and the checker's names for the same. It overrides allowed.
var standIns = []struct {
	imported *regexp.Regexp
	with     string
}{
	{regexp.MustCompile(`^sync (Mutex|RWMutex|Cond|NewCond|Once(Func|Values?)?)$`), "$1"},
	{regexp.MustCompile(`^sync/atomic (Bool|Value|Pointer|Int\d+|Uint\d+|Uintptr)$`), "$1"},
	{regexp.MustCompile(`^sync/atomic (Load|Store|Swap|CompareAndSwap|Add|And|Or)I(\w+)$`), "Atomic$1[i$2]"},
	{regexp.MustCompile(`^sync/atomic (Load|Store|Swap|CompareAndSwap|Add|And|Or)U(\w+)$`), "Atomic$1[u$2]"},
	{regexp.MustCompile(`^(?:fmt (Print\w*)|log (Fatal\w*)|(?:os|syscall) (Exit))$`), "$1$2$3"},
	{regexp.MustCompile(`^time (Sleep|Now|Since|Until)$`), "$1"},
	{regexp.MustCompile(`^os (Create|CreateTemp|OpenFile|WriteFile|Stdout|Stderr)$`), "$1"},
	{regexp.MustCompile(`^runtime/debug (Stack|PrintStack)$`), "$1"},
	{regexp.MustCompile(`^runtime Stack$`), "StackInto"},
	{regexp.MustCompile(`^maps (Keys|Values)$`), "${1}InOrder"},
	{regexp.MustCompile(`^maps All$`), "InOrder"},
}

// standInFor returns "" for a name that has no stand-in.
func standInFor(object types.Object) string {
	imported := object.Pkg().Path() + " " + object.Name()
	for _, s := range standIns {
		if s.imported.MatchString(imported) {
			return s.imported.ReplaceAllString(imported, s.with)
		}
	}
	return ""
}

// hasStub says whether t is a type of the library's that the copy of fs.go has only a stub of.
func (p *program) hasStub(t types.Type) bool {
	named, ok := types.Unalias(t).(*types.Named)
	if !ok || !named.Obj().Exported() || named.Obj().Pkg() == p.pkg {
		return false
	}
	return !isAllowed(named.Obj()) && standInFor(named.Obj()) == ""
}
