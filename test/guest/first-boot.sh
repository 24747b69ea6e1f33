# Makes five file systems, installs the package, and takes readings through blktrace under the unit.
source /host/common.sh
udevadm settle
echo 'start=20480' | sfdisk -q "$(disk a)"
echo 'start=4096' | sfdisk -q "$(disk b)"
udevadm settle
mkfs.ext4 -q -L ext4 "$(disk a)p1"
vgcreate -q vg "$(disk b)p1"
lvcreate -q -y -L 64M -n before vg
lvcreate -q -y -l 100%FREE -n data vg
mkfs.xfs -q /dev/vg/data
mkfs.btrfs -q -L btrfs "$(disk c)"
mkfs.f2fs -q -l f2fs "$(disk d)"
mdadm -q --create /dev/md0 --level=0 --raid-devices=2 "$(disk e)" "$(disk f)"
mkfs.ext4 -q -L raid /dev/md0
udevadm settle
for name in "${!MOUNTS[@]}"; do
  mkdir "/srv/$name"
  echo "${MOUNTS[$name]} /srv/$name auto nofail,x-systemd.before=ssdwatch.service,x-systemd.device-timeout=300 0 0" >>/etc/fstab
done
mount -a
mkdir -m 700 /srv/ext4/private
head -c 2M /dev/urandom | split -b 64K - /srv/ext4/private/
chown -R nobody /srv/ext4/private
touch -d '1 hour ago' /srv/ext4/private /srv/ext4/private/*
sync

dpkg -i /host/current.deb
systemd-analyze security ssdwatch | tail -n 1 >/host/exposure.txt
cat >>/etc/ssdwatch/config.toml <<'TOML'
[[alert]]
command = ["sh", "-c", "! touch /etc/x && ! touch /srv/x && ! touch /tmp/x && touch /var/lib/ssdwatch/x"]
TOML
for name in "${!MOUNTS[@]}"; do
  printf '[[watch]]\ndir = "/srv/%s"\nfiles = 1\nfile_size = "4MiB"\n' "$name" >>/etc/ssdwatch/config.toml
done
# The helper restarts the service, which is slow here, so it adds only the last folder.
mkdir /etc/systemd/system/ssdwatch.service.d
printf '[Service]\nReadWritePaths=/srv/xfs /srv/btrfs /srv/raid /srv/f2fs\n' >/etc/systemd/system/ssdwatch.service.d/others.conf
cursor=$(journal_cursor)
ssdwatch-watch /srv/ext4
wait_for_rounds "$cursor"
wait_until 'api /api/v1/status | grep -q total_bytes'
api /api/v1/status >/host/with-blktrace.json
find /srv/ext4/private -type f -amin -50 >/host/accessed.txt

echo 'not toml' >>/etc/ssdwatch/config.toml
systemctl reload ssdwatch
wait_until 'api /healthz | grep -q "were refused"'
sed -i '$d' /etc/ssdwatch/config.toml
# From here on the tracers are tested, and their rounds would wait for the comparisons after each start.
printf '[schedule]\ncompare = "off"\npulse = "off"\n' >>/etc/ssdwatch/config.toml

# Someone else's blktrace is left alone, and its capture serves to compare with btt.
mkdir /run/capture
blktrace -d "$(disk a)" -D /run/capture -o other &
other=$!
wait_until 'ls /run/capture/other.blktrace.0'
cursor=$(journal_cursor)
systemctl reload ssdwatch
wait_for_rounds "$cursor"
api /api/v1/status >/host/beside-another.json
kill -INT $other
wait $other

# Beside comparisons, an emulated Node starts more slowly than this command waits for the state disk.
ssdwatch alerts test >/host/sandbox.txt

systemctl stop ssdwatch
sync
sleep 1
blktrace -d "$(disk a)" -D /run/capture -o own &
own=$!
wait_until 'ls /run/capture/own.blktrace.0'
sleep 1
fio --name=read --filename=/srv/ext4/ssdwatch/aging-1 --readonly --bs=256k --output=/dev/null
kill -INT $own
wait $own
cp /run/capture/own.blktrace.* /host/
blkparse -O -D /run/capture -i own -d /run/capture/merged
(cd /run/capture && btt -i merged) >/host/btt.txt
ls /run/capture/other.blktrace.0 -s >/host/other-capture.txt
stat -c '%n %i %Y' /srv/*/ssdwatch/aging-1 >/host/aging-before.txt
echo done
