#!/bin/sh
# Turns the output of git describe into a version that dpkg sorts in the order of the commits.
set -eu

if echo "$1" | grep -Eq '^v?[0-9]+\.'; then
	described=$1
else
	# With no tag there is only a hash, which has no order.
	committed=$(TZ=UTC git log -1 --format=%cd --date=format-local:%Y%m%d%H%M%S 2>/dev/null) || committed=0
	described=0-$committed${1:+.$1}
fi
echo "$described" | sed -E 's/^v//; s/-([0-9]+)-g/+\1.g/; s/-dirty$/+dirty/; s/-/~/g; s/[^A-Za-z0-9.+~]/./g'
