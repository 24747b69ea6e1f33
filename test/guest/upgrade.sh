# Lets the older package gather history and tell of a finding, and upgrades it.
source /host/common.sh
udevadm settle
sectors=$(blockdev --getsz "$(disk a)")
dmsetup create data --table "0 $sectors linear $(disk a) 0"
mkfs.ext4 -q /dev/mapper/data
mkdir /srv/data
mount /dev/mapper/data /srv/data
mkdir /srv/data/below

dpkg -i /host/old.deb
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
bad=$(filefrag -v -b512 /srv/data/below/ssdwatch/aging-2 | awk '$1 == "0:" { print $4 + 0 }')
printf '0 %s linear %s 0\n%s 8192 error\n%s %s linear %s %s\n' "$bad" "$(disk a)" "$bad" \
  $((bad + 8192)) $((sectors - bad - 8192)) "$(disk a)" $((bad + 8192)) | dmsetup load data
dmsetup resume data
wait_until 'grep -q unreadable /var/lib/ssdwatch/told'
record() {
  ssdwatch export --json >"/host/$1-history.json"
  ssdwatch status --json >"/host/$1-status.json"
  stat -c '%n %i %Y' /srv/data/below/ssdwatch/aging-* >"/host/$1-files.txt"
  cp /var/lib/ssdwatch/told "/host/$1-told.txt"
}
record old

dpkg -i /host/new.deb </dev/null
cursor=$(journal_cursor)
wait_until '(($(rounds) >= 3))'
record new
wait_until 'umount /srv/data'
wait_until 'dmsetup remove data'
echo done
