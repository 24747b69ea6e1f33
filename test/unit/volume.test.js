import { mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { basename, dirname } from 'node:path';
import { expect, test } from 'vitest';
import { readCounters, readTemperatureC } from '../../src/host/drive.js';
import { volumeOf } from '../../src/host/volume.js';
import { scratch } from '../support/scratch.js';

const NVME = {
  dev: '259:0',
  'mq/0': '',
  'device/model': 'Fast SSD  ',
  'device/serial': ' S123 ',
  'device/firmware_rev': '2B',
};
const DEVICES = {
  nvme0n1: { ...NVME, nsid: '1', 'device/hwmon3/temp1_input': '41850' },
  'nvme0n1/nvme0n1p2': { dev: '259:2', partition: '2', start: '2048', size: '1000000' },
  nvme1n1: { dev: '259:5', wwid: 'eui.01' },
  sda: { dev: '8:0', 'mq/0': '', 'device/model': 'Old SSD', 'device/vpd_pg80': '\0\x80\0\x24   Z9 ' },
  vda: { dev: '254:0', 'mq/0': '' },
  'dm-0': { dev: '253:0', 'dm/uuid': 'LVM-a', 'slaves/nvme0n1p2/dev': '259:2' },
  'dm-1': { dev: '253:1', 'dm/uuid': 'CRYPT-b', 'slaves/nvme0n1p2/dev': '259:2' },
  'dm-2': { dev: '253:2', 'dm/uuid': 'LVM-c', 'slaves/sda/dev': '8:0', 'slaves/vda/dev': '254:0' },
  'dm-3': { dev: '253:3', 'dm/uuid': 'LVM-d', 'slaves/dm-1/dev': '253:1' },
  md0: { dev: '9:0', 'md/uuid': 'abcd' },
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
    [line('nvme1n1', 0), line('nvme1c0n1', 2), line('nvme1c1n1', 4), line('nvme0c0n1', 64)].join('\n'),
  );
  return { sys: `${root}/sys`, proc: `${root}/proc`, dmTable: async (name) => TABLES[name] };
}

test('linear LVM on a partition adds both offsets, segment by segment', async () => {
  const volume = await volumeOf('/data/a', system('253:0'));
  expect(volume.drive).toEqual({ drive: 'Fast_SSD_S123', device: 'nvme0n1', model: 'Fast SSD', firmware: '2B' });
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
  expect(readCounters((await volumeOf('/data', multipath)).disk, multipath).readBytes).toBe(3072);
});

test('tmpfs is refused', async () => {
  await expect(volumeOf('/data', system('0:20', 'tmpfs'))).rejects.toThrow('tmpfs, which lives in memory');
});
