#!/bin/sh
# test-versions.sh 'VERSION…' ARGUMENT… runs `go test` with the arguments on conda-forge's build of each PostgreSQL version.
set -eu

versions=$1
shift

# Not in the repository, which the account that runs the server for root may be unable to reach.
servers=$(mktemp -d)
trap 'rm -rf "$servers"' EXIT
chmod 755 "$servers"
umask 022

status=0
for version in $versions; do
	micromamba create --quiet --yes --prefix "$servers/$version" --override-channels --channel conda-forge "postgresql=$version"
	"$servers/$version/bin/postgres" --version
	PGBITMAP_PG_BIN=$servers/$version/bin go test -count=1 "$@" || status=1
done
exit $status
