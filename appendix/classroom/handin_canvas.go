package main

// Canvas names an entry NAME_LATE_ID_FILEID_FILE, in which LATE is there only if it is so.
// Many other names have that shape by chance, as lab_3_1001_ann.go does. And one name can have
// two readings, since a group's name may end in a number, and a file's may start with one.
// So this file judges the names of a folder together.

import (
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

var (
	// Typed text and links have no file id. Under anonymous marking there is no name, and the id starts with anon_.
	canvasTail = regexp.MustCompile(`(?s)^(LATE_|late_)?(\d+|anon_[[:alnum:]]+)_(?:(\d+)_(.+)|text\.html|link\.html)$`)
	notAName   = regexp.MustCompile(`_\d+_|(^|_)(LATE|late)$`) // Canvas takes a number out of the middle of a name
	datedEntry = regexp.MustCompile(`^\D*20\d\d_\d\d_\d\d\D`)
)

// canvasReadings returns each way in which Canvas could have made a name.
func canvasReadings(name string) (readings []reading) {
	if datedEntry.MatchString(name) {
		return nil
	}
	for i := range len(name) {
		student, isAfterName := strings.CutSuffix(name[:i], "_")
		m := canvasTail.FindStringSubmatch(name[i:])
		if m == nil || notAName.MatchString(student) {
			continue
		}
		r := reading{platform: "Canvas", student: student, id: m[2], late: "no", fileID: m[3], ownName: m[4]}
		if m[1] != "" {
			r.late = "yes"
		}
		if i == 0 && r.isAnonymous() {
			return []reading{r}
		} else if isAfterName {
			readings = append(readings, r)
		}
	}
	return readings
}

func (r reading) isAnonymous() bool { return strings.HasPrefix(r.id, "anon_") }

// contradicts says whether two entries cannot both be Canvas's. An id has one name, a file id has
// one file, and a student's second file of one name would have gained -1.
func (r reading) contradicts(other reading) bool {
	isSameUpload := r.id == other.id && r.late == other.late && r.ownName == other.ownName
	return r.id == other.id && r.student != other.student || r.fileID != "" && (r.fileID == other.fileID || isSameUpload)
}

// readAsCanvas returns the reading of each name that can be believed.
func readAsCanvas(names []string) map[string]reading {
	possible, chosen, believed := map[string][]reading{}, map[string]reading{}, map[string]reading{}
	for _, name := range names {
		if readings := canvasReadings(name); readings != nil {
			possible[name] = readings
		}
	}
	for name, readings := range possible {
		chosen[name] = slices.MinFunc(readings, func(a, b reading) int {
			return slices.Compare(a.misfit(name, possible), b.misfit(name, possible))
		})
	}
	students, ids, hasSign, hasUsualFile := map[string]bool{}, map[string]bool{}, false, false
	for name, r := range chosen {
		isSound := true
		for otherName, other := range chosen {
			isSound = isSound && (otherName == name || !r.contradicts(other))
		}
		if isSound {
			believed[name], students[r.student], ids[r.id] = r, true, true
			hasSign = hasSign || r.late == "yes" || r.fileID == "" || r.isAnonymous() // no other rule for names has these
			hasUsualFile = hasUsualFile || !suitsAnswer(r.ownName) || strings.Contains(strings.ToLower(r.ownName), "fs")
		}
	}
	switch {
	case 2*len(believed) <= len(chosen): // so the rest fit only by chance
		return nil
	case len(ids) == len(believed): // no two entries are joined
		return believed
	case hasSign && (len(ids) > 1 || len(believed) < len(names)): // and the whole class is not one student
		return believed
	case len(students) == 1: // as in lab_3_1001_ann.go and lab_3_1002_bob.go
		return nil
	case !hasUsualFile: // each could be a whole hand-in, under its student's name
		return nil
	}
	return believed
}

// misfit says how badly one reading of a name suits the other entries. Its measures are, in order of
// weight: the readings that it contradicts, how far its numbers are from those of the nearest
// name that has only one reading, and how short its numbers are.
func (r reading) misfit(name string, possible map[string][]reading) []float64 {
	contradictions, distance := 0, math.Inf(1)
	for otherName, others := range possible {
		for _, other := range others {
			if otherName != name && r.contradicts(other) {
				contradictions += 1 + 1/len(others) // twice, if that name has no other reading
			}
			if len(others) == 1 {
				distance = min(distance, logRatio(r.id, other.id)+logRatio(r.fileID, other.fileID))
			}
		}
	}
	return []float64{float64(contradictions), distance, -float64(min(len(r.id), len(r.fileID)))}
}

// logRatio is 0 for two numbers that are equal, and if either is missing.
func logRatio(a, b string) float64 {
	x, errA := strconv.ParseFloat(a, 64)
	y, errB := strconv.ParseFloat(b, 64)
	if errA != nil || errB != nil {
		return 0
	}
	return math.Abs(math.Log1p(x) - math.Log1p(y))
}
