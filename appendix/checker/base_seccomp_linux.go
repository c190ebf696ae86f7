//go:build checker

package main

// The rewriter keeps fs.go from the operating system. In case that has a hole, the checker has
// the kernel refuse every system call but those that it needs itself, by a seccomp filter. This
// comes before any package variable of fs.go is set. A kernel without seccomp runs it unfiltered.

import (
	"runtime"
	"syscall"
	"unsafe"
)

var _ = filterSystemCalls()

func filterSystemCalls() (isFiltered bool) {
	// These are from linux/filter.h, seccomp.h, prctl.h and audit.h.
	const (
		load      = syscall.BPF_LD | syscall.BPF_W | syscall.BPF_ABS
		ifEqual   = syscall.BPF_JMP | syscall.BPF_JEQ | syscall.BPF_K // skips Jt instructions if so, and Jf if not
		ifHasBit  = syscall.BPF_JMP | syscall.BPF_JSET | syscall.BPF_K
		number    = 0 // an offset in seccomp_data
		arch      = 4
		argument  = 16 // the low half of the first
		noNewPriv = 38
		useFilter = 2
	)
	allow := syscall.SockFilter{Code: syscall.BPF_RET, K: 0x7fff0000}
	refuse := syscall.SockFilter{Code: syscall.BPF_RET, K: 0x50000 | uint32(syscall.EPERM)}
	ourArch, isKnown := map[string]uint32{"amd64": 0xc000003e, "arm64": 0xc00000b7}[runtime.GOARCH]
	if !isKnown {
		return false
	}

	filter := []syscall.SockFilter{
		{Code: load, K: arch}, {Code: ifEqual, K: ourArch, Jt: 1}, refuse, // the numbers of another mean other calls
		{Code: load, K: number},
		{Code: ifEqual, K: syscall.SYS_CLONE, Jf: 4}, // a thread may start, but not a process
		{Code: load, K: argument}, {Code: ifHasBit, K: syscall.CLONE_THREAD, Jf: 1}, allow, refuse,
		{Code: ifEqual, K: syscall.SYS_TGKILL, Jf: 4}, // Go signals its own threads
		{Code: load, K: argument}, {Code: ifEqual, K: uint32(syscall.Getpid()), Jf: 1}, allow, refuse,
	}
	for _, call := range []uint32{
		syscall.SYS_READ, syscall.SYS_WRITE, syscall.SYS_EXIT, syscall.SYS_EXIT_GROUP, // on the pipes that it has
		syscall.SYS_MMAP, syscall.SYS_MUNMAP, syscall.SYS_MADVISE,
		syscall.SYS_FUTEX, syscall.SYS_SCHED_YIELD, syscall.SYS_NANOSLEEP, syscall.SYS_CLOCK_GETTIME,
		syscall.SYS_EPOLL_CREATE1, syscall.SYS_EPOLL_CTL, syscall.SYS_EPOLL_PWAIT, syscall.SYS_EVENTFD2, // for timers
		syscall.SYS_RT_SIGACTION, syscall.SYS_RT_SIGPROCMASK, syscall.SYS_RT_SIGRETURN, syscall.SYS_SIGALTSTACK,
		syscall.SYS_GETPID, syscall.SYS_GETTID, syscall.SYS_RESTART_SYSCALL,
	} {
		filter = append(filter, syscall.SockFilter{Code: ifEqual, K: call, Jf: 1}, allow)
	}
	filter = append(filter, refuse)

	program := &syscall.SockFprog{Len: uint16(len(filter)), Filter: &filter[0]}
	syscall.AllThreadsSyscall(syscall.SYS_PRCTL, noNewPriv, 1, 0) // without which only root may set a filter
	_, _, errno := syscall.AllThreadsSyscall(syscall.SYS_PRCTL, syscall.PR_SET_SECCOMP, useFilter, uintptr(unsafe.Pointer(program)))
	return errno == 0
}
