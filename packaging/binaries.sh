# The native code in a package: what it needs of a host, and how to build it for old hosts. For scripts/package.sh.
# shellcheck shell=bash disable=SC2034,SC2154

# Those of RHEL 8 and Debian 10. Node's own builds go no lower.
PORTABLE_GLIBC=2.28
PORTABLE_LIBSTDCXX=8
declare -A PORTABLE_SYMBOLS=([GLIBCXX]=3.4.25 [CXXABI]=1.3.11)

fail() {
  say "$@"
  exit 1
}

machine_of() { LC_ALL=C readelf --file-header "$1" | sed -n 's/^ *Machine: *//p'; }

# Sets the architecture, as Debian, the kernel, Node and conda each name it.
read_architecture() {
  machine=$(machine_of "$1")
  case $machine in
    *X86-64) arch=amd64 kernel_arch=x86_64 node_arch=x64 conda_arch=64 ;;
    AArch64) arch=arm64 kernel_arch=aarch64 node_arch=arm64 conda_arch=aarch64 ;;
    *) fail "$1 is for $machine; packages are for x86-64 and arm64" ;;
  esac
}

# Prints the newest of the symbol versions with this prefix that the binaries need.
newest_symbol() {
  LC_ALL=C readelf --version-info --wide "${@:2}" | sed -n "s/.* Name: \($1_[0-9.]*\) .*Version:.*/\1/p" | sort -V | tail -1
}

# Prints the release of libstdc++ that these symbol versions need. Debian's own record dates some old ones too late.
first_libstdcxx_with() {
  local symbol record
  record=$(dpkg-query --control-show "libstdc++6:$(dpkg --print-architecture)" symbols)
  for symbol in "$@"; do
    if dpkg --compare-versions "${symbol#*_}" le "${PORTABLE_SYMBOLS[${symbol%_*}]}"; then
      echo $PORTABLE_LIBSTDCXX
    else
      grep -oP " $symbol@$symbol \K\S+" <<<"$record" || fail "$symbol is newer than this machine's libstdc++"
    fi
  done | sort -V | tail -1
}

# Sets glibc, libstdcxx, cxx_symbols and needs_libatomic for the binaries together. Fails on one that cannot be shipped.
read_requirements() {
  local binary library
  needs_libatomic=''
  for binary in "$@"; do
    [[ $(machine_of "$binary") == "$machine" ]] || fail "$binary is not for $arch"
    for library in $(LC_ALL=C readelf --dynamic "$binary" | sed -n 's/.*(NEEDED).*\[\(.*\)\]/\1/p'); do
      case ${library%%.so*} in
        ld-linux-* | libc | libdl | libm | libpthread | librt | libgcc_s | libstdc++) ;;
        libatomic) needs_libatomic=yes ;;
        *) fail "$binary needs $library, which a host may lack; package with a Node from nodejs.org or NodeSource" ;;
      esac
    done
    [[ $portable ]] || continue
    read_versions "$binary"
    dpkg --compare-versions "$glibc" le $PORTABLE_GLIBC || fail "$binary needs glibc $glibc, above $PORTABLE_GLIBC"
    dpkg --compare-versions "$libstdcxx" le $PORTABLE_LIBSTDCXX ||
      fail "$binary needs libstdc++ $libstdcxx, above $PORTABLE_LIBSTDCXX"
  done
  read_versions "$@"
}

read_versions() {
  glibc=$(newest_symbol GLIBC "$@" | cut -d_ -f2)
  mapfile -t cxx_symbols < <(newest_symbol GLIBCXX "$@" && newest_symbol CXXABI "$@")
  libstdcxx=$(first_libstdcxx_with "${cxx_symbols[@]}")
}

# Installs the npm packages anew in the folder given, for the Node to be shipped, and compiles SQLite's addon there.
build_portable_modules() {
  command -v micromamba >/dev/null || fail "--portable and --node need micromamba, for conda-forge's compiler"
  local node_home=${node%/bin/*} tools=$work/toolchain
  [[ -f $node_home/include/node/node.h ]] || fail "Node's headers are not in $node_home/include/node"
  install_packages make python3
  say "compiling SQLite for $arch and glibc $PORTABLE_GLIBC, which can take five minutes"
  micromamba create --quiet --yes --prefix "$tools" --override-channels --channel conda-forge \
    "gxx_impl_linux-$conda_arch=14" "sysroot_linux-$conda_arch=$PORTABLE_GLIBC" >&2
  install -D -m 644 -t "$1" package.json package-lock.json
  npm ci --prefix "$1" --omit=dev --ignore-scripts --cpu="$node_arch" --no-audit --no-fund >&2
  # The addon is C++20, which an old host's libstdc++ cannot serve, so it carries its own.
  local tool=$tools/bin/$kernel_arch-conda-linux-gnu
  CC=$tool-gcc CXX=$tool-g++ AR=$tool-ar LDFLAGS='-static-libstdc++ -static-libgcc -s' \
    npm_config_nodedir=$node_home npm_config_arch=$node_arch \
    npm run --prefix "$1/node_modules/better-sqlite3" build-release >"$work/compile.log" 2>&1 ||
    fail "SQLite did not compile: $(tail -20 "$work/compile.log")"
}
