#!/bin/sh
# Packs bin/pgbitmap into DIR as an archive and, where there is dpkg-deb, as a Debian package.
# Usage, from the repository's root: dist.sh DIR VERSION
set -eu
umask 022

out=$1
version=$(sh packaging/version.sh "$2")
stage=$(mktemp -d)
trap 'rm -rf "$stage"' EXIT
name=pgbitmap-$version-$(go env GOOS)-$(go env GOARCH)
files=$stage/$name

gather_files() {
	mkdir -p "$files/completions"
	strip -o "$files/pgbitmap" bin/pgbitmap
	cp -R LICENSE README.md docs packaging/pgbitmap.service packaging/pgbitmap.env "$files"
	sh packaging/notices.sh >"$files/THIRD-PARTY-NOTICES"
	"$files/pgbitmap" completion bash >"$files/completions/pgbitmap.bash"
	"$files/pgbitmap" completion zsh >"$files/completions/_pgbitmap"
	"$files/pgbitmap" completion fish >"$files/completions/pgbitmap.fish"
	chmod -R u=rwX,go=rX "$files" # whatever the checkout's modes are
}

pack_archive() {
	tar -C "$stage" --owner=0 --group=0 --numeric-owner -czf "$out/$name.tar.gz" "$name"
	echo "$out/$name.tar.gz"
}

# place FILE PATH copies one of the archive's files into the package.
place() {
	mkdir -p "$(dirname "$root/$2")"
	cp -R "$files/$1" "$root/$2"
}

pack_deb() {
	root=$stage/deb
	place pgbitmap usr/bin/pgbitmap
	place pgbitmap.service usr/lib/systemd/system/pgbitmap.service
	place pgbitmap.env etc/default/pgbitmap
	place completions/pgbitmap.bash usr/share/bash-completion/completions/pgbitmap
	place completions/_pgbitmap usr/share/zsh/vendor-completions/_pgbitmap
	place completions/pgbitmap.fish usr/share/fish/vendor_completions.d/pgbitmap.fish
	place LICENSE usr/share/doc/pgbitmap/copyright
	for file in LICENSE THIRD-PARTY-NOTICES README.md docs; do
		place "$file" "usr/share/doc/pgbitmap/$file"
	done

	architecture=$(dpkg --print-architecture)
	glibc=$(objdump -p "$files/pgbitmap" | sed -n 's/.*GLIBC_\([0-9]\)/\1/p' | sort -V | tail -n 1)
	size=$(du -sk "$root" | cut -f 1)
	mkdir "$root/DEBIAN"
	install -m 755 packaging/deb/postinst packaging/deb/prerm packaging/deb/postrm "$root/DEBIAN"
	echo /etc/default/pgbitmap >"$root/DEBIAN/conffiles"
	(cd "$root" && find usr -type f -exec md5sum {} +) >"$root/DEBIAN/md5sums"
	cat >"$root/DEBIAN/control" <<-END
		Package: pgbitmap
		Version: $version
		Architecture: $architecture
		Maintainer: ${MAINTAINER:-The pgbitmap project}
		Installed-Size: $size
		Depends: adduser, libc6 (>= $glibc)
		Recommends: ca-certificates
		Suggests: postgresql, postgresql-client
		Section: database
		Priority: optional
		Description: compressed bitmap columns for a stock PostgreSQL
		 A PostgreSQL proxy that stands in for the pg_roaringbitmap extension where C
		 code cannot be installed. The server stores the values, and the proxy
		 computes their functions.
	END
	deb=$out/pgbitmap_${version}_$architecture.deb
	dpkg-deb --root-owner-group -Zgzip -z6 --build "$root" "$deb" >/dev/null
	echo "$deb"
}

mkdir -p "$out"
gather_files
pack_archive
if command -v dpkg-deb >/dev/null; then
	pack_deb
else
	echo "There is no dpkg-deb here, so no .deb was built." >&2
fi
