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

printf '[probe]\ntracer = "tracefs"\n' >>/etc/ssdwatch/config.toml
cursor=$(journal_cursor)
dpkg -i /host/upgrade.deb
wait_for_rounds "$cursor"
api /api/v1/status >/host/with-tracefs.json
ssdwatch export --json >/host/history.json

dpkg -r ssdwatch >/host/removal.txt
ls /var/lib/ssdwatch/ssdwatch.db /etc/ssdwatch/config.toml
find /sys/kernel/tracing/instances /run/ssdwatch -mindepth 1 >/host/leftovers.txt
stat -c '%n %i %Y' /srv/*/ssdwatch/aging-1 >/host/aging-after.txt
echo done
