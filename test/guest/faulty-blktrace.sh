#!/bin/bash
# Stands in for blktrace in the guest. It passes the daemon's trial of each device, and then fails in every reading.
device=$2 scratch=$6
tried=/run/ssdwatch/tried-${device##*/}
if [[ ! -e $tried ]]; then
  touch "$tried"
  exec /usr/sbin/blktrace "$@"
fi
if [[ $(</run/blktrace-fault) == killed ]]; then
  # It dies when it is asked to stop, and so with its trace still set up, however fast the guest is.
  trap 'kill -KILL $!; wait; kill -KILL $$' INT
  /usr/sbin/blktrace "$@" &
else
  trap 'exit 0' INT
  head -c 4096 /dev/urandom | tee "$scratch/${device##*/}.blktrace.0"
fi
while sleep 0.1; do :; done
