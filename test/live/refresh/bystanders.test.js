import { copyFileSync, mkdirSync, readFileSync, renameSync, rmSync, symlinkSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, onTestFinished, test } from 'vitest';
import { freshCopy } from '../../../dist/diagnose/copy.js';
import { openTarget } from '../../../dist/probe/target.js';
import { MIB, run, writeRandomFile } from '../../lab/lab.js';
import { cachedMib, evict, holdLease, keepReading, startPython } from '../../support/bystanders.js';
import { ssdwatch, ssdwatchJson, start } from '../../support/cli.js';
import { daemonOn } from '../../support/daemon.js';
import { LAB, lacks } from '../../support/needs.js';
import { blocksOf, imageOf, refreshAll, startRefresh } from '../../support/refresh.js';
import { scratch } from '../../support/scratch.js';

const KINDS = ['ext4', 'xfs', 'xfs with exchange'];

/** Swaps a folder for a link as soon as the folder is first read. */
const SWAPPER = `
import ctypes, os, sys
folder, libc, IN_ACCESS = sys.argv[1], ctypes.CDLL(None), 1
events = libc.inotify_init()
libc.inotify_add_watch(events, folder.encode(), IN_ACCESS)
print()
os.read(events, 4096)
os.rename(folder, folder + '.moved')
os.symlink(sys.argv[2], folder)`;

/** Appends to a file, and starts the write-back without waiting to hear how it went. */
const CARELESS_WRITER = `
import ctypes, os, sys, time
fd, SYNC_FILE_RANGE_WRITE = os.open(sys.argv[1], os.O_WRONLY | os.O_APPEND), 2
os.write(fd, os.urandom(8 << 20))
ctypes.CDLL(None).sync_file_range(fd, ctypes.c_int64(0), ctypes.c_int64(0), SYNC_FILE_RANGE_WRITE)
time.sleep(2)`;

describe.skipIf(lacks(...LAB, 'mkfs.xfs', 'python3'))('other programs', () => {
  test.each([['refresh', '--all'], ['scan'], ['study', 'aging']])(
    'cannot lead %s out of a tree by swapping a folder for a link during the walk',
    async (...command) => {
      const { dir } = imageOf('ext4', { mib: 2048 });
      for (let number = 0; number < 3000; number++) mkdirSync(`${dir}/tree/a/${number}`, { recursive: true });
      writeRandomFile(`${dir}/tree/own`, 12);
      for (let number = 0; number < 3000; number += 300) {
        mkdirSync(`${dir}/private/${number}`, { recursive: true });
        evict(writeRandomFile(`${dir}/private/${number}/secret`, 2));
      }
      const swapper = await startPython(SWAPPER, `${dir}/tree/a`, `${dir}/private`);
      const result = await ssdwatchJson([...command, `${dir}/tree`]);
      expect((await swapper.ended).status).toBe(0);
      expect(result.files.length ?? result.files).toBe(1);
      expect(JSON.stringify(result)).not.toContain('secret');
    },
  );

  test('nor by a swap after the walk, even if the link leads to the very same file', async () => {
    const { dir } = imageOf('ext4');
    for (const name of ['a', 'private']) mkdirSync(`${dir}/${name}`);
    const [first, second] = [writeRandomFile(`${dir}/first`, 8), writeRandomFile(`${dir}/a/second`, 1)];
    const running = await startRefresh('--all', '--rate', '8MiB', first, second);
    renameSync(`${dir}/a`, `${dir}/private/a`);
    symlinkSync(`${dir}/private/a`, `${dir}/a`);
    const blocks = blocksOf(second);
    expect(JSON.parse((await running.ended).stdout).files).toMatchObject([
      { action: 'refreshed' },
      { action: 'skipped', reason: 'it or its folder has been replaced' },
    ]);
    expect(blocksOf(second)).toEqual(blocks);
  });

  test('nor have the copy of a diagnosis made elsewhere', async () => {
    const { dir } = imageOf('ext4', { mib: 2048 });
    for (const name of ['a', 'private']) mkdirSync(`${dir}/${name}`);
    const target = await openTarget(writeRandomFile(`${dir}/a/file`, 2), 2 * MIB);
    onTestFinished(() => target.handle.close());
    renameSync(`${dir}/a`, `${dir}/moved`);
    symlinkSync(`${dir}/private`, `${dir}/a`);
    await expect(freshCopy(target, `${dir}/a`, new AbortController().signal)).rejects.toThrow('symbolic link');
  });

  test.each(['ext4', 'xfs'])(
    'are still told of a failed write-back on %s, whatever has read the file',
    async (type) => {
      const home = scratch();
      run('mount', '-t', 'tmpfs', '-o', 'size=200M', 'tmpfs', home);
      onTestFinished(() => run('umount', '--lazy', home));
      const { dir } = imageOf(type, { home, mib: 2048 });
      const file = writeRandomFile(`${dir}/file`, 4);
      // The journal must have room, and only the new data none.
      run('sh', '-c', 'for n in $(seq 40); do touch "$0/$n"; sync -f "$0"; done', dir);
      run('sh', '-c', 'cat /dev/zero >"$0" || true', `${home}/ballast`);
      run('truncate', '--size=-2M', `${home}/ballast`);
      await start('python3', ['-c', CARELESS_WRITER, file]).ended;
      rmSync(`${home}/ballast`);

      for (const command of [['scan'], ['probe'], ['diagnose'], ['refresh', '--all'], ['study', 'aging']])
        await ssdwatch([...command, ['scan', 'study'].includes(command[0]) ? dir : file]);
      expect(() => run('sync', '--file-system', dir)).toThrow(/Input\/output error|No space left/);
      expect(() => run('sync', file)).toThrow(/Input\/output error|No space left/);
    },
  );

  test.each(KINDS)('keep their leases on %s', async (kind) => {
    const { dir } = imageOf(kind);
    const [read, write] = ['read', 'write', 'free'].map((name) => writeRandomFile(`${dir}/${name}`, 8));
    const leases = [await holdLease(read, 'read'), await holdLease(write, 'write')];
    const leased = { action: 'skipped', reason: 'another program holds a lease on it' };
    for (const options of [['--dry-run'], []])
      expect(await refreshAll([read, write, `${dir}/free`, ...options])).toMatchObject([
        leased,
        leased,
        { reason: null },
      ]);
    const { files, skipped } = await ssdwatchJson(['scan', dir]);
    expect([files.map(({ file }) => file).sort(), skipped]).toEqual([[`${dir}/free`, read], { leased: 1 }]);
    for (const command of ['probe', 'diagnose']) expect((await ssdwatch([command, write])).stderr).toContain('a lease');
    const daemon = await daemonOn(dir, { watch: { files: 0, track: [read, write] } });
    daemon.start();
    await daemon.untilReadings(6, 'direct');
    expect(leases.map(({ isBroken }) => isBroken())).toEqual([false, false]);
  });

  test.each(KINDS)('find the same part of a file cached after a refresh on %s', async (kind) => {
    const { dir } = imageOf(kind);
    for (const [fromMib, toMib] of [
      [0, 6],
      [70, 96],
    ]) {
      const file = writeRandomFile(`${dir}/from-${fromMib}`, 96);
      evict(file);
      const reader = await keepReading(file, fromMib, toMib);
      // A reader that went on would fill the cache again by itself.
      await reader.stop('SIGKILL');
      expect(await refreshAll([file])).toMatchObject([{ action: 'refreshed' }]);
      expect(cachedMib(file) / (toMib - fromMib)).toBeCloseTo(1, 1);
    }
  });

  test('keep their working set in a tracked file, however small a part of it that is', async () => {
    const { dir } = imageOf('ext4');
    const file = writeRandomFile(`${dir}/table`, 128);
    evict(file);
    const reader = await keepReading(file, 20, 24);
    const daemon = await daemonOn(dir, { watch: { files: 0, track: [file] } });
    daemon.start();
    await daemon.untilReadings(8, 'direct');
    expect(await reader.missedMib()).toBeLessThan(2);
    expect((await daemon.readings()).filter((reading) => reading.file === file && reading.mode === 'buffered')).toEqual(
      [],
    );
  });

  test('keep what is cached just past the part of a tracked file that is read, which does not make it in use', async () => {
    const { dir } = imageOf('ext4');
    const file = writeRandomFile(`${dir}/table`, 272);
    evict(file);
    const reader = await keepReading(file, 258, 264);
    const daemon = await daemonOn(dir, { watch: { files: 0, track: [file] } });
    daemon.start();
    await daemon.until('a buffered reading', ({ files }) => files.find((one) => one.file === file)?.buffered_mb_per_s);
    expect(await reader.missedMib()).toBeLessThan(2);
  });

  test('go on reading a file on ext4 while it is moved, and can open it while refresh is suspended', async () => {
    const { dir } = imageOf('ext4');
    const file = writeRandomFile(`${dir}/table`, 64);
    const content = readFileSync(file);
    await keepReading(file, 0, 64);
    const running = await startRefresh('--all', '--rate', '64MiB', file);
    for (let count = 0; count < 20; count++) {
      await sleep(60);
      running.child.kill('SIGSTOP');
      const { status } = await start('timeout', ['20', 'cmp', '-n', '1', file, file]).ended;
      running.child.kill('SIGCONT');
      expect(status).toBe(0);
    }
    expect(JSON.parse((await running.ended).stdout).files).toMatchObject([{ action: 'refreshed' }]);
    expect(readFileSync(file).equals(content)).toBe(true);
  });

  test.each(['ext4', 'xfs'])('that are running are skipped on %s, in a dry run too', async (kind) => {
    const program = `${imageOf(kind).dir}/sleep`;
    copyFileSync('/bin/sleep', program);
    const running = start(program, ['200']);
    onTestFinished(() => running.stop());
    for (const options of [['--dry-run'], []])
      expect(await refreshAll([program, ...options])).toMatchObject([
        { reason: expect.stringContaining('running program') },
      ]);
  });
});
