# The drives now have other names. Kills the daemon in mid-trace, upgrades it, and removes it.
source /host/common.sh
wait_until "((\$(journalctl -b -q -u ssdwatch -o cat | grep -o '^/srv/[a-z0-9]*: read' | sort -u | wc -l) == 5))"
api /api/v1/status >/host/after-reboot.json

systemctl reload ssdwatch
wait_until 'ls /sys/kernel/debug/block/*/dropped /run/ssdwatch/*/*.blktrace.0'
systemctl kill --signal=KILL ssdwatch
cursor=$(journal_cursor)
wait_for_rounds "$cursor"
api /api/v1/status >/host/after-kill.json

# With auto, a blktrace that is killed or writes rubbish is done without.
for fault in killed rubbish; do
  install /host/faulty-blktrace.sh /usr/local/bin/blktrace
  echo $fault >/run/blktrace-fault
  rm -f /run/ssdwatch/tried-*
  cursor=$(journal_cursor)
  systemctl reload ssdwatch
  wait_for_rounds "$cursor"
  api /api/v1/status >/host/blktrace-$fault.json
done
rm /usr/local/bin/blktrace /run/ssdwatch/tried-*

# A file system that is mounted after the service has started must be writable in its sandbox.
systemctl stop ssdwatch
rm /srv/ext4/ssdwatch/control
umount /srv/ext4
systemctl start ssdwatch
wait_until 'api /healthz | grep -q "/srv/ext4 is not mounted"'
ls -A /srv/ext4 >/host/beneath.txt
mount /srv/ext4
wait_until 'ls /srv/ext4/ssdwatch/control'

printf '[probe]\ntracer = "tracefs"\n' >>/etc/ssdwatch/config.toml
# As the first release would have it for a folder below a mount point.
mkdir /srv/ext4/below
echo 'ReadWritePaths="-/srv/ext4/below"' >>/etc/systemd/system/ssdwatch.service.d/folders.conf
cursor=$(journal_cursor)
dpkg -i /host/upgrade.deb
cp /etc/systemd/system/ssdwatch.service.d/folders.conf /host/
wait_for_rounds "$cursor"
api /api/v1/status >/host/with-tracefs.json
ssdwatch export --json >/host/history.json

dpkg -r ssdwatch >/host/removal.txt
ls /var/lib/ssdwatch/ssdwatch.db /etc/ssdwatch/config.toml
find /sys/kernel/tracing/instances /run/ssdwatch -mindepth 1 >/host/leftovers.txt
stat -c '%n %i %Y' /srv/*/ssdwatch/aging-1 >/host/aging-after.txt
echo done
