#!/bin/sh
# Makes the students' copy. It copies what handout.txt lists, and each lab with its sheet.
# One line of handout.txt is a checksum of the untouched fs.go, as -checksum prints it or of the whole file.
set -eu
export LC_ALL=C
list=appendix/teacher/handout.txt
fail() { printf '%s\n' "$@" >&2 && exit 1; }
# A comment counts, since it could be an answer, but its words do not, so that a typo can be mended.
checksumOfCode() { echo "$(sed 's|^\([^"`]*//\) .*|\1|' fs.go | cksum) fs.go"; }

[ $# = 1 ] || [ "${2-}" = -changed ] || fail 'usage: sh appendix/teacher/handout.sh FOLDER [-changed]'
[ -f $list ] || fail 'Run this from the top of the project.'
[ "$1" != -checksum ] || { checksumOfCode && exit; }
tr '\000' '\377' <$list | iconv -f UTF-8 -t UTF-8 >/dev/null || fail "$list is not UTF-8 text; save it as UTF-8."
# This undoes what editors do: a byte-order mark, other line ends, and spaces around a line.
lines=$(tr '\r\\' '\n/' <$list | sed "s/^$(printf '\357\273\277')//" |
	sed 's/^[[:space:]]*//; s/[[:space:]]*$//; s|^\./||; /^#/d; /^$/d')
isChecksum='^[0-9][0-9]* [0-9][0-9]* fs\.go$'
checksum=$(printf '%s\n' "$lines" | grep "$isChecksum") || fail "No copy is made, since $list has lost its line with the checksum of fs.go."
printf '%s\n' "$lines" | grep -qx fs.go || fail "No copy is made, since $list does not list fs.go."
if [ "$(checksumOfCode)" != "$checksum" ] && [ "$(cksum fs.go)" != "$checksum" ]; then
	[ $# = 2 ] || fail 'No copy is made, since fs.go has been changed and may hold an answer.' \
		'Move it out of the project, and put back the original, from git or from your download.' \
		'If your changes are meant for students, add -changed to the end of this command.'
	echo 'fs.go has been changed, and the copy has your changes.'
fi
copy=$1
[ ! -e "$copy" ] || fail "No copy is made, since $copy exists. Move it away first."
mkdir "$copy"

# add copies a file, or says why it does not. To lack a lab or a sheet is no error, as the teacher may have removed it.
status=0
add() {
	case /$1/ in
	//* | */../*) why='it is not a path down from the top of the project' ;;
	*) [ -f "$1" ] && mkdir -p "$copy/$(dirname "./$1")" && cp "./$1" "$copy/$1" && return ;;
	esac
	[ ! -d "$1" ] || why='it is a folder; list each of its files'
	[ -e "$1" ] || why='there is no such file'
	printf 'Not copied: %s: %s.\n' "$(printf %s "$1" | tr '[:cntrl:]' '?')" "${why-it cannot be copied}" >&2
	unset why
	case $1 in appendix/checker/lab_* | appendix/labs/*.md) [ -e "$1" ] || return 0 ;; esac
	status=1
}
while read -r file; do add "$file"; done <<EOF
$(printf '%s\n' "$lines" | grep -v "$isChecksum")
EOF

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
[ $status = 0 ] || fail "The copy in $copy lacks those files. Mend $list, remove the copy, and run this again."
echo "The students' copy is in $copy, with these labs:${names-}"
