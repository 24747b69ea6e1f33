# The files that every kind of package has, laid out under $root. For scripts/package.sh.
# shellcheck shell=bash disable=SC2154

# Takes the folder whose node_modules is to be shipped.
install_program() {
  local lib=$root/usr/lib/ssdwatch
  install -D "$node" "$lib/node"
  cp -r dist package.json "$lib"
  (cd "$1" && npm ls --omit=dev --all --parseable | tail -n +2 | xargs -d "\n" realpath --relative-to=. | xargs cp -r --parents -t "$lib")
  # Types, source maps and manuals are half of the files, and nothing runs them.
  find "$lib" -type f \( -name '*.ts' -o -name '*.[cm]ts' -o -name '*.map' -o -name '*.md' \) ! -iname 'licen[cs]e*' ! -iname 'notice*' -delete
  # Of SQLite's sources and build folder, only the binding itself is needed. koffi also has a build for musl.
  local sqlite=node_modules/better-sqlite3
  rm -rf "$lib/$sqlite"/{deps,src,build} "$lib"/node_modules/@koromix/*/musl_*
  install -D -m 644 -t "$lib/$sqlite/build/Release" "$1/$sqlite/build/Release/better_sqlite3.node"

  install -D /dev/stdin "$root/usr/bin/ssdwatch" <<'SH'
#!/bin/sh
lib=$(dirname "$(readlink -f "$0")")/../lib/ssdwatch
exec "$lib/node" "$lib/dist/main.js" "$@"
SH
}

install_service_and_docs() {
  local share=$root/usr/share licence
  install -D -t "$root/usr/sbin" systemd/ssdwatch-watch
  install -D -m 644 -t "$root/usr/lib/systemd/system" systemd/ssdwatch.service systemd/ssdwatch-refresh.{service,timer}
  install -D -m 644 -t "$share/ssdwatch" systemd/config.toml packaging/daemonset.yaml
  cp -r --parents -t "$share/ssdwatch" grafana/{compose.yaml,dashboards,provisioning} prometheus/rules.yml
  install -D -m 644 -t "$share/doc/ssdwatch" README.md LICENSE
  cp -r docs "$share/doc/ssdwatch"
  for licence in "$(dirname "$node")"/../{LICENSE,share/doc/nodejs/LICENSE}; do
    [[ ! -f $licence ]] || install -m 644 "$licence" "$share/doc/ssdwatch/LICENSE.node"
  done
  node packaging/generate.js "$share"
}
