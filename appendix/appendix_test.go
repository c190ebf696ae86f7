// Package appendix runs the tests of ECS150-FS and Yalnix. A build tag keeps each of those
// programs out of every package, so go test ./... would not find them.
package appendix

import (
	"flag"
	"os"
	"os/exec"
	"testing"
)

var _ = flag.Bool("long", false, "changes nothing here, but lets go test ./... take it")

func TestFileSystems(t *testing.T) {
	for _, name := range []string{"fatfs", "yfs"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			files := []string{name + ".go", name + "_test.go", "README.md", "../fs.go"}
			for _, file := range files {
				os.Stat(file) // so that the cache of go test knows that it matters
			}
			if out, err := exec.Command("go", "test", files[0], files[1]).CombinedOutput(); err != nil {
				t.Errorf("%v\n%s", err, out)
			}
		})
	}
}
