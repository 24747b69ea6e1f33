# Sourced in the guest.
# shellcheck shell=bash
PS4='+ $SECONDS s: '
declare -A MOUNTS=([ext4]=LABEL=ext4 [xfs]=/dev/vg/data [btrfs]=LABEL=btrfs [raid]=LABEL=raid [f2fs]=LABEL=f2fs)

disk() { realpath "/dev/disk/by-id/nvme-QEMU_NVMe_Ctrl_$1"; }

# Asks the daemon itself, since starting Node is slow under emulation.
api() {
  exec 3<>/dev/tcp/127.0.0.1/9798
  printf 'GET %s HTTP/1.0\r\nHost: localhost\r\n\r\n' "$1" >&3
  sed '1,/^\r$/d' <&3
}

wait_until() {
  local - deadline=$((SECONDS + 600))
  set +x
  until (eval "$1") 2>/dev/null; do
    ((SECONDS < deadline)) || return 1
    sleep 1
  done
}

# Waits until the daemon has finished a round in each folder since the given place in the journal.
wait_for_rounds() {
  wait_until "((\$(journalctl -q -u ssdwatch --after-cursor '$1' -o cat | grep -o '^/srv/[a-z0-9]*: read' | sort -u | wc -l) == 5))"
}

journal_cursor() { journalctl --sync && journalctl -q -n 0 --show-cursor | sed -n 's/^-- cursor: //p'; }

finish() {
  journalctl -b -q -u ssdwatch -o short-monotonic >>/host/journal.txt
  sync
}
trap finish EXIT
