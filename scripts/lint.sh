#!/bin/sh
# Runs golangci-lint on the given packages, at a pinned version, which it installs in bin/ if need be. Run it from the repository's root.
set -eu

version=2.15.0

is_pinned() { [ "$("$1" version --short 2>/dev/null)" = "$version" ]; }

linter=golangci-lint
if ! is_pinned "$linter"; then
	linter=bin/golangci-lint
	is_pinned "$linter" || GOBIN="$PWD/bin" go install "github.com/golangci/golangci-lint/v2/cmd/golangci-lint@v$version"
fi
echo "$linter run $*"
exec "$linter" run "$@"
