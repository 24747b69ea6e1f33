import { realpathSync } from 'node:fs';
import type { Disk } from './block-stack.js';
import { entries } from './system.js';

/**
 * udev's links that name a device, the best first. Links that name its content,
 * such as `lvm-pv-uuid-`, go when it is wiped. The volumes of a RAID controller can share a `scsi-0` or `scsi-S` link, and the
 * namespaces of an NVMe drive one that lacks their number. Cheap drives share a WWN.
 */
const LINKS_BEST_FIRST = [
  /^by-id\/ata-/,
  /^by-id\/nvme-.*_\d\d?(-part\d+)?$/,
  /^by-id\/nvme-.*_/,
  /^by-id\/(dm|md)-name-/,
  /^by-id\/scsi-[23]/,
  /^by-id\/wwn-/,
  /^by-id\/(ccw|dm-uuid|google|md-uuid|mmc|nvme|pmem|scsi|usb|virtio)-/,
  /^by-path\//,
];

/** A name that outlasts a reboot and a wipe, if udev has made one. */
export function stablePathOf({ name }: Pick<Disk, 'name'>, dev = '/dev'): string {
  const own = ['by-id', 'by-path']
    .flatMap((folder) => entries(dev, 'disk', folder).map((entry) => `${folder}/${entry}`))
    .filter((link) => {
      try {
        return realpathSync(`${dev}/disk/${link}`) === `${dev}/${name}`;
      } catch {
        return false;
      }
    });
  const [best] = LINKS_BEST_FIRST.flatMap((pattern) => own.filter((link) => pattern.test(link)));
  return best ? `${dev}/disk/${best}` : `${dev}/${name}`;
}
