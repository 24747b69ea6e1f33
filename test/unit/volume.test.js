import { mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { basename, dirname } from 'node:path';
import { expect, test } from 'vitest';
import { readCounters, readTemperatureC } from '../../dist/host/drive.js';
import { linkOf, spins } from '../../dist/host/hardware.js';
import { membersOf, volumeOf } from '../../dist/host/volume.js';
import { scratch } from '../support/scratch.js';

const NVME = {
  dev: '259:0',
  'mq/0': '',
  'device/model': 'Fast SSD  ',
  'device/serial': ' S123 ',
  'device/firmware_rev': '2B',
};
const DEVICES = {
  nvme0n1: {
    ...NVME,
    nsid: '1',
    'device/hwmon3/temp1_input': '41850',
    'device/device/current_link_speed': '8 GT/s',
    'device/device/current_link_width': '4',
  },
  'nvme0n1/nvme0n1p2': { dev: '259:2', partition: '2', start: '2048', size: '1000000' },
  nvme1n1: {
    dev: '259:5',
    wwid: 'eui.01',
    'device/nvme1/hwmon5/temp1_input': '50000',
    'device/nvme1/device/current_link_speed': '16.0 GT/s PCIe',
    'device/nvme1/device/current_link_width': '2',
  },
  'ata2/host1/block/sda': {
    '../../../link2/ata_link/link2/sata_spd': '3.0 Gbps',
    dev: '8:0',
    'mq/0': '',
    'device/model': 'Old SSD',
    'device/vpd_pg80': '\0\x80\0\x24   Z9 ',
  },
  vda: { dev: '254:0', 'mq/0': '' },
  'dm-0': { dev: '253:0', 'dm/uuid': 'LVM-a', 'slaves/nvme0n1p2/dev': '259:2' },
  'dm-1': { dev: '253:1', 'dm/uuid': 'CRYPT-b', 'slaves/nvme0n1p2/dev': '259:2' },
  'dm-2': {
    dev: '253:2',
    'dm/uuid': 'LVM-c',
    'queue/iostats': '0',
    'slaves/sda/dev': '8:0',
    'slaves/vda/dev': '254:0',
  },
  'dm-3': { dev: '253:3', 'dm/uuid': 'LVM-d', 'slaves/dm-1/dev': '253:1' },
  md0: { dev: '9:0', 'md/uuid': 'abcd', 'slaves/nvme0n1p2/dev': '259:2', 'slaves/sda/dev': '8:0' },
  sdb: { dev: '8:16', 'queue/rotational': '1', 'device/vpd_pgb1': '\0\xb1\0\x3c\x1c\x20' },
  sdc: { dev: '8:32', 'queue/rotational': '1', 'device/model': 'Virtual disk' },
  sdd: { dev: '8:48', 'queue/rotational': '1', 'device/vendor': 'JMicron' },
};
const TABLES = {
  '253:0': '0 100 linear 259:2 5000\n100 50 linear 259:2 8\n',
  '253:1': '0 100 crypt aes-xts-plain64 0 0 259:2 4096\n',
  '253:3': '0 100 linear 253:1 0\n',
};

/** A fixture tree with one file system at /data. */
function system(device, type = 'xfs', source = '/dev/none') {
  const root = scratch();
  const put = (path, text) => {
    mkdirSync(dirname(`${root}/${path}`), { recursive: true });
    writeFileSync(`${root}/${path}`, `${text}\n`, 'latin1');
  };
  for (const folder of ['dev/block', 'class/block']) mkdirSync(`${root}/sys/${folder}`, { recursive: true });
  for (const [path, files] of Object.entries(DEVICES)) {
    for (const [name, text] of Object.entries(files)) put(`sys/devices/${path}/${name}`, text);
    symlinkSync(`${root}/sys/devices/${path}`, `${root}/sys/dev/block/${files.dev}`);
    symlinkSync(`${root}/sys/devices/${path}`, `${root}/sys/class/block/${basename(path)}`);
  }
  put('proc/self/mountinfo', `20 1 ${device} / /data rw - ${type} ${source} rw`);
  const line = (name, sectors) => `259 0 ${name} 1 0 ${sectors} 0 0 0 0 0 0 0 0`;
  put(
    'proc/diskstats',
    [
      line('nvme1n1', 0),
      line('nvme1c0n1', 2),
      line('nvme1c1n1', 4),
      line('nvme0c0n1', 64),
      line('sda', 100),
      line('vda', 10),
      line('dm-2', 0),
    ].join('\n'),
  );
  for (const [device, pool] of [
    ['8:0', 'tank'],
    ['259:2', 'tank'],
    ['254:0', 'tank2'],
  ])
    put(`udev/b${device}`, `E:ID_FS_TYPE=zfs_member\nE:ID_FS_LABEL=${pool}`);
  const zpoolStatus = () => Promise.reject(new Error('no /dev/zfs'));
  return {
    sys: `${root}/sys`,
    proc: `${root}/proc`,
    udev: `${root}/udev`,
    zpoolStatus,
    dmTable: async (name) => TABLES[name],
  };
}

test('linear LVM on a partition adds both offsets, segment by segment', async () => {
  const volume = await volumeOf('/data/a', system('253:0'));
  expect(volume.drive).toEqual({
    drive: 'Fast_SSD_S123',
    device: 'nvme0n1',
    model: 'Fast SSD',
    serial: 'S123',
    firmware: '2B',
  });
  expect(volume.segments).toEqual([
    { volumeBytes: 0, diskBytes: 7048 * 512, lengthBytes: 100 * 512 },
    { volumeBytes: 100 * 512, diskBytes: 2056 * 512, lengthBytes: 50 * 512 },
  ]);
  expect(await readTemperatureC(volume.disk)).toBe(41.9);
});

test.each([
  ['dm-crypt', ['253:1'], 'Fast_SSD_S123', 'encrypted'],
  ['LVM on dm-crypt', ['253:3'], 'Fast_SSD_S123', 'encrypted'],
  ['LVM over two disks', ['253:2'], 'dm:LVM-c', 'several disks'],
  ['md RAID', ['9:0'], 'md:abcd', 'RAID'],
  ['NVMe multipath', ['259:5'], 'eui.01', 'multipath'],
  ['btrfs', ['0:40', 'btrfs', '/dev/nvme0n1p2'], 'Fast_SSD_S123', 'btrfs'],
  ['ZFS', ['0:41', 'zfs', 'tank/data'], 'zfs:/data', 'no single block device'],
])('%s has an identity, and says why its requests cannot be mapped', async (_name, mount, drive, reason) => {
  const volume = await volumeOf('/data/a', system(...mount));
  expect(volume).toMatchObject({ drive: { drive }, unmappable: expect.stringContaining(reason) });
  expect(volume.segments).toBeUndefined();
});

test('a table that cannot be read is a reason too', async () => {
  const locked = { ...system('253:0'), dmTable: () => Promise.reject(new Error('no permission')) };
  expect((await volumeOf('/data', locked)).unmappable).toContain('no permission');
});

test("no identity is the device's name", async () => {
  expect((await volumeOf('/data', system('8:0'))).drive.drive).toBe('Old_SSD_Z9');
  expect((await volumeOf('/data', system('254:0'))).drive.drive).toBe('disk:/data');
});

test('with NVMe multipath, the counters of the paths are added up', async () => {
  const multipath = system('259:5');
  expect(readCounters((await volumeOf('/data', multipath)).disks, multipath).readBytes).toBe(3072);
});

test('tmpfs is refused', async () => {
  await expect(volumeOf('/data', system('0:20', 'tmpfs'))).rejects.toThrow('tmpfs, which lives in memory');
});

test.each([
  ['md RAID', ['9:0'], ['nvme0n1', 'sda']],
  ['LVM over two disks', ['253:2'], ['sda', 'vda']],
  ['ZFS, by its labels', ['0:41', 'zfs', 'tank/data'], ['nvme0n1', 'sda']],
  ['LVM on dm-crypt on one disk', ['253:3'], []],
])('the members of %s', async (_name, mount, members) => {
  expect(membersOf(await volumeOf('/data', system(...mount))).map(({ name }) => name)).toEqual(members);
});

test("zpool's own list has the logs and caches, and neither spares nor what is gone", async () => {
  const rows = [
    'NAME STATE READ',
    'tank DEGRADED 0',
    '  mirror-0 DEGRADED 0',
    '    /dev/sda ONLINE 0',
    '    1234 UNAVAIL 0 was /dev/sdd',
    'logs',
    '  nvme0n1p2 ONLINE 0',
    'spares',
    '  /dev/sdb AVAIL',
  ];
  const zpoolStatus = async () =>
    `  pool: tank\n state: DEGRADED\nconfig:\n\n${rows.map((row) => `\t${row}\n`).join('')}\nerrors: none\n`;
  const { disks } = await volumeOf('/data', { ...system('0:41', 'zfs', 'tank'), zpoolStatus });
  expect(disks.map(({ name }) => name)).toEqual(['sda', 'nvme0n1']);
});

test("a volume's load is that of its drives, whatever its own counters say", async () => {
  const lvm = system('253:2');
  expect(readCounters((await volumeOf('/data', lvm)).disks, lvm).readBytes).toBe(110 * 512);
});

test('links, sensors behind multipath, and what spins', async () => {
  const diskOf = async (device) => (await volumeOf('/data', system(device))).disk;
  const disks = await Promise.all(['259:0', '259:5', '8:0', '254:0'].map(diskOf));
  expect(disks.map(linkOf)).toEqual(['PCIe 8.0 GT/s x4', 'PCIe 16.0 GT/s x2', 'SATA 3.0 Gbps', undefined]);
  expect(await readTemperatureC(disks[1])).toBe(50);
  expect((await Promise.all(['8:0', '8:16', '8:32', '8:48'].map(diskOf))).map(spins)).toEqual([
    'no',
    'yes',
    'no',
    'perhaps',
  ]);
});
