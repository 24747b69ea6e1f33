# Lets the released package gather history and report a finding, and upgrades it. Then uses the new units and options.
source /host/common.sh
udevadm settle
sectors=$(blockdev --getsz "$(disk a)")
dmsetup create data --table "0 $sectors linear $(disk a) 0"
mkfs.ext4 -q /dev/mapper/data
mkdir /srv/data
mount /dev/mapper/data /srv/data
mkdir /srv/data/below

dpkg -i /host/released.deb
cat >>/etc/ssdwatch/config.toml <<'TOML'
[schedule]
rounds = "15s"
[[alert]]
command = ["sh", "-c", "cat >>/var/lib/ssdwatch/told; echo >>/var/lib/ssdwatch/told"]
[[watch]]
dir = "/srv/data/below"
files = 2
file_size = "4MiB"
TOML
rounds() { journalctl -q -u ssdwatch --after-cursor "$cursor" -o cat | grep -c ': read '; }
cursor=$(journal_cursor)
ssdwatch-watch /srv/data/below
wait_until '(($(rounds) >= 2))'
first_sector() { filefrag -v -b512 "$1" | awk '$1 == "0:" { print $4 + 0 }'; }
# Sends the given number of sectors, from the given one on, to another target of device-mapper.
divert() {
  printf '0 %s linear %s 0\n%s %s %s\n%s %s linear %s %s\n' "$1" "$(disk a)" "$1" "$2" "$3" \
    $(($1 + $2)) $((sectors - $1 - $2)) "$(disk a)" $(($1 + $2)) | dmsetup load data
  dmsetup resume data
}
divert "$(first_sector /srv/data/below/ssdwatch/aging-2)" 8192 error
wait_until 'grep -q unreadable /var/lib/ssdwatch/told'
record() {
  ssdwatch export --json >"/host/$1-history.json"
  ssdwatch status --json >"/host/$1-status.json"
  stat -c '%n %i %Y' /srv/data/below/ssdwatch/aging-* >"/host/$1-files.txt"
  cp /var/lib/ssdwatch/told "/host/$1-told.txt"
}
record old

dpkg -i /host/current.deb </dev/null
cursor=$(journal_cursor)
wait_until '(($(rounds) >= 3))'
record new

systemctl is-enabled ssdwatch-refresh.timer >/host/timer.txt || true
systemd-analyze security ssdwatch-refresh | tail -n 1 >/host/exposure.txt
slow=/srv/data/below/private/slow
mkdir -m 700 /srv/data/below/private
dd if=/dev/urandom of=$slow bs=6M count=1 iflag=fullblock oflag=direct conv=fsync status=none
chown -R nobody /srv/data/below/private
touch -d '200 days ago' $slow
describe() {
  first_sector $slow >"/host/$1-block.txt"
  (stat -c '%i %U %a %Y' $slow && dd if=$slow bs=1M iflag=direct,noatime status=none | sha256sum) >"/host/$1-file.txt"
}
describe old
divert "$(first_sector $slow)" 12288 "delay $(disk a) $(first_sector $slow) 100"
mkdir /etc/ssdwatch/conf.d
printf '[schedule]\nrounds = "1h"\ncompare = "5s"\npulse = "off"\n' >/etc/ssdwatch/conf.d/quick.toml
systemctl restart ssdwatch
wait_until 'journalctl -q -u ssdwatch -o cat | grep -q "^permanent: "'
systemctl kill --signal=STOP ssdwatch
systemctl start ssdwatch-refresh || (journalctl -q -u ssdwatch-refresh && false)
systemctl kill --signal=CONT ssdwatch
journalctl -q -u ssdwatch-refresh
describe new
wait_until 'api /api/v1/status | grep -q moved_bytes'
api /api/v1/status >/host/refreshed.json

# The root disk poses as an SSD.
echo 0 >/sys/block/vda/queue/rotational
printf '[schedule]\ncompare = "1h"\n' >/etc/ssdwatch/conf.d/slower.toml
ssdwatch-watch --all >/host/all.txt
# The root disk is too small for test files of the usual size.
printf 'files = 1\nfile_size = "4MiB"\n' >>/etc/ssdwatch/config.toml
systemctl reload ssdwatch
wait_until 'ls /var/local/ssdwatch/reference-1'
ssdwatch-watch --all >/host/all-again.txt
ls /var/local/ssdwatch >/host/root-files.txt

wait_until 'umount /srv/data'
wait_until 'dmsetup remove data'
echo done
