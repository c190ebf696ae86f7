package main

// The checker is built from its folder and a rewritten copy of fs.go. An overlay
// tells the go command to take the copy for one more file in that folder, so that
// nothing is written there, and Go's build cache still works.

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"go/version"
	"maps"
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"syscall"
	"time"
)

const (
	checkerFolder = "appendix/checker"
	overlaidFile  = checkerFolder + "/rewritten.go"
	waitForOutput = time.Second // from a child that a killed process has left behind
)

// A refusal says why a hand-in is not tried. Any other error is a fault of the machine,
// or of the teacher's folder, and gives no mark.
type refusal struct {
	status status
	brief  string // for the spreadsheet
	text   string
}

func (r *refusal) Error() string { return r.text }

func doesNotCompile(why string) error {
	if strings.Contains(why, "undefined") {
		why += "\nAll the code of an answer belongs in fs.go: the checker reads no second file."
	}
	return &refusal{notRun, "does not compile", "fs.go does not compile:\n" + why}
}

// A builder builds checkers, in a temporary folder that its caller removes.
type builder struct {
	folder string
	files  []string          // of the checker
	names  map[string]bool   // that those declare or import
	copies map[string]string // that stand in for some of those; see labfiles.go

	goVersion string // as in "go1.24"

	mu      sync.Mutex
	exports map[string]string // the file that holds the types of each package
}

func newBuilder(folder string, setsHomework bool) (*builder, error) {
	b := &builder{folder: folder, names: map[string]bool{"main": true}, exports: map[string]string{}, copies: map[string]string{}}
	fset, files := token.NewFileSet(), map[string]*ast.File{}
	all, _ := filepath.Glob(checkerFolder + "/[^._]*.go") // the pattern is well formed
	for _, name := range all {
		if isLinkForEditor := filepath.Base(name) == "fs.go"; isLinkForEditor || isForHomework(name) && !setsHomework {
			continue
		}
		file, err := parser.ParseFile(fset, name, nil, parser.SkipObjectResolution)
		if err != nil {
			return nil, fmt.Errorf("a file of the checker does not compile: %w", err)
		}
		b.files, files[name] = append(b.files, name), file
		addDeclaredNames(file, b.names)
	}
	if b.files == nil {
		return nil, fmt.Errorf("there is no %s here; run this from the top of the project", checkerFolder)
	}
	goMod, err := os.ReadFile("go.mod")
	if match := goLine.FindSubmatch(goMod); match != nil {
		b.goVersion = "go" + string(match[1])
	}
	return b, cmp.Or(err, b.renameInLabs(fset, files))
}

func addDeclaredNames(file *ast.File, names map[string]bool) {
	ast.Inspect(file, func(n ast.Node) (lookInside bool) {
		switch n := n.(type) {
		case *ast.File, *ast.GenDecl:
			return true
		case *ast.ImportSpec:
			names[path.Base(strings.TrimSuffix(strings.Trim(n.Path.Value, `"`), "/v2"))] = true
		case *ast.FuncDecl:
			names[n.Name.Name] = names[n.Name.Name] || n.Recv == nil
		case *ast.TypeSpec:
			names[n.Name.Name] = true
		case *ast.ValueSpec:
			for _, name := range n.Names {
				names[name.Name] = name.Name != "_"
			}
		}
		return false
	})
}

// build makes a checker with source in place of fs.go, and returns its path.
func (b *builder) build(ctx context.Context, source string) (checker string, err error) {
	folder, err := os.MkdirTemp(b.folder, "")
	if err != nil {
		return "", err
	}
	p, err := b.checkTypes(ctx, source)
	if said := complaints(""); errors.As(err, &said) { // the compiler has the last word, and better words
		return "", cmp.Or(b.compileAsWritten(ctx, folder, source), fmt.Errorf("the types of fs.go cannot be worked out here: %s", said))
	} else if err != nil {
		return "", err
	}
	rewritten, err := rewrite(p, b.names)
	if err != nil {
		return "", err
	}
	err = b.compile(ctx, folder, rewritten, "", b.files...)
	if said := complaints(""); errors.As(err, &said) {
		return "", cmp.Or(b.compileAsWritten(ctx, folder, source), doesNotFit(string(said)))
	}
	return filepath.Join(folder, "checker"), err
}

// compileAsWritten names the version in go.mod, which go test applies but a list of files does not.
func (b *builder) compileAsWritten(ctx context.Context, folder, source string) error {
	err := b.compile(ctx, folder, source, "-lang="+version.Lang(b.goVersion))
	if said := complaints(""); errors.As(err, &said) {
		return doesNotCompile(string(said))
	}
	return err
}

// doesNotFit is for code that compiles as it is written, but not as it is rewritten.
func doesNotFit(why string) error {
	if strings.HasPrefix(why, "fs.go:") {
		return &refusal{notDecided, "not followed", "The checker cannot tell: fs.go compiles, but the checker " +
			"cannot follow the code at this place.\nWrite it in a plainer way.\n" + why}
	}
	return &refusal{notRun, "does not fit the checker", "fs.go compiles by itself, but not with the checker. Either a name or a " +
		"signature in fs.go\nhas changed, or a file in " + checkerFolder + " has a mistake:\n" + why}
}

// complaints are what Go says of code that is wrong.
type complaints string

func (c complaints) Error() string { return string(c) }

// newCommand gives a child a process group of its own. So Ctrl-C reaches it only through ctx,
// and its death is never taken for a fault of a hand-in or of the machine.
func newCommand(ctx context.Context, name string, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, name, args...)
	cmd.SysProcAttr, cmd.WaitDelay = &syscall.SysProcAttr{Setpgid: true}, waitForOutput
	cmd.Cancel = func() error { return syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) }
	return cmd
}

func goCommand(ctx context.Context, folder string, args ...string) *exec.Cmd {
	cmd := newCommand(ctx, "go", args...)
	// The user's GOFLAGS could change what is built. An empty one would mean that of go env -w.
	cmd.Env = append(os.Environ(), "GOFLAGS=-buildvcs=false", "GOPROXY=off", "GOGC=300", "GOTMPDIR="+folder, "TMPDIR="+folder)
	if os.Getenv("HOME") == "" { // there is then no module cache, and -overlay fails without one
		cmd.Env = append(cmd.Env, "GOMODCACHE="+filepath.Join(folder, "modules"))
	}
	return cmd
}

func goFailure(output string, err error) error {
	lines := strings.Split(strings.TrimSpace(strings.TrimPrefix(output, "# command-line-arguments\n")), "\n")
	cause := cmp.Or(strings.Join(lines[:min(len(lines), 3)], "\n"), err.Error())
	return fmt.Errorf("the go command cannot do its work on this machine: %s", cause)
}

var (
	pathOfCopy = regexp.MustCompile(`(?m)^(.*/)?(fs|rewritten)\.go:`)
	complaint  = regexp.MustCompile(`(?m)^\s?(\S.*\.go|<autogenerated>):\d+(:\d+)?: .*(\n\t.*)*`)
	// The compiler may blame a line of code for the want of one of these.
	shortage = regexp.MustCompile(`(?m)^fatal error: |no space left on device|disk quota exceeded|too many open files|cannot allocate memory`)
)

// compile builds source, with any other files, as folder/checker.
func (b *builder) compile(ctx context.Context, folder, source, compilerFlag string, files ...string) error {
	copyPath, overlayPath := filepath.Join(folder, "fs.go"), filepath.Join(folder, "overlay.json")
	copies := maps.Clone(b.copies)
	copies[overlaidFile] = copyPath
	overlay, _ := json.Marshal(map[string]map[string]string{"Replace": copies})
	source = "//line fs.go:1:1\n" + source // for errors and stack traces
	err := errors.Join(os.WriteFile(copyPath, []byte(source), 0o600), os.WriteFile(overlayPath, overlay, 0o600))
	if err != nil {
		return err
	}
	cmd := goCommand(ctx, folder, "build", "-gcflags=-dwarf=false -l "+compilerFlag, "-ldflags=-s -w",
		"-overlay", overlayPath, "-o", filepath.Join(folder, "checker"), overlaidFile)
	cmd.Args = append(cmd.Args, files...)
	out, err := cmd.CombinedOutput()
	if err == nil {
		return nil
	}
	found := complaint.FindAllString(pathOfCopy.ReplaceAllString(string(out), "fs.go:"), -1)
	if found == nil || shortage.Match(out) {
		return goFailure(string(out), err)
	}
	lines := strings.Split(strings.ReplaceAll(strings.Join(found, "\n"), "\t", "  "), "\n")
	return complaints(strings.Join(lines[:min(len(lines), 10)], "\n"))
}
