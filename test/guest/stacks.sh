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

dpkg -i /host/ssdwatch_*.deb
ssdwatch doctor --json >/host/drives.json
ssdwatch doctor --json /srv/crypt /srv/lvm /srv/btrfs >/host/doctor.json
checksums() { for drive in "${drives[@]}"; do dd if="$drive" bs=4M iflag=direct status=none | cksum; done; }
checksums >/host/before.txt
printf '[schedule]\ncompare = "20s"\npulse = "off"\n[[watch]]\ndir = "/srv/crypt"\nlabel = "shelf 1"\n' >>/etc/ssdwatch/config.toml
ssdwatch-watch /srv/lvm/below
wait_until 'api /api/v1/status | grep -q "\"offset_bytes\""'
wait_until '! api /api/v1/status | grep -q "\"verdict\":\"learning\""'
api /api/v1/status >/host/status.json
checksums >/host/after.txt

# With the service running, a watched volume can be closed, and is watched again when it is back.
umount /srv/lvm
wait_until 'lvchange -an vg/data'
wait_until 'api /healthz | grep -q "/srv/lvm is not mounted"'
lvchange -ay vg/data
mount -o ro /dev/vg/data /srv/lvm
wait_until '! api /healthz | grep -q "/srv/lvm is not mounted"'
systemctl show --property=NRestarts --property=ActiveState ssdwatch >/host/remounted.txt

ssdwatch-watch "${drives[1]}"
grep '^device' /etc/ssdwatch/config.toml >/host/device.txt
echo done
