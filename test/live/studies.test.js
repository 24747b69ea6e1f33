import { randomBytes } from 'node:crypto';
import {
  closeSync,
  copyFileSync,
  fsyncSync,
  mkdirSync,
  openSync,
  readdirSync,
  rmSync,
  statSync,
  writeSync,
} from 'node:fs';
import { describe, expect, test } from 'vitest';
import { MIB, run, writeRandomFile } from '../lab/lab.js';
import { MAIN, ssdwatch, ssdwatchJson, start, until } from '../support/cli.js';
import { lab } from '../support/lab.js';
import { LAB, lacks } from '../support/needs.js';
import { scratch } from '../support/scratch.js';
import { chartsIn } from '../support/study-charts.js';

/** Conway et al.'s ten files, grown to 400 KiB by turns in synced appends of 4 KiB. */
function appendRoundRobin(dir) {
  mkdirSync(dir);
  const files = Array.from({ length: 10 }, (_, number) => openSync(`${dir}/${number}`, 'a'));
  for (let round = 0; round < 100; round++) {
    for (const fd of files) {
      writeSync(fd, randomBytes(4096));
      fsyncSync(fd);
    }
  }
  for (const fd of files) closeSync(fd);
  return dir;
}

describe.skipIf(lacks(...LAB, 'mkfs.xfs', 'mkfs.btrfs', 'chromium'))('study', () => {
  test('aging finds a tree that grew by turns slower than its copy, evicts nothing else, and leaves nothing', async () => {
    const drive = lab({ type: 'btrfs' });
    drive.control('drive', 2000, 450);
    const [tree, bystander] = [appendRoundRobin(`${drive.dir}/tree`), writeRandomFile(`${drive.dir}/bystander`, 1)];
    const before = statSync(`${tree}/0`);
    const { aged, fresh, slowdown, files } = await ssdwatchJson(['study', 'aging', tree]);
    expect([files, aged.dynamic_layout_score < 0.5, fresh.dynamic_layout_score > 0.95, slowdown > 1.5]).toEqual([
      10,
      true,
      true,
      true,
    ]);
    expect([readdirSync(drive.dir).sort(), statSync(`${tree}/0`)]).toEqual([['bystander', 'tree'], before]);
    expect(Number(run('fincore', '-bno', 'RES', bystander))).toBeGreaterThan(MIB / 2);

    expect((await ssdwatch(['study', 'aging', tree, '--out', `${tree}/1`])).stderr).toContain('would overwrite');

    const live = start(process.execPath, [MAIN, 'study', 'aging', tree, '--json']);
    await until('the copy', () => readdirSync(drive.dir).length === 3);
    rmSync(`${tree}/9`);
    expect(JSON.parse((await live.ended).stdout)).toMatchObject({ files: 9, skipped: 1 });

    drive.control('drive', 50_000, 450);
    const running = start(process.execPath, [MAIN, 'study', 'aging', tree]);
    await until('the copy', () => readdirSync(drive.dir).length === 3);
    await running.stop('SIGKILL');
    await until('its removal', () => readdirSync(drive.dir).length === 2);
  });

  test.each([
    ['xfs', [22, 61, 125, 189]],
    ['ext4', [252]],
  ])("create reproduces Aota and Kono's table for %s", async (fs, numbers) => {
    const out = `${scratch()}/create.html`;
    const { structural } = await ssdwatchJson(['study', 'create', '--fs', fs, '--out', out]);
    expect(structural).toEqual(expect.arrayContaining(numbers));
    expect(structural.length).toBeLessThan(60);
    expect(await chartsIn(out)).toEqual(['creations']);
  });

  test('smart hedging halves the p99 when one drive stalls, and hedges far less than static when both are slow', async () => {
    const drives = [lab(), lab()];
    const replicas = drives.map(({ dir }) => `${dir}/replica`);
    copyFileSync(writeRandomFile(replicas[0], 32), replicas[1]);
    run('sync', replicas[1]);
    const out = `${scratch()}/hedging.html`;
    const study = async () => (await ssdwatchJson(['study', 'hedging', ...replicas, '--out', out])).policies;

    drives[0].age(replicas[0], 1_000_000, 10, 12);
    const [none, , smart] = await study();
    expect([none.name, none.hedges, smart.name]).toEqual(['none', 0, 'smart']);
    expect(smart.latency_p99_us).toBeLessThan(none.latency_p99_us / 2);

    for (const [at, drive] of drives.entries()) drive.age(replicas[at], 150_000);
    const [, fixed, sparing] = await study();
    expect([fixed.hedges, sparing.hedges < 8]).toEqual([32, true]);
    expect(await chartsIn(out)).toEqual(['latency']);

    drives[0].fail(replicas[0], 0, 1);
    expect(await ssdwatch(['study', 'hedging', ...replicas])).toMatchObject({
      status: 1,
      stderr: expect.stringContaining(`${replicas[0]}: EIO`),
    });
  });
});
