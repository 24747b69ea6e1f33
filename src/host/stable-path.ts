import { realpathSync } from 'node:fs';
import type { Disk } from './block-stack.js';
import { entries } from './system.js';

/**
 * Patterns for udev's links to a device, the most reliable first. Links that name the content, such as `lvm-pv-uuid-`,
 * are left out because they disappear when the device is wiped. Links that can be ambiguous rank lower: the volumes of
 * a RAID controller can share a `scsi-0` or `scsi-S` link, the namespaces of an NVMe drive can share a link without a
 * namespace number, and cheap drives can share a WWN.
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
