//go:build checker

package main

// The rewritten fs.go calls these where it does what the checker does not follow, or does not allow.

import (
	"reflect"
	"regexp"
)

const adviceOnThreads = "Use plain data, with sync.Mutex, sync.Cond, sync.Once or sync/atomic."

// NotFollowed stops at a goroutine or a channel.
func NotFollowed(what string) {
	running.giveUp("%s, which the checker does not follow.\n%s", what, adviceOnThreads)
}

func NotFollowedValue[T any](what string, value T) T {
	NotFollowed(what)
	return value
}

var isForThreads = regexp.MustCompile(`^(sync|atomic|context)\.|^time\.(After|New|Tick|Timer)|^io\.Pipe`)

// NotAllowed is the whole of each stub. It never returns, but has a result so that a stub can panic with that.
func NotAllowed(name string) string {
	advice := "An answer may compute and print, and use its disk through fs.disk. Do without " + name + " there."
	if isForThreads.MatchString(name) {
		advice = adviceOnThreads
	}
	running.giveUp("%v uses %s, which the checker does not follow.\n%s", callSite(), name, advice)
	return name
}

func NotAllowedValue[T any](name string, value T) T {
	NotAllowed(name)
	return value
}

// ConvertUnsafely stands in for a conversion to or from unsafe.Pointer.
func ConvertUnsafely[T any](any) T { panic(NotAllowed("unsafe.Pointer")) }

// CopyOf is given each variable of the library that fs.go uses.
func CopyOf[T any](value T) *T { return &value }

// SetByMain is given each variable that fs.go reads, if main sets it. An init function comes before main anyway.
func SetByMain[T any](value T, what string) T {
	if running != nil && unsetByMain == "" && reflect.ValueOf(&value).Elem().IsZero() {
		unsetByMain = what
	}
	return value
}

// LoggerFromMain is the same for a logger that main is sure to set. Any other logger prints as well.
func LoggerFromMain[T any](logger, other *T) *T {
	if running != nil && logger == nil {
		return other
	}
	return logger
}
