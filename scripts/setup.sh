# Shared by the other scripts, which source it. It leaves them in the project's root.
# shellcheck shell=bash
cd "$(dirname "${BASH_SOURCE[0]}")/.." || exit

say() { echo "ssdwatch: $*" >&2; }

is_installed() { [[ $(dpkg-query --show --showformat='${db:Status-Status}' "$1" 2>/dev/null) == installed ]]; }

# Installs Debian packages where that is allowed. Otherwise it names those that are missing, and goes on.
install_packages() {
  local package missing=() as_root=()
  for package in "$@"; do is_installed "$package" || missing+=("$package"); done
  ((${#missing[@]})) || return 0
  ((EUID == 0)) || as_root=(sudo --non-interactive)
  if command -v apt-get >/dev/null && "${as_root[@]}" true 2>/dev/null; then
    say "installing ${missing[*]}"
    local apt=("${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get --quiet=2 --yes --no-install-recommends)
    "${apt[@]}" update >&2 || true
    # One package that the distribution lacks must not cost the others.
    "${apt[@]}" install "${missing[@]}" >/dev/null ||
      for package in "${missing[@]}"; do "${apt[@]}" install "$package" >/dev/null || true; done
  fi
  for package in "${missing[@]}"; do
    is_installed "$package" || say "$package is missing and could not be installed; going on without it"
  done
}

build() {
  if ! node -e 'const [a, b] = process.versions.node.split(".").map(Number); process.exit(a * 1000 + b < 20019 ? 1 : 0)'; then
    say "Node 20.19 or later is needed"
    exit 1
  fi
  # SQLite's binding is compiled where no prebuilt one can be fetched, and fits one version of Node only.
  local stamp=node_modules/.ssdwatch-stamp wanted
  wanted="$(node --version) $(cksum <package-lock.json)"
  if [[ $(cat "$stamp" 2>/dev/null) != "$wanted" ]]; then
    install_packages g++ make python3
    say "installing npm packages, which can take two minutes"
    npm ci --include=dev --no-audit --no-fund >&2
    echo "$wanted" >"$stamp"
  fi
  npm run --silent build >&2
}
