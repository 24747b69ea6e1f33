# Builds three stacks on the same four drives, of which one is slow in part, and lets the service find that drive.
source /host/common.sh
udevadm settle
drives=("$(disk a)" "$(disk b)" "$(disk c)" "$(disk d)")
for drive in "${drives[@]}"; do printf ',48M\n,96M\n,\n' | sfdisk -q "$drive"; done
udevadm settle
mdadm -q --create /dev/md0 --run --assume-clean --level=5 --raid-devices=4 "${drives[@]/%/p1}"
dmsetup create secret --table "0 $(blockdev --getsz /dev/md0) crypt aes-xts-plain64 $(printf '%032d' 1 2) 0 /dev/md0 0"
mkfs.ext4 -q -E nodiscard /dev/mapper/secret
vgcreate -q vg "${drives[@]/%/p2}"
lvcreate -q -y -i 4 -l 100%FREE -n data vg
mkfs.xfs -q -K /dev/vg/data
mkfs.btrfs -q -K -d raid0 -m raid1 "${drives[@]/%/p3}"
mkdir /srv/{crypt,lvm,btrfs}
mount -o ro /dev/mapper/secret /srv/crypt
mount /dev/vg/data /srv/lvm
mkdir /srv/lvm/below
mount -o remount,ro /srv/lvm
mount -o ro "${drives[0]}p3" /srv/btrfs

dpkg -i /host/current.deb
ssdwatch doctor --json >/host/drives.json
ssdwatch doctor --json /srv/crypt /srv/lvm /srv/btrfs >/host/doctor.json
# The host reads the drives many times faster.
checksums() { touch "/host/$1.wanted" && wait_until "test -s /host/$1.txt"; }
checksums before
printf '[schedule]\ncompare = "20s"\npulse = "off"\n[[watch]]\ndir = "/srv/crypt"\nlabel = "shelf 1"\n' >>/etc/ssdwatch/config.toml
ssdwatch-watch /srv/lvm/below
wait_until 'api /api/v1/status | grep -q "\"offset_bytes\""'
wait_until '! api /api/v1/status | grep -q "\"verdict\":\"learning\""'
api /api/v1/status >/host/status.json
checksums after

# With the service running, a watched volume can be closed, and is watched again when it is back.
wait_until 'umount /srv/lvm'
wait_until 'lvchange -an vg/data'
wait_until 'api /healthz | grep -q "/srv/lvm is not mounted"'
lvchange -ay vg/data
mount -o ro /dev/vg/data /srv/lvm
wait_until '! api /healthz | grep -q "/srv/lvm is not mounted"'
systemctl show --property=NRestarts --property=ActiveState ssdwatch >/host/remounted.txt

ssdwatch-watch "${drives[1]}"
grep '^device' /etc/ssdwatch/config.toml >/host/device.txt
systemctl stop ssdwatch

# The power goes while refresh is at work on two more drives. The host looks at what is left.
mkfs.ext4 -q "$(disk e)"
mkfs.xfs -q "$(disk f)"
for name in e f; do
  mkdir /srv/$name
  mount "$(disk $name)" /srv/$name
  cp /host/data/* /srv/$name
done
sync
ssdwatch scan --read-only --bytes 8MiB --json >/host/scan.json
for name in e f; do ssdwatch refresh --all --rate 1MiB /srv/$name 2>/run/refresh-$name & done
wait_until 'grep -q writing /run/refresh-e && grep -q writing /run/refresh-f'
sleep 17.$((RANDOM % 10))
echo done
echo b >/proc/sysrq-trigger
