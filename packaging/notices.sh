#!/bin/sh
# Prints the licences of all that is linked into the program, and fails if a module has none.
set -eu

heading() { printf '\n======== %s ========\n\n' "$1"; }

echo "pgbitmap contains the following software."
heading "Go $(go env GOVERSION)"
goroot=$(go env GOROOT)
# Homebrew keeps the licence one directory up, and Debian with the package's documents.
cat "$goroot/LICENSE" 2>/dev/null || cat "$goroot/../LICENSE" 2>/dev/null ||
	cat "/usr/share/doc/golang-${goroot##*-}-go/copyright"

modules=$(go list -deps -f '{{with .Module}}{{if not .Main}}{{.Path}} {{.Version}} {{.Dir}}{{end}}{{end}}' ./cmd/pgbitmap)
echo "$modules" | sort -u | while read -r module version dir; do
	licences=$(cd "$dir" && find . -type f ! -name '*.go' | grep -Ei '/(licen[cs]e|copying|copyright|notice|patents)[^/]*$' | sort)
	if [ -z "$licences" ]; then
		echo "$module has no licence file." >&2
		exit 1
	fi
	echo "$licences" | while read -r licence; do
		heading "$module $version: ${licence#./}"
		cat "$dir/$licence"
	done
done

# The SQL parser bundles two C libraries, whose licences are the comments that open their sources.
parser=$(go list -f '{{.Dir}}' github.com/pganalyze/pg_query_go/v6/parser)
for library in protobuf-c xxhash; do
	heading "$library"
	sed '/\*\//q' "$parser/$library.c"
done
