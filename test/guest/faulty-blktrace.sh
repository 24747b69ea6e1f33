#!/bin/bash
# Stands in for blktrace in the guest. It passes the daemon's trial of each device, and then fails in every reading.
device=$2 scratch=$6
tried=/run/ssdwatch/tried-${device##*/}
if [[ ! -e $tried ]]; then
  touch "$tried"
  exec /usr/bin/blktrace "$@"
fi
if [[ $(</run/blktrace-fault) == killed ]]; then
  (until compgen -G "$scratch/*" >/dev/null; do sleep 0.1; done && sleep 0.3 && kill -KILL $$) &
  exec /usr/bin/blktrace "$@"
fi
trap 'exit 0' INT
head -c 4096 /dev/urandom | tee "$scratch/${device##*/}.blktrace.0"
while sleep 0.1; do :; done
