#!/usr/bin/env bash
# Sets everything up and watches the drive under DIR. Further arguments go to "ssdwatch run".
set -euo pipefail
if (($# == 0)); then
  echo "usage: scripts/start.sh DIR [--for 14d] [--config FILE]" >&2
  exit 2
fi
caller=$PWD
source "$(dirname "$0")/setup.sh"
install_packages fio blktrace
build
main=$PWD/dist/main.js
cd "$caller"
exec node "$main" run "$@"
