# Each function packs $root in one format, and prints the file's path. For scripts/package.sh.
# shellcheck shell=bash disable=SC2154

pack_tarball() {
  local file=$out/ssdwatch-$version-linux-$arch.tar.gz
  tar -C "$root" --owner=0 --group=0 -czf "$file" usr
  echo "$file"
}

pack_deb() {
  local file=$out/ssdwatch_${version}_$arch.deb
  install -D -t "$root/DEBIAN" systemd/debian/*
  cat >"$root/DEBIAN/control" <<CONTROL
Package: ssdwatch
Version: $version
Architecture: $arch
Maintainer: The ssdwatch authors
Installed-Size: $(du -sk "$root" | cut -f1)
Depends: libc6 (>= $glibc), libstdc++6 (>= $libstdcxx), libsystemd0${needs_libatomic:+, libatomic1}
Recommends: fio, blktrace
Suggests: smartmontools
Section: admin
Priority: optional
Description: tells you when an SSD has begun to read slowly
 It rereads the same files for weeks, times their requests in the block layer,
 and reports which files have slowed, since when and by how much.
CONTROL
  dpkg-deb --root-owner-group -Zgzip -z6 --build "$root" "$file" >/dev/null
  rm -r "$root/DEBIAN"
  echo "$file"
}

pack_rpm() {
  local name=ssdwatch-$version-1.$kernel_arch.rpm symbol
  local libraries=("libc.so.6(GLIBC_$glibc)" 'libsystemd.so.0()' ${needs_libatomic:+'libatomic.so.1()'})
  for symbol in "${cxx_symbols[@]}"; do libraries+=("libstdc++.so.6($symbol)"); done
  rpmbuild -bb --quiet --target "$kernel_arch-linux" packaging/ssdwatch.spec \
    --define "_topdir $work/rpm" --define "_dbpath $work/rpm/db" --define "_rpmfilename $name" \
    --define "tree $root" --define "ssdwatch_version $version" --define "libraries ${libraries[*]/%/(64bit)}" >&2
  mv "$work/rpm/RPMS/$name" "$out"
  echo "$out/$name"
}
