#!/usr/bin/env bash
# Builds a Debian guest in the given folder: root.img, vmlinuz and initrd.img.
# At boot it runs /host/boot.sh from the 9p share "host", and then powers off.
set -euo pipefail
out=$1
root=$out/root
rm -rf "$out"
mkdir -p "$out"
packages=systemd-sysv,udev,kmod,linux-image-amd64,fio,blktrace,lvm2,mdadm,fdisk,e2fsprogs,xfsprogs,btrfs-progs,f2fs-tools
mmdebstrap --quiet --variant=apt --include="$packages" --dpkgopt=force-unsafe-io \
  --dpkgopt='path-exclude=/usr/share/man/*' --dpkgopt='path-exclude=/usr/share/locale/*' \
  --dpkgopt='path-exclude=/lib/modules/*/kernel/sound/*' --dpkgopt='path-exclude=/lib/modules/*/kernel/drivers/gpu/*' \
  --dpkgopt='path-exclude=/lib/modules/*/kernel/drivers/net/*' --dpkgopt='path-exclude=/lib/modules/*/kernel/drivers/media/*' \
  bookworm "$root" http://deb.debian.org/debian
mkdir "$root/host"
echo guest >"$root/etc/hostname"
echo '/dev/vda / ext4 defaults 0 0' >"$root/etc/fstab"
cat >"$root/etc/systemd/system/guest-test.service" <<'UNIT'
[Service]
ExecStartPre=mount -t 9p -o trans=virtio,msize=1048576 host /host
ExecStart=bash -c 'bash -ex /host/boot.sh >>/host/boot.log 2>&1'
ExecStopPost=systemctl poweroff
UNIT
ln -s ../guest-test.service "$root/etc/systemd/system/multi-user.target.wants/"
cp "$root"/boot/vmlinuz-* "$out/vmlinuz"
cp "$root"/boot/initrd.img-* "$out/initrd.img"
mkfs.ext4 -q -d "$root" "$out/partial.img" 4G
rm -rf --one-file-system "$root"
mv "$out/partial.img" "$out/root.img"
