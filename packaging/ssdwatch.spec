# For scripts/package.sh, which defines the version, the libraries and the tree of files.

# The files are final: nothing is to be stripped, recompressed or added. RHEL 8 can unpack gzip.
%global __os_install_post %{nil}
%global debug_package %{nil}
%global _build_id_links none
%global _binary_payload w6.gzdio

Name: ssdwatch
Version: %{ssdwatch_version}
Release: 1
Summary: Tells you when an SSD has begun to read slowly
License: MIT
# rpm would offer the bundled npm packages to others, and ask for the interpreters of their unused scripts.
AutoReqProv: no
Requires: %{libraries}
Requires: util-linux
Recommends: fio, blktrace
Suggests: smartmontools

%description
It rereads the same files for weeks, times their requests in the block layer,
and reports which files have slowed, since when and by how much.

%install
cp -al '%{tree}/.' '%{buildroot}'
# Only Debian's zsh looks in the first.
mv '%{buildroot}/usr/share/zsh/vendor-completions' '%{buildroot}/usr/share/zsh/site-functions'

%files
%dir /etc/ssdwatch
%config(noreplace) /etc/ssdwatch/config.toml
/usr/bin/ssdwatch
/usr/sbin/ssdwatch-watch
/usr/lib/ssdwatch
/usr/lib/systemd/system/ssdwatch.service
/usr/lib/systemd/system/ssdwatch-refresh.service
/usr/lib/systemd/system/ssdwatch-refresh.timer
/usr/share/ssdwatch
/usr/share/bash-completion/completions/ssdwatch
/usr/share/fish/vendor_completions.d/ssdwatch.fish
/usr/share/zsh/site-functions/_ssdwatch
%doc /usr/share/doc/ssdwatch
%doc /usr/share/man/man1/ssdwatch.1.gz

# In each of these, $1 is how many versions will be installed afterwards.
%post
/usr/sbin/ssdwatch-watch --upgrade || true
if [ -d /run/systemd/system ]; then systemctl daemon-reload || true; fi
if [ "$1" = 1 ]; then echo "To start watching every SSD: ssdwatch-watch --all"; fi

%preun
[ "$1" = 0 ] || exit 0
if [ -d /run/systemd/system ]; then systemctl disable --now --quiet ssdwatch-refresh.timer ssdwatch-refresh ssdwatch || true; fi
echo "The history and the aging files are kept. To delete them, remove /var/lib/ssdwatch and ssdwatch/ in each watched folder:"
sed -n 's|^ *dir *= *"\([^"]*\)".*|  \1/ssdwatch|p' /etc/ssdwatch/config.toml /etc/ssdwatch/conf.d/*.toml 2>/dev/null |
  sed 's|^  //ssdwatch$|  /var/local/ssdwatch (or /opt/ssdwatch, or /ssdwatch)|' || true

%postun
[ -d /run/systemd/system ] || exit 0
systemctl daemon-reload || true
if [ "$1" != 0 ]; then systemctl try-restart ssdwatch || true; fi
