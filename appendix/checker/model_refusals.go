//go:build checker

package main

// Two requests that are wrongly answered may show one fault or two. That depends on why the model
// refuses each. A reason is known by the line that gives it, so its words have no part in a mark.

import (
	"errors"
	"fmt"
	"path/filepath"
	"runtime"
)

type locatedError struct {
	error
	place string
}

func (e *locatedError) Unwrap() error { return e.error }

// refuse is fmt.Errorf for the model.
func refuse(format string, args ...any) error { return Located(2, fmt.Errorf(format, args...)) }

// Located notes where err is made, by so many lines of the stack. The command in ../classroom
// puts it around each errors.New and fmt.Errorf in a lab.
func Located(lines int, err error) error {
	place := placeOf(err)
	for i := range lines {
		_, file, line, _ := runtime.Caller(1 + i)
		place += fmt.Sprint(" ", filepath.Base(file), ":", line)
	}
	return &locatedError{err, place}
}

// placeOf tells an error that is made in some other way by its type.
func placeOf(err error) string {
	if located := (*locatedError)(nil); errors.As(err, &located) {
		return located.place
	}
	return fmt.Sprintf("%T", err)
}
