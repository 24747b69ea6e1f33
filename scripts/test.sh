#!/usr/bin/env bash
# Sets everything up and runs the linter, the type checker and every tier of tests. Further arguments go to vitest.
set -euo pipefail
source "$(dirname "$0")/setup.sh"
install_packages fio blktrace influxdb gcc libc6-dev pkg-config libfuse3-dev fuse3 e2fsprogs xfsprogs btrfs-progs \
  util-linux-extra openssl tinyproxy-bin python3-aiosmtpd zfs-fuse victoria-metrics prometheus prometheus-alertmanager \
  qemu-system-x86 qemu-utils mmdebstrap debian-archive-keyring git chromium fonts-dejavu-core \
  binutils rpm mandoc zsh fish
build
[[ -d test/grafana-data/node_modules ]] || npm ci --prefix test/grafana-data --ignore-scripts --no-audit --no-fund >&2
npm run --silent lint
npm run --silent typecheck
node_modules/.bin/vitest run "$@"
