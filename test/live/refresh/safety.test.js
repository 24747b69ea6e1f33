import { once } from 'node:events';
import {
  chmodSync,
  chownSync,
  closeSync,
  linkSync,
  openSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  utimesSync,
  writeFileSync,
  writeSync,
} from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, onTestFinished, test } from 'vitest';
import { MIB, run, writeRandomFile } from '../../lab/lab.js';
import { randomFrom } from '../../simulator/random.js';
import { ssdwatch, ssdwatchJson, start } from '../../support/cli.js';
import { lab } from '../../support/lab.js';
import { LAB, lacks } from '../../support/needs.js';
import { blocksOf, identityOf, KINDS, labOf, refreshAll, startRefresh, writtenMib } from '../../support/refresh.js';
import { scratch, scratchFile } from '../../support/scratch.js';

const xattr = (call, ...args) => run('python3', '-c', `import os, sys; print(os.${call})`, ...args);

/** Overwrites numbered blocks until a file appears, and prints what each should hold. */
const WRITER = `
import json, mmap, os, random, sys, time
fd, last = os.open(sys.argv[1], os.O_RDWR | (os.O_DIRECT if sys.argv[2] == 'direct' else 0)), {}
block, mapped = mmap.mmap(-1, 4096), mmap.mmap(fd, 0)
print(file=sys.stderr, flush=True)
while not os.path.exists(sys.argv[3]):
    at, value = random.randrange(len(mapped) // 4096), random.randrange(256)
    block[:] = bytes([value]) * 4096
    if sys.argv[2] == 'mapped': mapped[at * 4096:(at + 1) * 4096] = block[:]
    else: os.pwrite(fd, block, at * 4096)
    last[at] = value
    time.sleep(0.002)
mapped.flush()
print(json.dumps(last))`;

describe.skipIf(lacks(...LAB, 'mkfs.xfs', 'python3'))('refresh', () => {
  describe.each(KINDS)('on %s', (kind) => {
    test('the blocks move, and all else stays: inode, links, owner, mode, attributes, time, holes', async () => {
      const drive = labOf(kind);
      const file = writeRandomFile(`${drive.dir}/file`, 70);
      run('fallocate', '--punch-hole', '--offset=8MiB', '--length=3MiB', file);
      run('fallocate', '--offset=70MiB', '--length=2MiB', file);
      const fd = openSync(file, 'r+');
      writeSync(fd, 'an odd end', 130 * MIB + 5);
      closeSync(fd);
      linkSync(file, `${drive.dir}/link`);
      chownSync(file, 1234, 5678);
      chmodSync(file, 0o640);
      xattr('setxattr(sys.argv[1], "user.note", b"kept")', file);
      utimesSync(file, 1e9, 1.1e9);
      const reader = openSync(file, 'r');
      const [identity, blocks] = [identityOf(file), blocksOf(file)];
      run('dd', `if=${file}`, 'iflag=nocache', 'count=0', 'status=none');

      expect(await refreshAll([drive.dir])).toMatchObject([{ action: 'refreshed', before_mb_per_s: null }]);
      expect(run('fincore', '--bytes', '--noheadings', '--output=RES', file)).toBe('0');
      expect(readFileSync(reader).equals(readFileSync(file))).toBe(true);
      closeSync(reader);
      drive.check();
      expect([identityOf(file), xattr('getxattr(sys.argv[1], "user.note")', file)]).toEqual([identity, "b'kept'"]);
      const each = (rows) =>
        rows.flatMap(([logical, physical, count, isUnwritten]) =>
          Array.from({ length: count }, (_, at) => ({
            place: `${logical + at} ${isUnwritten}`,
            on: isUnwritten ? Number.NaN : physical + at,
          })),
        );
      const [before, after] = [blocks, blocksOf(file)].map((rows) =>
        each(rows.filter(([logical]) => logical * 4096 < identity.size)),
      );
      expect(after.map(({ place }) => place).join()).toBe(before.map(({ place }) => place).join());
      expect(after.filter(({ on }, at) => on === before[at].on)).toEqual([]);
    });

    test('a full disk and a read error leave the file whole, and the others are still moved', async () => {
      const drive = labOf(kind, 512);
      const [bad, good] = ['bad', 'good'].map((name) => writeRandomFile(`${drive.dir}/${name}`, 24));
      const identities = [bad, good].map(identityOf);
      drive.remount();
      drive.fail(bad, 13, 14);
      expect(await refreshAll([bad, good])).toMatchObject([
        { action: 'skipped', reason: expect.stringContaining('EIO') },
        { action: 'refreshed' },
      ]);
      drive.control('slow', 0, 512 * MIB, 0);
      const freeMib = Number.parseInt(run('df', '--output=avail', '-m', drive.dir).split('\n')[1], 10);
      run('fallocate', `--length=${freeMib - 10}M`, `${drive.dir}/ballast`);
      expect(await refreshAll([good])).toMatchObject([
        { action: 'skipped', reason: expect.stringContaining('too little room') },
      ]);
      drive.check();
      expect([bad, good].map(identityOf)).toEqual(identities);
    });

    test('no write of another program is lost, buffered, direct or mapped', async () => {
      const drive = labOf(kind);
      for (const mode of ['buffered', 'direct', 'mapped']) {
        const file = writeRandomFile(`${drive.dir}/${mode}`, 32);
        const expected = readFileSync(file);
        // It begins when the move is under way, so that the kernel has to protect it.
        const running = await startRefresh('--all', file, '--rate', '32MiB');
        await sleep(kind.startsWith('ext4') ? 900 : 200);
        const writer = start('python3', ['-c', WRITER, file, mode, `${file}.stop`]);
        await once(writer.child.stderr, 'data');
        const [{ action, reason }] = JSON.parse((await running.ended).stdout).files;
        const [again] = await refreshAll([file]);
        writeFileSync(`${file}.stop`, '');
        const written = Object.entries(JSON.parse((await writer.ended).stdout));
        for (const [at, value] of written) expected.fill(value, at * 4096, at * 4096 + 4096);
        drive.remount();
        expect([written.length > 20, readFileSync(file).equals(expected)], mode).toEqual([true, true]);
        expect(reason ?? action).toMatch(/refreshed|being written to|open for writing/);
        expect(again.reason ?? again.action).toMatch(kind.startsWith('ext4') ? 'open for writing' : 'being written to');
      }
      drive.check();
    });
  });

  test.each(['ext4', 'xfs'])('on %s, 50 kills and 5 shutdowns at random moments change nothing', async (kind) => {
    const [drive, random] = [labOf(kind), randomFrom(1)];
    const files = [1, 2, 3, 4, 5, 6].map((number) => writeRandomFile(`${drive.dir}/${number}`, number === 1 ? 9 : 3));
    const [identities, places] = [files.map(identityOf), new Set()];
    for (let count = 1; count <= 55; count++) {
      const fresh = ['--config', scratchFile(`state_dir = "${scratch()}"`)];
      const running = await startRefresh('--all', ...random.shuffled(files), '--rate', '4GiB', ...fresh);
      for (const beforeMib = writtenMib(drive); writtenMib(drive) < beforeMib + 2 && running.child.exitCode === null; )
        await sleep(5);
      await sleep(random.between(0, 150));
      // This stops the file system as a power cut does, without writing its log.
      if (count > 50) run('xfs_io', '-x', '-c', 'shutdown', drive.dir);
      await running.stop('SIGKILL');
      if (count >= 50) drive.remount();
      if (count % 10 === 0 || count > 50) expect(files.map(identityOf)).toEqual(identities);
      places.add(JSON.stringify(files.map(blocksOf)));
    }
    drive.check();
    expect([places.size > 5, readdirSync(drive.dir).filter((name) => name !== 'lost+found')]).toEqual([
      true,
      [...'123456'],
    ]);
  });

  test.each(['ext4', 'xfs with exchange'])(
    'on %s it needs room for only a piece of a large file, and writes no more than it says',
    async (kind) => {
      const drive = labOf(kind, 512);
      const [file, beforeMib] = [writeRandomFile(`${drive.dir}/large`, 230), writtenMib(drive)];
      const { files, planned_bytes } = await ssdwatchJson(['refresh', '--all', '--rate', '4GiB', file]);
      expect(files).toMatchObject([{ action: 'refreshed' }]);
      expect((writtenMib(drive) - beforeMib) / (planned_bytes / MIB)).toBeCloseTo(1, 1);
    },
  );

  test.each(['ext4', 'xfs'])('on %s, a drive that fails the writes to new blocks costs no data', async (type) => {
    const [store, dir] = [scratch(), scratch()];
    run('mount', '-t', 'tmpfs', '-o', 'size=200M', 'tmpfs', store);
    onTestFinished(() => run('umount', '--lazy', store));
    run('truncate', '--size=512M', `${store}/thin`);
    run(`mkfs.${type}`, '-q', ...(type === 'ext4' ? ['-b', '4096'] : []), `${store}/thin`);
    const mount = () => run('mount', '-o', 'loop', `${store}/thin`, dir);
    mount();
    onTestFinished(() => run('umount', '--lazy', dir));
    const identity = identityOf(writeRandomFile(`${dir}/file`, 32));
    run('sh', '-c', 'sync -f "$1"; cat /dev/zero >"$0" || true', `${store}/ballast`, dir);
    expect(await refreshAll([`${dir}/file`])).toMatchObject([{ action: 'skipped' }]);
    rmSync(`${store}/ballast`);
    run('umount', dir);
    mount();
    expect(identityOf(`${dir}/file`)).toEqual(identity);
  });

  test.each(['xfs', 'xfs with exchange'])(
    "on %s, space past the end stays, and a folder's hint fills no hole",
    async (kind) => {
      const drive = labOf(kind);
      const [reserved, sparse] = ['reserved', 'sparse'].map((name) => writeRandomFile(`${drive.dir}/${name}`, 1));
      run('fallocate', '--keep-size', '--length=20MiB', reserved);
      run('truncate', '--size=9MiB', sparse);
      drive.remount();
      run('xfs_io', '-c', 'extsize 4m', drive.dir);
      const sizes = () => [reserved, sparse].map((file) => statSync(file).blocks);
      const before = sizes();
      expect(await refreshAll([reserved, sparse])).toMatchObject(Array(2).fill({ action: 'refreshed' }));
      expect(sizes()).toEqual(before);
    },
  );

  test('it skips what it cannot do safely, with the reason, and names the way on other systems', async () => {
    const [drive, btrfs] = [labOf('xfs'), lab({ type: 'btrfs' })];
    const [shared, swap, immutable] = ['shared', 'swap', 'immutable'].map((name) =>
      writeRandomFile(`${drive.dir}/${name}`, 2),
    );
    run('cp', '--reflink=always', shared, `${drive.dir}/twin`);
    chmodSync(swap, 0o600);
    run('mkswap', swap);
    run('chattr', '+i', immutable);
    const { files, written_bytes } = await ssdwatchJson([
      'refresh',
      '--all',
      shared,
      swap,
      immutable,
      btrfs.dir,
      btrfs.device,
    ]);
    expect(files.map(({ action, reason }) => `${action}: ${reason}`)).toEqual(
      ['shares blocks', 'swap file', 'immutable', 'btrfs balance', 'badblocks'].map((words) =>
        expect.stringMatching(`^skipped: .*${words}`),
      ),
    );
    expect(written_bytes).toBe(0);
    expect(await ssdwatch(['refresh', `${drive.dir}/none`])).toMatchObject({ status: 2, stdout: '' });
  });
});
