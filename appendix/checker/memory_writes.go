//go:build checker

package main

// The rewritten fs.go tells the checker before it uses any memory that threads may
// share. This file keeps the writes of one execution, so that they can be undone
// before the next, and so that states can be compared.
//
// Two states are the same only if their memory is. A number is compared by its value.
// A pointer to new memory cannot be, since addresses differ from run to run. But a
// thread does what follows from all that it has seen, so a hash of that, taken when
// it writes the pointer, says which pointer it is. We call that hash a tag.

import (
	"reflect"
	"slices"
	"unsafe"
)

// A PackageVariable is one of those of fs.go.
type PackageVariable struct {
	name    string
	line    site
	address any
}

func addressesOfVariables(variables ...PackageVariable) addressSet {
	var roots []any
	for _, v := range variables {
		roots = append(roots, v.address)
	}
	return addressesFrom(roots)
}

var program struct {
	variables     []PackageVariable
	packageMemory addressSet // all that those lead to

	// If threads share a function, it may hold variables that are not in memory.original.
	sharesFunctions bool
}

type memory struct {
	original addressSet // what the server led to before any thread ran
	undoLog  []func()
	cells    []cell
	newNames map[unsafe.Pointer]uint64 // see nameOf
}

// A cell is a region that has been written.
type cell struct {
	region
	name, tag uint64 // the tag is 0 until the writer's next step
}

func (m *memory) rollBack() {
	for _, undo := range slices.Backward(m.undoLog) {
		undo()
	}
	m.undoLog, m.cells = m.undoLog[:0], m.cells[:0]
	clear(m.newNames)
}

func (m *memory) isOriginal(p unsafe.Pointer) bool {
	return p == nil || m.original.has(p) || program.packageMemory.has(p)
}

// mayLast says whether p could outlive an execution. New memory is garbage once that is undone.
func (m *memory) mayLast(p unsafe.Pointer) bool { return program.sharesFunctions || m.isOriginal(p) }

// nameOf returns a name for p that is the same in every run. New memory is named
// after the tag of the first thread to ask.
func (m *memory) nameOf(p unsafe.Pointer, tag uint64) uint64 {
	if m.isOriginal(p) {
		return uint64(uintptr(p))
	}
	if m.newNames[p] == 0 {
		m.newNames[p] = tag
	}
	return m.newNames[p]
}

// noteWrite records that r is about to be written, and says whether that is the first time.
func (m *memory) noteWrite(r region, tag uint64) (isFirst bool) {
	for i := range m.cells {
		if c := &m.cells[i]; c.span == r.span {
			c.tag = 0
			return false
		}
	}
	m.cells = append(m.cells, cell{region: r, name: m.nameOf(r.start, tag)})
	return true
}

// tagWrites gives a tag to each cell that has been written since the last call.
func (m *memory) tagWrites(tag uint64) {
	for i := range m.cells {
		if c := &m.cells[i]; c.tag == 0 {
			c.tag = tag
		}
	}
}

// isByValue says whether a cell holds the same bytes in every run.
func (m *memory) isByValue(c *cell) bool {
	if isScalar(c.of) || c.size != c.of.Size() {
		return isScalar(c.of)
	}
	switch c.of.Kind() {
	case reflect.Pointer:
		return m.isOriginal(*(*unsafe.Pointer)(c.start))
	case reflect.Interface:
		return m.isOriginal((*[2]unsafe.Pointer)(c.start)[1])
	}
	return false
}

func (m *memory) hashOfCell(c *cell) uint64 {
	if m.isByValue(c) {
		return mix(c.name, c.hash())
	}
	if c.of.Kind() == reflect.Slice && c.size == c.of.Size() && len(*(*[]byte)(c.start)) == 0 {
		return mix(c.name, 0)
	}
	return mix(c.name, c.tag)
}

// hashOfRead stands for what a thread learns by reading r.
func (m *memory) hashOfRead(r region) (sum uint64) {
	if isScalar(r.of) {
		return r.hash()
	}
	for i := range m.cells {
		if c := &m.cells[i]; c.overlaps(r.span) {
			sum += m.hashOfCell(c)
		}
	}
	return sum
}

func (m *memory) hash() (sum uint64) {
	for i := range m.cells {
		sum += m.hashOfCell(&m.cells[i])
	}
	return sum
}

// hashOfLasting leaves out the new memory, if none of the original can lead to that.
func (m *memory) hashOfLasting() (sum uint64) {
	for i := range m.cells {
		if c := &m.cells[i]; m.mayLast(c.start) && !m.isByValue(c) {
			return m.hash()
		} else if m.mayLast(c.start) {
			sum += m.hashOfCell(c)
		}
	}
	return sum
}
