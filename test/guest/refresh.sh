# Runs refresh where it depends on the kernel's version, on device-mapper or on quotas.
source /host/common.sh
udevadm settle
cp /host/node /usr/local/bin/
mkdir /srv/{snapshot,thin,quota}

vgcreate -q vg "$(disk b)"
lvcreate -q -y -L 512M -n origin vg
lvcreate -q -y -L 96M -T vg/pool -V 512M -n thin --config 'global/thin_check_executable=""'
mkfs.ext4 -q /dev/vg/origin
mkfs.ext4 -q -J size=4 /dev/vg/thin
mount /dev/vg/origin /srv/snapshot
mount /dev/vg/thin /srv/thin
mkfs.xfs -q "$(disk c)"
mount -o uqnoenforce,gqnoenforce "$(disk c)" /srv/quota
for name in snapshot thin quota; do
  dd if=/dev/zero of=/srv/$name/small bs=1M count=2 conv=fsync status=none
  dd if=/dev/zero of=/srv/$name/large bs=1M count=48 conv=fsync status=none
done
chown 1234:5678 /srv/quota/*
lvcreate -q -y -s -L 32M -n backup vg/origin

node /host/checkout/test/guest/refresh.js "$(disk a)" >/host/results.json
lvs --noheadings -o name,attr vg/backup vg/pool >/host/volumes.txt
echo done
