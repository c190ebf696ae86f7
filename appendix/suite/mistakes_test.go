package suite

// This file makes wrong spellings of a right request, by rule from the request's form.

import (
	"fmt"
	"math/big"
	"slices"
	"strings"
)

// forms gives the meaning of each field after the first.
var forms = map[string]string{
	"FS_SESSION":    "unused sequence",
	"FS_READ":       "session sequence path offset size",
	"FS_READBLOCK":  "session sequence path block",
	"FS_APPEND":     "session sequence path size",
	"FS_WRITEBLOCK": "session sequence path block",
	"FS_CREATE":     "session sequence path type",
	"FS_DELETE":     "session sequence path",
}

// A mistake is a text with one thing wrong, and the rule that it breaks.
// Its piece is the field and the kind of mistake, such as "offset negative".
type mistake struct{ piece, rule, text string }

const (
	// The handouts leave the first open, and do not say how many bits a sequence number has.
	eitherWay = "The server may accept this request or refuse it, but must go on."
	wide      = "A sequence number past 32 bits is refused, or else is kept and echoed whole."
	strayNUL  = "A NUL ends a request's text. It cannot stand in a field, or in place of a space or a slash."
)

func (m mistake) mustBeRefused() bool { return m.rule != eitherWay && m.rule != wide }

// misspellField returns wrong spellings of one field.
func misspellField(meaning, field string) (all []mistake) {
	add := func(kind, rule string, texts ...string) {
		for _, text := range texts {
			all = append(all, mistake{kind, rule, text})
		}
	}
	stem, long := field[:len(field)-1], strings.Repeat(field[len(field)-1:], 5000)
	switch meaning {
	case "op", "type", "user":
		const rule = "A request's type, a file's type and a user's name are spelled exactly."
		inOtherCase := strings.ToUpper(field)
		if meaning == "op" {
			inOtherCase = strings.ToLower(field)
		}
		add("spelling", rule, stem, field+"x", "x"+field, stem+"x", inOtherCase)
		add("long", rule, field+long)
	case "path":
		add("long", fmt.Sprintf("A name has at most %d characters.", ed.maxName),
			field+long[:1], field+long[:200], field+long)
		for _, space := range "\t\n\v\f\r" {
			add("spacing", "A name holds no whitespace.", stem+string(space), stem[:len(stem)-1]+string(space)+"n")
		}
		if slash := strings.LastIndex(field, "/"); ed == tree {
			add("slashes", "A path starts with /, does not end with /, and has no empty name.",
				field[1:], "x"+field[1:], "/"+field, field+"/", field[:slash]+"/"+field[slash:], field[:slash+1], "/")
			// Even if this NUL is taken for the end of the text, what comes before it has to be refused.
			add("NUL", strayNUL, "\x00"+field[1:], "/d\x00"+field[slash+1:], "\x00d\x00"+field[slash+1:])
		}
	case "unused":
		add("spelling", eitherWay, "1", "x", "-1", "00")
		add("large", eitherWay, "4294967296", "9"+long)
	default:
		n, _ := new(big.Int).SetString(field, 10)
		plus := func(sign int64, bits uint) string {
			return new(big.Int).Add(n, new(big.Int).Lsh(big.NewInt(sign), bits)).String()
		}
		add("spelling", "A number is made of decimal digits alone.",
			field+"x", "x"+field, "x", "-", field+".0", "0x"+n.Text(16))
		add("spelling", eitherWay, "+"+field, "0"+field)
		add("long", eitherWay, strings.Repeat("0", 5000)+field)
		add("negative", "A number is not negative.", "-"+field, plus(-1, 32), plus(-1, 64))
		huge := []string{plus(1, 32), plus(1, 64), "9223372036854775807", "18446744073709551615", "9" + long}
		if meaning == "sequence" {
			add("large", wide, huge...)
		} else { // 1<<23 blocks are 1<<32 bytes
			add("large", "A number that is too large is refused. It does not wrap around.",
				append(huge, plus(1, 16), plus(1, 23), plus(1, 31), "2147483647", "4294967295")...)
		}
		if meaning == "size" {
			add("zero", eitherWay, "0")
		}
	}
	return all
}

// misspellLine returns wrong spellings of a line whose fields have these meanings.
func misspellLine(meanings []string, line string) (all []mistake) {
	const count = "A request has the fields of its form, no more and no fewer."
	const spacing = "One space separates two fields, and there is no other whitespace."
	fields := strings.Split(line, " ")
	for i, field := range fields {
		replace := func(kind, rule string, n int, others ...string) { // n fields, from this one on
			text := strings.Join(slices.Concat(fields[:i], others, fields[i+n:]), " ")
			all = append(all, mistake{meanings[i] + " " + kind, rule, text})
		}
		replace("missing", count, 1)
		replace("missing", count, len(fields)-i)
		replace("extra", count, 1, field, field)
		replace("extra", count, 1, field, "x")
		replace("spacing", spacing, 1, " "+field)
		replace("spacing", spacing, 1, field+" ")
		if meanings[i] != "unused" {
			replace("missing", count, 1, "")
			replace("spacing", spacing, 1, "\t"+field)
			replace("spacing", spacing, 1, field+"\n")
		}
		replace("NUL", strayNUL, 1, "\x00"+field)
		inField := eitherWay // a NUL in the last field may pass for the end of the text, with extra data after it
		if i+1 < len(fields) {
			inField = strayNUL
			replace("spacing", spacing, 2, field+"\t"+fields[i+1])
			replace("NUL", strayNUL, 2, field+"\x00"+fields[i+1])
		}
		replace("NUL", inField, 1, field+"\x00")
		replace("NUL", inField, 1, field+"\x00x")
		replace("NUL", inField, 1, field[:len(field)-1]+"\x00")
		for _, m := range misspellField(meanings[i], field) {
			replace(m.piece, m.rule, 1, m.text)
		}
	}
	return all
}

// misspellMessage returns wrong spellings of a whole message.
func misspellMessage(message string) []mistake {
	line, data, _ := strings.Cut(message, "\x00")
	op := fieldsOf(line).op
	all := misspellLine(strings.Fields("op "+forms[op]), line)
	for i := range all {
		all[i].text += "\x00" + data
	}
	for _, text := range []string{line, ""} {
		all = append(all, mistake{"end missing", "A NUL ends a request's text.", text})
	}
	for _, extra := range []int{1, 5000, 100_000} {
		all = append(all, mistake{"data extra", eitherWay, message + strings.Repeat("n", extra)})
	}
	if data != "" {
		for _, text := range []string{line + "\x00", message[:len(message)-1]} {
			all = append(all, mistake{"data missing", "A write comes with all of its data.", text})
		}
	}
	if op == "FS_APPEND" { // of nothing
		all = append(all, mistake{"size zero", eitherWay, line[:len(line)-1] + "0\x00"})
	}
	return all
}
