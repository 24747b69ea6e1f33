import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { countersBetween, parseDiskstats } from '../../dist/formats/diskstats.js';
import { parseLinearTable } from '../../dist/formats/dm-table.js';
import { parseFilefrag } from '../../dist/formats/filefrag.js';
import { parseFioJson, parseFioLatencyLog } from '../../dist/formats/fio.js';
import { mountOf, parseFstab, parseMountinfo } from '../../dist/formats/mountinfo.js';
import { parseLeases } from '../../dist/formats/proc-locks.js';
import { parseSmartctl } from '../../dist/formats/smartctl.js';

describe('diskstats', () => {
  test.each([0, 4, 6])('reads a line with %i fields after the first 14', (extra) => {
    const line = `   8  0 sda 10 1 80 30 5 2 40 70 0 90 100${' 7'.repeat(extra)}\n\n`;
    const expected = { requests: 15, readBytes: 40960, writtenBytes: 20480, readMs: 30, writeMs: 70, busyMs: 90 };
    expect(parseDiskstats(line).get('sda')).toEqual({ ...expected, otherMs: Math.max(0, extra - 2) * 3.5 });
  });

  test("reads an old kernel's partition, and passes over a line that is cut off", () => {
    const devices = parseDiskstats('8 1 sda1 10 80 5 40\n8 16 sdb 1 2 3 4 5');
    expect([...devices.keys()]).toEqual(['sda1']);
    expect(devices.get('sda1')).toMatchObject({ requests: 15, readBytes: 40960, writtenBytes: 20480 });
  });

  test('a time that wraps is still right, and a restart gives nothing', () => {
    const at = (requests, ms) => parseDiskstats(`8 0 sda ${requests} 0 0 ${ms} 0 0 0 0 0 ${ms} 0`).get('sda');
    fc.assert(
      fc.property(fc.nat(2 ** 32 - 1), fc.nat(2 ** 31), (start, spent) => {
        expect(countersBetween(at(1, start), at(2, (start + spent) % 2 ** 32))).toMatchObject({
          readMs: spent,
          busyMs: spent,
        });
      }),
    );
    expect(countersBetween(at(500, 9), at(3, 1))).toBeUndefined();
  });
});

describe('mountinfo', () => {
  test('gives back any mount point, with or without optional fields', () => {
    const escaped = (path) =>
      path.replace(/[ \t\n\\]/g, (char) => `\\${char.charCodeAt(0).toString(8).padStart(3, '0')}`);
    const names = fc.string({ unit: fc.constantFrom(...'ab -\t\n\\04é') });
    fc.assert(
      fc.property(names, fc.constantFrom('', ' master:1', ' master:1 unbindable'), (name, optional) => {
        const [mount] = parseMountinfo(
          `36 35 0:41 /@ /${escaped(name)} rw,noatime${optional} - btrfs /dev/sdb1 rw,ssd\n`,
        );
        expect(mount).toEqual({
          device: '0:41',
          root: expect.stringMatching(/^\//),
          mountPoint: `/${name}`,
          type: 'btrfs',
          source: '/dev/sdb1',
          options: 'rw,noatime,ssd',
        });
      }),
    );
  });

  test('a path belongs to the deepest and latest mount that holds it', () => {
    const line = (point, type) => `1 1 8:0 / ${point} rw - ${type} x rw`;
    const mounts = parseMountinfo([line('/', 'ext4'), line('/srv', 'xfs'), line('/srv', 'tmpfs')].join('\n'));
    expect(['/srv/a', '/srv2', '/srv'].map((path) => mountOf(mounts, path).type)).toEqual(['tmpfs', 'ext4', 'tmpfs']);
  });

  test('fstab gives its mount points', () => {
    expect(parseFstab('# a /b\nUUID=1 /srv/my\\040data/ xfs\n/swap none swap\n/dev/a / ext4')).toEqual([
      '/srv/my data',
      '/',
    ]);
  });
});

describe('fio', () => {
  const report = (...jobs) => JSON.stringify({ jobs }, null, 2);
  const job = { error: 0, read: { io_bytes: 2048, io_kbytes: 2, runtime: 9 } };

  test('finds the report among other text, and notices an interruption that it does not call an error', () => {
    expect(parseFioJson(`note: {odd}\n${report(job)}\n`)).toEqual({
      bytes: 2048,
      runtimeMs: 9,
      errno: 0,
      interrupted: false,
    });
    expect(parseFioJson(`\nfio: terminating on signal 2\n${report(job)}`).interrupted).toBe(true);
  });

  test('version 2 counts in KiB, and any job can fail', () => {
    const jobs = [
      { error: 0, read: { io_bytes: 3, runtime: 4 } },
      { error: 5, read: { io_bytes: 1, runtime: 6 } },
    ];
    expect(parseFioJson(report(...jobs))).toMatchObject({ bytes: 4096, runtimeMs: 6, errno: 5 });
  });

  test('a report cut anywhere is refused', () => {
    const whole = report(job);
    for (let length = 0; length < whole.length; length++)
      expect(() => parseFioJson(whole.slice(0, length))).toThrow(/fio/);
  });

  test('reads of the latency log start as slots fall free, and a line that is cut off is left out', () => {
    const log = '0, 5000, 0, 1024, 0, 0\n0, 7000, 0, 1024, 1024, 0\n1, 4000, 0, 1024, 2048, 0\n1, 4000, 0, 1024, 30';
    expect(parseFioLatencyLog(log, 2)).toEqual([
      [0, 5, 0, 1024],
      [0, 7, 1024, 1024],
      [5, 4, 2048, 1024],
    ]);
  });
});

describe('smartctl', () => {
  const parse = (exit_status, rest) =>
    parseSmartctl(JSON.stringify({ smartctl: { exit_status, messages: [{ string: 'no access' }] }, ...rest }));

  test('NVMe', () => {
    const health = { percentage_used: 4, media_errors: 2 };
    expect(parse(0, { temperature: { current: 41 }, nvme_smart_health_information_log: health })).toEqual({
      temperature_c: 41,
      wear_percent: 4,
      media_errors: 2,
    });
  });

  test('SATA, even when the exit status reports a failing drive', () => {
    const table = [
      { id: 177, name: 'Wear_Leveling_Count', value: 88 },
      { id: 187, name: 'Reported_Uncorrect', value: 99, raw: { value: 3 } },
    ];
    expect(parse(8, { ata_smart_attributes: { table } })).toEqual({ wear_percent: 12, media_errors: 3 });
  });

  test.each([
    [230, 'Media_Wearout_Indicator', 3, 0x0332_0100_0332, 3],
    [230, 'Media_Wearout_Indicator', 3, 0, 3],
    [230, 'Media_Wearout_Indicator', 97, 0, undefined],
    [233, 'Media_Wearout_Indicator', 97, 0, 3],
    [169, 'Remaining_Lifetime_Perc', 4, 4, 96],
    [169, 'Remaining_Lifetime_Perc', 100, 4, 96],
    [169, 'Total_Bad_Blocks', 100, 4, undefined],
    [231, 'SSD_Life_Left', 4, 96, 4],
    [231, 'SSD_Life_Left', 97, 1, 3],
  ])('attribute %i, %s, at %i with the raw value %i is a wear of %s', (id, name, value, raw, wear) => {
    const table = [{ id, name, value, raw: { value: raw } }];
    expect(parse(0, { ata_smart_attributes: { table } }).wear_percent).toBe(wear);
  });

  test('what is unknown stays unknown', () => {
    expect(parse(4, { temperature: { current: 0 } })).toEqual({});
    expect(() => parse(2)).toThrow('no access');
    expect(() => parseSmartctl('smartctl 6.6: unrecognized option')).toThrow('version 7');
  });
});

describe('filefrag', () => {
  const listing = (rows, type = 'ef53') =>
    `Filesystem type is: ${type}\nFile size of a b is 16384 (4 blocks of 4096 bytes)\n${rows.join('\n')}\n`;
  const rows = [
    '0: 0.. 0: 100.. 100: 1:',
    '1: 1.. 1: 101.. 101: 1:',
    '2: 2.. 9: 500.. 507: 8: 102: eof',
    '3: 10.. 19: 900.. 909: 10: last,unwritten,eof',
  ];

  test('joins extents that touch, and drops what is unwritten or past the end', () => {
    expect(parseFilefrag(listing(rows))).toEqual([
      { logicalBytes: 0, physicalBytes: 409600, lengthBytes: 8192 },
      { logicalBytes: 8192, physicalBytes: 2048000, lengthBytes: 8192 },
    ]);
  });

  test.each([
    ['incomplete', listing(rows.slice(0, 2))],
    ['incomplete', listing(rows.toSpliced(1, 1))],
    ['btrfs', listing(rows, '9123683e')],
    ['2 files', listing(rows).repeat(2)],
    ['filefrag -v', 'a: 3 extents found'],
  ])('refuses a listing with the word "%s"', (cause, text) => {
    expect(() => parseFilefrag(text)).toThrow(cause);
  });
});

test('a device-mapper table is used only if all of it is linear', () => {
  expect(parseLinearTable('0 8 linear 8:2 2048\n')).toEqual([
    { volumeBytes: 0, lengthBytes: 4096, device: '8:2', deviceBytes: 1048576 },
  ]);
  expect(parseLinearTable('0 8 linear 8:2 2048\n8 8 striped 2 128 8:2 0 8:3 0')).toBeUndefined();
});

test('of /proc/locks, leases and delegations count, and neither locks nor those who wait', () => {
  const text = [
    '1: POSIX  ADVISORY  WRITE 700 00:19:55 0 EOF',
    '2: LEASE  ACTIVE    READ 701 103:0a:12 0 EOF',
    '3: DELEG  ACTIVE    WRITE 702 08:01:13 0 EOF',
    '4: LEASE  BREAKING  READ 703 08:01:14 0 EOF',
    '4: -> LEASE  BREAKER   READ 704 <none>:0 0 EOF',
  ].join('\n');
  expect(parseLeases(text)).toEqual([
    { major: 259, minor: 10, inode: 12, allowsReaders: true },
    { major: 8, minor: 1, inode: 13, allowsReaders: false },
    { major: 8, minor: 1, inode: 14, allowsReaders: false },
  ]);
});
