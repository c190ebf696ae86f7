# Sourced by the scripts that change a copy of fs.go, and want a verdict on it.
# They run at the top of the project.
set -euo pipefail
copy=$(mktemp -d)
trap 'rm -rf "$copy"' EXIT
cp -R ./*.go go.mod passwords.example appendix "$copy"
# The test program builds the checker from the fs.go beside it, so one will do for all.
go test -c -o "$copy/test"

# given starts a case: its title, and any model answer to start from.
given() {
	title=$1
	cp fs.go "$copy"
	[[ $# == 1 ]] || git -C "$copy" apply "$PWD/appendix/teacher/answers/$2.patch"
}

# edit replaces the first OLD in the function or struct NAME, or in import, with NEW.
edit() {
	local name=$1 old=$2 new=$3 source body
	source=$(<"$copy/fs.go")
	body=$(sed -En "/^(func (\([^)]*\) )?$name\(|type $name struct|$name \($)/,/^[})]/ { p; /^[})]/ q; }" "$copy/fs.go")
	[[ $body == *"$old"* ]] || { echo "$title: $name does not hold $old" && exit 1; }
	printf '%s\n' "${source/"$body"/"${body/"$old"/"$new"}"}" >"$copy/fs.go"
}

# lift moves LINE, in the function NAME, to just above OTHER.
lift() { edit "$1" "$2" '' && edit "$1" "$3" "$2; $3"; }

# fails runs the checker. It wants exit status 1 and some words, in a page at most,
# and no stack dump. The name of a rule that is kept does not count.
fails() {
	local words=$1 status=0 output
	output=$(cd "$copy" && timeout 60 ./test -test.run Schedules 2>&1) || status=$?
	if [[ $status != 1 || $(grep -v '^ok ' <<<"$output" | tr -s ' \n' ' ') != *"$words"* || $output == *goroutine\ *\[* ]] || (($(wc -l <<<"$output") > 66)); then
		printf '%s\nwant exit status 1 and a page with the words\n%s\nbut got status %s and\n%s\n' "$title" "$words" $status "$output"
		exit 1
	fi
	echo "$title"
}

# block prints the nth fenced block of a kind in a file.
block() { awk -v fence='```'"$2" -v n="$3" '$1 == "```" { on = 0 } on; $1 == fence && ++seen == n { on = 1 }' "$1"; }

# follow runs that block, in the shell that its fence names.
follow() { "$2" -ec "$(block "$@")"; }
