//go:build checker

package main

import (
	"cmp"
	"flag"
	"fmt"
	"io"
	"log"
	"maps"
	"os"
	"regexp"
	"runtime"
	"slices"
	"strings"
)

// ---- Commands --------------------------------------------------------------

var (
	labFlag      = repeatableFlag("lab", "grade the lab `NAME`, and run nothing else: truncate, rename, quota or move")
	requestsFlag = repeatableFlag("requests", "have TestSchedules tell what one to three `requests` can do; put ; between them")
	freeFlag     = flag.Int("free", diskBlocks, "with -requests, leave only this many blocks free")
	triplesFlag  = flag.Bool("triples", false, "have TestSchedules try three requests at a time, which takes a few minutes")
)

// repeatableFlag keeps each value, so that none is dropped in silence.
func repeatableFlag(name, usage string) *[]string {
	var values []string
	flag.Func(name, usage, func(value string) error { values = append(values, value); return nil })
	return &values
}

const whatPassingMeans = "That shows that the code agrees with itself: side by side, requests do what they do one at a time.\n" +
	"It does not show that the code does what was meant: that is the job of go test -lab NAME."

// runChecker is main for the program that askChecker builds.
func runChecker(job string) {
	os.Stdout, _ = os.OpenFile(os.DevNull, os.O_WRONLY, 0) // a student's prints would come by the thousand
	log.SetOutput(io.Discard)
	defer runtime.KeepAlive(make([]byte, 32<<20)) // a larger heap is collected less often
	go runWatchdog()
	q := &inquiry{allowance: 300_000}
	if *triplesFlag {
		q.allowance *= 100
	}
	switch {
	case job == "parallel":
		checkParallelism()
		announce(true, "Requests run in parallel if and only if that is safe.")
	case job == "rules":
		gradedLab{}.examineAtRandom(tree, flat)
		announce(true, "Random requests keep the rules.")
	case *labFlag != nil:
		q.grade((*labFlag)[0])
	case *requestsFlag != nil:
		q.tellOutcomes(strings.Join(slices.Concat(*requestsFlag, flag.Args()), "; "))
	}
	q.tryAll(ordinaryTrials)
	q.conclude()
	announce(true, fmt.Sprintf("%d schedules, through %d states, do no harm.\n%s", &q.schedules, q.states, whatPassingMeans))
}

// mendRequests returns what was most likely meant, and what to change to get it.
func mendRequests(typed string) (meant string, advice []string) {
	mend := func(pattern, why string, replace func(parts []string) string) {
		re := regexp.MustCompile(pattern)
		if mended := re.ReplaceAllStringFunc(typed, func(s string) string { return replace(re.FindStringSubmatch(s)) }); mended != typed {
			typed, advice = mended, append(advice, why)
		}
	}
	if len(*requestsFlag)+flag.NArg() > 1 {
		advice = append(advice, "Give all the requests in one pair of quotes, after one -requests.")
		typed = regexp.MustCompile(`(?i); ((\w+: ?)?FS_|\w+:;)|;`).ReplaceAllStringFunc(typed, func(s string) string { return strings.TrimSuffix(s, ";") })
	}
	mend(`(?i)(\s*,\s*|\s*\n\s*)((\w+: *)?FS_)`, "Put a semicolon between requests.", func(p []string) string { return "; " + p[2] })
	mend(`(^|;)\s*(\w+) *: *`, "Write a user as in \"user2: FS_LIST /\".", func(p []string) string {
		if strings.HasSuffix(p[0], p[2]+": ") {
			return p[0]
		}
		return p[1] + p[2] + ": "
	})
	mend(`(?i)((?:^|;)\s*(?:\w+: +)?)(?:FS_)?([a-z]+)( |;|$)`, "Write a request's type in capitals, starting with FS_.", func(p []string) string {
		return p[1] + "FS_" + strings.ToUpper(p[2]) + p[3]
	})
	mend(`(FS_\w+) +\d+ +\d+( +[^\s;\d]| *;| *$)`, "Leave out the session and sequence numbers.", func(p []string) string { return p[1] + p[2] })
	mend(`\|[^;]*`, "Leave out the data: the checker supplies it.", func([]string) string { return "" })
	return strings.Join(requestsIn(typed), "; "), advice
}

// castTyped is cast for what a person has typed, which may be new to the checker.
func (sc *scene) castTyped(texts []string) (requests []string) {
	w := sc.play(nil)
	for i, text := range texts {
		w.alone(&thread{name: text}, func(th *thread) {
			user, request := splitUser(text)
			r, err := parseHead([]byte(message(request, "0", 1)))
			if err == nil {
				if r.parseArgs(sc.ed) != nil && carriesData(r.op) { // it has failed for want of r.size bytes, at least
					r.data = []byte(signedBy("ABC"[i], r.size))
				}
				err = r.parseArgs(sc.ed)
			}
			switch _, isUser := checkerUsers[user]; {
			case !isUser:
				th.fail("%q: the checker's users are user1, user2, guest and guest2.", text)
			case err != nil && strings.Count(text, "FS_") > 1:
				th.fail("%q is malformed. Put a semicolon between requests.", text)
			case err != nil:
				th.fail("%q is malformed: %v.", text, err)
			case len(r.data) > 2*blockSize:
				th.fail("%q writes over 1024 bytes, and each block doubles the crashes to try.", text)
			}
			requests = append(requests, text+"|"+string(r.data))
		})
		if w.harm != "" {
			announce(false, w.harm)
		}
	}
	return requests
}

// tellOutcomes shows the disk, and each distinct outcome with one way to reach it.
func (q *inquiry) tellOutcomes(typed string) {
	meant, advice := mendRequests(typed)
	if advice != nil {
		announce(false, strings.Join(advice, "\n")+"\nTry: -requests '"+meant+"'")
	} else if n := len(requestsIn(meant)); n < 1 || n > 3 || *freeFlag < 0 {
		announce(false, "Give one to three requests, and no fewer than 0 free blocks.")
	}
	ed, preparation := flat, flatScene
	if regexp.MustCompile(`\s/[^\s;]`).MatchString(meant) {
		ed, preparation = tree, treeScene
	}
	sc := newScene(ed, preparation, *freeFlag)
	ends := q.explore(sc, sc.castTyped(requestsIn(meant)))
	summary := fmt.Sprintf("%d schedules, through %d states, do no harm.", &q.schedules, q.states)
	q.conclude()

	before, examples, anyAnswered := sc.play(nil).outcome(), map[string]*world{}, false
	for _, w := range ends {
		key := fmt.Sprint(w.outcome())
		examples[key] = cmp.Or(examples[key], w)
		anyAnswered = anyAnswered || len(w.withResults(factSheet{}, "is answered")) > 0
	}
	verdict := fmt.Sprintf("%s\n%s Distinct outcomes: %d.\n", ends[0].about(), summary, len(examples))
	for i, key := range slices.Sorted(maps.Keys(examples)) {
		w := examples[key]
		verdict += fmt.Sprintf("\nOutcome %d:\n", i+1)
		after := w.outcome()
		for _, path := range differences(before, after) {
			if !strings.HasPrefix(path, requestKey) {
				verdict += fmt.Sprintf("  %s %s\n", path, cmp.Or(after[path], "does not exist"))
			}
		}
		for _, th := range w.threads {
			verdict += fmt.Sprintf("  %s %s\n", th.name, th.ending())
		}
		if len(examples) <= 2 { // there is room for stories
			verdict += "\n" + w.story(page*5/6/len(examples))
		}
	}
	if !anyAnswered {
		verdict += "\nEvery request is refused in every schedule, so this shows little. Are the paths right?"
	}
	announce(true, verdict+"\n"+whatPassingMeans)
}
