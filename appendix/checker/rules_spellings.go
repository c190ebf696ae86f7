//go:build checker

package main

// Labs are written with tame names, such as /d/f, and code that is right for those can lose a
// user's files. So each list of requests is tried again with awkward but legal names. A list
// states no results, so the model or the serial orders judge it just as before.

import (
	"regexp"
	"slices"
	"strings"
)

type spelling int

const (
	asWritten  spelling = iota
	alikeNames          // each name starts with the one before: a, ab, abc
	longNames           // as long as they may be, of punctuation and high bytes, and alike but for the end
	deepPaths           // each directory keeps its things in a directory x, so that /d/f is /d/x/f
)

var spellings = []spelling{asWritten, alikeNames, longNames, deepPaths}

const alphabet = "abcdefghijklmnopqrstuvwxyz"

var tameName = regexp.MustCompile(`^([a-z]+)(\d{0,2})$`)

// A speller gives each name the same new name wherever it stands.
type speller struct {
	spelling
	ed     *edition
	filler plainerFiller // or nil
	depth  int           // of the deepest path
	stems  []string      // the tame names that it has met, less their digits
}

func (how spelling) spellerFor(ed *edition, lines ...string) *speller {
	s := &speller{spelling: how, ed: ed, depth: 1}
	for word := range strings.FieldsSeq(strings.Join(lines, " ")) {
		s.depth = max(s.depth, strings.Count(word, "/"))
	}
	return s
}

// suits is false for a spelling that would change nothing, as a flat disk has no directories.
func (how spelling) suits(ed *edition) bool { return how != deepPaths || ed == tree }

func (s script) spelledWith(how spelling) script {
	lines := slices.DeleteFunc(slices.Clone(s.lines), func(line string) bool { // each byte need be tried only once
		return how != asWritten && strings.Contains(line, "<x")
	})
	return script{s.ed, how.spellerFor(s.ed, lines...).lines(lines)}
}

// lines respells a list. With deep paths, a directory takes two requests to make or to delete.
func (s *speller) lines(lines []string) (spelled []string) {
	var made []string
	for _, line := range lines {
		line = s.line(line)
		spelled = append(spelled, line)
		switch c := parseCall(line); {
		case s.spelling != deepPaths || len(c.args) == 0:
		case c.op == "FS_CREATE" && slices.Equal(c.args[1:], []string{"d"}):
			made, c.args[0] = append(made, c.args[0]), c.args[0]+"/x"
			spelled = append(spelled, c.String())
		case c.op == "FS_DELETE" && slices.Contains(made, c.args[0]):
			c.args[0] += "/x"
			spelled = slices.Insert(spelled, len(spelled)-1, c.String())
		}
	}
	return spelled
}

// line respells each argument that starts with a slash, or that its usage calls a path or a name.
func (s *speller) line(line string) string {
	if s.spelling == asWritten {
		return line
	}
	request, _ := cutExpectation(line)
	c := parseCall(request)
	usage := map[string]string{"add": "add n path", "stale": "stale name"}[directiveOf(c)]
	if usage == "" {
		usage = operationOf(request).usage
	}
	meanings := strings.Fields(usage)
	for i, arg := range c.args {
		if strings.HasPrefix(arg, "/") || i+1 < len(meanings) && (meanings[i+1] == "path" || meanings[i+1] == "name") {
			c.args[i] = s.path(arg, c.op == "add")
		}
	}
	return strings.TrimSuffix(line, request) + c.String()
}

func (s *speller) path(path string, takesDigits bool) string {
	names := strings.Split(path, "/")
	for i, name := range names {
		if s.spelling != deepPaths {
			names[i] = s.name(name, takesDigits && i == len(names)-1)
		} else if name != "" && i < len(names)-1 {
			names[i] += "/x"
		}
	}
	return strings.Join(names, "/")
}

// name keeps any digits at the end, and leaves room for two if the directive add may put some there.
func (s *speller) name(name string, takesDigits bool) string {
	parts := tameName.FindStringSubmatch(name)
	if parts == nil {
		return name
	}
	stem, digits := parts[1], parts[2]
	if !slices.Contains(s.stems, stem) {
		s.stems = append(s.stems, stem)
	}
	i := slices.Index(s.stems, stem) % len(alphabet)
	if s.spelling == alikeNames {
		return alphabet[:i+1] + digits
	}
	length := min(s.ed.maxName, maxPath/s.depth-len("/"))
	if takesDigits || digits != "" {
		length -= 2
	}
	return s.filler.applyTo(filler[:max(0, length-1)]) + alphabet[i:i+1] + digits
}
