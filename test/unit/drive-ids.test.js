import { mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { DriveIds } from '../../dist/daemon/drives/drive-ids.js';
import { diskAt } from '../../dist/host/block-stack.js';
import { volumeOf } from '../../dist/host/volume.js';
import { scratch } from '../support/scratch.js';

const SHARED = 'LOGICAL_VOLUME_PDNL1';
const [A, B, C] = ['aa', 'bb', 'cc'].map((end) => `naa.600508b1001c${end}`);

/** A boot that finds these disks, all with one serial number, in this order. Each is `[wwid, mountPoint]`. */
function boot(...disks) {
  const root = scratch();
  const system = { sys: `${root}/sys`, proc: `${root}/proc` };
  for (const folder of ['sys/dev/block', 'sys/class/block', 'proc/self'])
    mkdirSync(`${root}/${folder}`, { recursive: true });
  const mounts = disks.map(([wwid, mountPoint], at) => {
    const [name, device] = [`sd${'abc'[at]}`, `8:${16 * at}`];
    const home = `${system.sys}/devices/${name}`;
    mkdirSync(`${home}/device`, { recursive: true });
    const files = {
      dev: device,
      'device/model': 'LOGICAL VOLUME  ',
      'device/vpd_pg80': '\0\x80\0\x05PDNL1',
      'device/wwid': wwid,
    };
    for (const [file, text] of Object.entries(files)) writeFileSync(`${home}/${file}`, `${text}\n`, 'latin1');
    for (const link of [`dev/block/${device}`, `class/block/${name}`]) symlinkSync(home, `${system.sys}/${link}`);
    return `20 1 ${device} / ${mountPoint} rw - xfs /dev/${name} rw`;
  });
  writeFileSync(`${system.proc}/self/mountinfo`, mounts.join('\n'));
  return system;
}

/** Gives a function that starts a daemon on one store, and returns the identities of the disks of that boot. */
function storeWith(drivesWithReadings = [], snapshot = undefined) {
  const notes = new Map([['snapshot', snapshot]]);
  const history = {
    note: (name) => notes.get(name),
    setNote: (name, value) => notes.set(name, value),
    hasReadingsOf: (drive) => drivesWithReadings.includes(drive),
  };
  return (...disks) => {
    const system = boot(...disks);
    const ids = new DriveIds(history, system);
    return disks.map(([, place], at) => {
      const disk = diskAt(system, `8:${16 * at}`);
      const id = ids.settle(disk, place);
      if (id) expect(ids.peek(disk)).toBe(id);
      return id;
    });
  };
}

test('a volume keeps its identity as others come, go, and change places with it', () => {
  const start = storeWith([SHARED]);
  expect(start([A, '/a'])).toEqual([SHARED]);
  expect(start([B, '/b'], [A, '/a'])).toEqual([`${SHARED}_${B}`, SHARED]);
  expect(start([A, '/b'], [B, '/a'])).toEqual([SHARED, `${SHARED}_${B}`]);
  expect(start([B, '/a'])).toEqual([`${SHARED}_${B}`]);
  expect(start([C, '/a'])).toEqual([`${SHARED}_${C}`]);
  expect(start([A, '/c'])).toEqual([SHARED]);
});

test('both identities of an earlier release are handed over, and then stay with their volumes', () => {
  const second = `${SHARED}@/dev/sdb`;
  const start = storeWith([SHARED, second]);
  expect(start([B, '/dev/sdb'], [A, '/dev/sda'])).toEqual([second, SHARED]);
  expect(start([A, '/dev/sdb'], [B, '/dev/sda'])).toEqual([SHARED, second]);
  expect(start([C, '/dev/sdb'])).toEqual([`${SHARED}_${C}`]);
});

test('the history goes to the volume that was watched, even if another is found first', () => {
  const start = storeWith([SHARED], { drives: [{ drive: SHARED, file_systems: [{ mount_point: '/a' }] }] });
  expect(start([B, '/b'], [A, '/a'])).toEqual([`${SHARED}_${B}`, SHARED]);
});

test('a drive by itself keeps its identity when its WWID changes', () => {
  const start = storeWith([SHARED]);
  expect([start(['t10.ATA     Old SSD', '/a']), start(['naa.5002538e', '/a'])]).toEqual([[SHARED], [SHARED]]);
});

test('disks that share their WWID too, or have none, are left to be known by their place', () => {
  const start = storeWith([SHARED, `${SHARED}@/b`]);
  expect(start([A, '/a'], [A, '/b'])).toEqual([undefined, undefined]);
  expect(start(['naa.5000', '/b'])).toEqual([undefined]);
  expect(start(['', '/a'], ['', '/b'])).toEqual([undefined, undefined]);
});

test('a command with no history adds the WWID only where it is needed', async () => {
  const idAt = async (path, system) => (await volumeOf(path, system)).drive.drive;
  const both = boot([A, '/a'], [B, '/b']);
  expect([await idAt('/a', both), await idAt('/b', both)]).toEqual([`${SHARED}_${A}`, `${SHARED}_${B}`]);
  expect(await idAt('/a', boot([A, '/a']))).toBe(SHARED);
});
