#!/usr/bin/env bash
# Builds a tarball, a .deb and, where rpmbuild is installed, an RPM. Each has a Node inside. See docs/packages.md.
set -euo pipefail
usage() {
  echo "usage: scripts/package.sh [--portable] [--node UNPACKED_NODE] [OUT]" >&2
  exit 2
}
portable='' node='' out=''
while (($#)); do
  case $1 in
    --portable) portable=yes ;;
    --node) [[ -f ${2:-}/bin/node ]] || usage; portable=yes node=$(realpath "$2/bin/node"); shift ;;
    -*) usage ;;
    *) [[ -z $out ]] || usage; out=$1 ;;
  esac
  shift
done
out=$(realpath -m "${out:-$(dirname "$0")/../build}")
source "$(dirname "$0")/setup.sh"
source packaging/binaries.sh
source packaging/files.sh
source packaging/formats.sh

install_packages binutils
build
node=${node:-$(node -p process.execPath)}
version=$(node -p "require('./package.json').version")
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
umask 022
root=$work/root

# A Node that will not do is refused before the long compilation.
read_architecture "$node"
read_requirements "$node"
modules=.
if [[ $portable ]]; then
  modules=$work/modules
  build_portable_modules "$modules"
fi
install_program "$modules"
install_service_and_docs
mapfile -t binaries < <(LC_ALL=C grep -rl $'^\x7fELF' "$root")
read_requirements "${binaries[@]}"
say "these packages need glibc $glibc and libstdc++ $libstdcxx"

mkdir -p "$out"
pack_tarball
pack_deb
install -D -m 644 -t "$root/etc/ssdwatch" systemd/config.toml
if command -v rpmbuild >/dev/null; then pack_rpm; else say "for an RPM too, install rpm"; fi
