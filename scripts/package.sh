#!/usr/bin/env bash
# Builds a .deb and a tarball, each with this machine's Node inside, in build/ or in the folder given.
set -euo pipefail
out=$(realpath -m "${1:-$(dirname "$0")/../build}")
source "$(dirname "$0")/setup.sh"
build
node=$(node -p process.execPath)
if ldd "$node" | grep -q libnode; then
  say "this Node needs its distribution's libraries; package with one from nodejs.org or NodeSource"
  exit 1
fi
version=$(node -p "require('./package.json').version")
arch=$(dpkg --print-architecture)
root=$(mktemp -d)
trap 'rm -rf "$root"' EXIT
umask 022
chmod 755 "$root"

lib=$root/usr/lib/ssdwatch
install -D "$node" "$lib/node"
cp -r dist package.json "$lib"
npm ls --omit=dev --all --parseable | tail -n +2 | xargs -d "\n" realpath --relative-to=. | xargs cp -r --parents -t "$lib"
# Types, source maps and manuals are half of the files, and nothing runs them.
find "$lib" -type f \( -name '*.ts' -o -name '*.[cm]ts' -o -name '*.map' -o -name '*.md' \) ! -iname 'licen[cs]e*' ! -iname 'notice*' -delete
# Of SQLite's sources and build folder, only the binding itself is needed.
sqlite=$lib/node_modules/better-sqlite3
rm -rf "$sqlite"/{deps,src,build}
install -D -m 644 -t "$sqlite/build/Release" node_modules/better-sqlite3/build/Release/better_sqlite3.node

install -D /dev/stdin "$root/usr/bin/ssdwatch" <<'SH'
#!/bin/sh
lib=$(dirname "$(readlink -f "$0")")/../lib/ssdwatch
exec "$lib/node" "$lib/dist/main.js" "$@"
SH
install -D -t "$root/usr/sbin" systemd/ssdwatch-watch
install -D -m 644 -t "$root/usr/lib/systemd/system" systemd/ssdwatch.service
install -D -m 644 -t "$root/usr/share/ssdwatch" systemd/config.toml
cp -r --parents -t "$root/usr/share/ssdwatch" grafana/{compose.yaml,dashboards,provisioning} prometheus/rules.yml
install -D -m 644 -t "$root/usr/share/doc/ssdwatch" README.md LICENSE
cp -r docs "$root/usr/share/doc/ssdwatch"
for licence in "$(dirname "$node")"/../{LICENSE,share/doc/nodejs/LICENSE}; do
  [[ ! -f $licence ]] || install -m 644 "$licence" "$root/usr/share/doc/ssdwatch/LICENSE.node"
done

mkdir -p "$out"
tar -C "$root" --owner=0 --group=0 -czf "$out/ssdwatch-$version-linux-$arch.tar.gz" usr

install -D -m 644 -t "$root/etc/ssdwatch" systemd/config.toml
install -D -t "$root/DEBIAN" systemd/debian/*
echo /etc/ssdwatch/config.toml >"$root/DEBIAN/conffiles"
cat >"$root/DEBIAN/control" <<CONTROL
Package: ssdwatch
Version: $version
Architecture: $arch
Maintainer: The ssdwatch authors
Installed-Size: $(du -sk "$root" | cut -f1)
Depends: libc6 (>= $(getconf GNU_LIBC_VERSION | cut -d' ' -f2)), libstdc++6, libsystemd0
Recommends: fio, blktrace
Suggests: smartmontools
Section: admin
Priority: optional
Description: tells you when an SSD has begun to read slowly
 It rereads the same files for weeks, times their requests in the block layer,
 and reports which files have slowed, since when and by how much.
CONTROL
dpkg-deb --root-owner-group -Zgzip -z6 --build "$root" "$out/ssdwatch_${version}_$arch.deb" >/dev/null
ls "$out"/ssdwatch[-_]"$version"*
