package main

// The checker is built from this folder and a rewritten copy of fs.go. An overlay
// tells the go command to take the copy for one more file in this folder, so that
// nothing is written here, and Go's build cache still works.

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"regexp"
	"strings"
	"time"
)

const (
	checkerFolder = "appendix/checker"
	overlaidFile  = checkerFolder + "/rewritten.go"
	waitForOutput = time.Second // from a child that a killed process has left behind
)

func (l *launcher) program() string { return filepath.Join(l.folder, "checker") }

// build makes the checker, with source in place of fs.go. If it cannot, it says why.
func (l *launcher) build(ctx context.Context, source []byte) (whyNot string) {
	source = bytes.TrimPrefix(source, []byte("\uFEFF"))
	files, names, err := checkerFiles()
	if err != nil {
		return err.Error()
	}
	rewritten, err := rewrite(string(source), names)
	if err != nil {
		return "fs.go does not compile:\n" + err.Error()
	}
	complaints := l.compile(ctx, rewritten, files...)
	if complaints == "" {
		return ""
	}
	if own := l.compile(ctx, string(source)); own != "" {
		if strings.Contains(own, "undefined") {
			own += "\nAll the code of an answer belongs in fs.go: the checker reads no second file."
		}
		return "fs.go does not compile:\n" + own
	}
	return "fs.go compiles by itself, but not with the checker. Either a name or a signature in fs.go\n" +
		"has changed, or a file in " + checkerFolder + " has a mistake:\n" + complaints
}

// compile returns the first few complaints of the go command, or "" if it has none.
func (l *launcher) compile(ctx context.Context, source string, files ...string) string {
	copyPath, overlayPath := filepath.Join(l.folder, "fs.go"), filepath.Join(l.folder, "overlay.json")
	overlay, _ := json.Marshal(map[string]map[string]string{"Replace": {overlaidFile: copyPath}})
	source = "//line fs.go:1:1\n" + source // for errors and stack traces
	err := errors.Join(os.WriteFile(copyPath, []byte(source), 0o600), os.WriteFile(overlayPath, overlay, 0o600))
	if err != nil {
		return err.Error()
	}

	cmd := exec.CommandContext(ctx, "go", "build", "-gcflags=-dwarf=false", "-ldflags=-s -w",
		"-overlay", overlayPath, "-o", l.program(), overlaidFile)
	cmd.Args = append(cmd.Args, files...)
	// The user's GOFLAGS could change what is built. An empty one would mean that of go env -w.
	cmd.Env = append(os.Environ(), "GOFLAGS=-buildvcs=false", "GOTMPDIR="+l.folder, "TMPDIR="+l.folder)
	cmd.WaitDelay = waitForOutput
	out, err := cmd.CombinedOutput()
	if err == nil {
		return ""
	}
	text := pathOfCopy.ReplaceAllString(string(out), "fs.go:")
	text = strings.TrimPrefix(strings.ReplaceAll(text, "\t", "  "), "# command-line-arguments\n")
	lines := strings.Split(strings.TrimSpace(text), "\n")
	if lines[0] == "" {
		return err.Error()
	}
	return strings.Join(lines[:min(len(lines), 10)], "\n")
}

var pathOfCopy = regexp.MustCompile(`(?m)^(.*/)?(fs|rewritten)\.go:`)

// checkerFiles returns the files of the checker, and the names that they declare or import.
func checkerFiles() (files []string, names map[string]bool, err error) {
	all, _ := filepath.Glob(checkerFolder + "/[^._]*.go") // the pattern is well formed
	names = map[string]bool{"main": true}
	for _, name := range all {
		text, err := os.ReadFile(name)
		if err != nil {
			return nil, nil, err
		}
		isLinkForEditor := filepath.Base(name) == "fs.go"
		if isLinkForEditor {
			continue
		}
		file, err := parser.ParseFile(token.NewFileSet(), name, text, parser.SkipObjectResolution)
		if err != nil {
			return nil, nil, fmt.Errorf("a file of the checker does not compile: %w", err)
		}
		files = append(files, name)
		addDeclaredNames(file, names)
	}
	return files, names, nil
}

func addDeclaredNames(file *ast.File, names map[string]bool) {
	ast.Inspect(file, func(n ast.Node) (lookInside bool) {
		switch n := n.(type) {
		case *ast.File, *ast.GenDecl:
			return true
		case *ast.ImportSpec:
			imported := strings.TrimSuffix(strings.Trim(n.Path.Value, `"`), "/v2")
			names[path.Base(imported)] = true
		case *ast.FuncDecl:
			if n.Recv == nil {
				names[n.Name.Name] = true
			}
		case *ast.TypeSpec:
			names[n.Name.Name] = true
		case *ast.ValueSpec:
			for _, name := range n.Names {
				names[name.Name] = true
			}
		}
		return false
	})
}
