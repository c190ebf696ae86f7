#!/bin/sh
# Makes the students' copy. It copies what handout.txt lists, and each lab with its sheet.
# The first line of handout.txt is the checksum of the untouched fs.go.
set -eu
list=appendix/teacher/handout.txt
fail() { printf '%s\n' "$@" >&2 && exit 1; }

[ $# = 1 ] || [ "${2-}" = -changed ] || fail 'usage: sh appendix/teacher/handout.sh FOLDER [-changed]'
[ -f $list ] || fail 'Run this from the top of the project.'
[ $# = 2 ] || [ "$(cksum fs.go)" = "$(head -n 1 $list)" ] ||
	fail 'No copy is made, since fs.go has been changed and may hold an answer.' \
		'Move it out of the project, and put back the original, from git or from your download.' \
		'If your changes are meant for students, add -changed to the end of this command.'
copy=$1
[ ! -e "$copy" ] || fail "No copy is made, since $copy exists. Move it away first."
mkdir "$copy"

# add passes over a file that is missing, such as a lab that the teacher has removed.
add() {
	if [ -f "$1" ]; then
		mkdir -p "$copy/$(dirname "$1")"
		cp "$1" "$copy/$1"
	fi
}
sed 1d $list | while read -r file; do add "$file"; done

for file in appendix/checker/[!_]*.go; do
	labs=$(sed -n 's/^[^/]*addLab("\([^"]*\)".*/\1/p' "$file")
	# A lab may have a second file. An answer, which is a copy of fs.go, has no build tag.
	case $file in */lab_*) grep -q '^//go:build checker' "$file" && add "$file" ;; esac
	for lab in $labs; do
		add "$file"
		add "appendix/labs/$lab.md"
		names="${names-} $lab"
	done
done
echo "The students' copy is in $copy, with these labs:${names-}"
