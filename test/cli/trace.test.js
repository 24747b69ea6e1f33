import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { ROOT, ssdwatch, ssdwatchJson } from '../support/cli.js';
import { scratchFile } from '../support/scratch.js';

const cwd = `${ROOT}test/fixtures`;
const binary = (folder) => [0, 1].map((cpu) => `${folder}/nvme0n1.blktrace.${cpu}`);
const extents = (folder, sector = 0) => ['--extents', `${folder}/filefrag.txt`, '--start-sector', String(sector)];
const [EXT4, XFS, HEALTHY, SLOW] = [
  'ext4-partition-buffered',
  'xfs-lvm-buffered',
  'fragmented-healthy',
  'fragmented-intrinsic',
];

test.each([
  [[...binary(EXT4), ...extents(EXT4, 821248)], 256, 64, [1112.4, 271.3, 167.1]],
  [[...binary(XFS), ...extents(XFS, 4096)], 256, 64, [1639.9, 178.9, 124.6]],
  [[`${XFS}/blkparse.txt`, ...extents(XFS, 4096)], 256, 64, [1639.9, 178.9, 124.6]],
  [binary('btrfs-buffered'), 133, 64, [1602.3, 1615.3, 441.0]],
  [[`${HEALTHY}/trace.txt`, ...extents(HEALTHY)], 1024, 256, [422.6, 1191.1, 1138.0]],
])('the figures of %j', async (args, requests, mib, figures) => {
  const result = await ssdwatchJson(['trace', ...args], { cwd });
  expect(result).toMatchObject({ requests, bytes: mib * 2 ** 20, findings: [], warnings: [] });
  for (const [index, name] of ['throughput_mb_per_s', 'latency_mean_us', 'latency_p50_us'].entries()) {
    expect(result[name] / figures[index], name).toBeCloseTo(1, 2);
  }
});

test('slow extent starts are found, with their length and about the loss against the healthy capture', async () => {
  const { findings } = await ssdwatchJson(['trace', `${SLOW}/trace.txt`, ...extents(SLOW)], { cwd });
  expect(findings).toMatchObject([{ kind: 'intrinsic', recovery_requests: 16 }]);
  expect(Math.abs(findings[0].loss - (1 - 395.5 / 422.6))).toBeLessThan(0.03);
});

test('a partial capture says that it is', async () => {
  const cut = scratchFile(readFileSync(`${cwd}/${HEALTHY}/trace.txt`).subarray(0, 100_050));
  const { stdout } = await ssdwatch(['trace', cut, ...extents(HEALTHY)], { cwd });
  expect(stdout).toMatch(/of the 2048 entries that its header promises/);
  expect(stdout).toMatch(/partial: the capture holds 1\d\d(\.\d)? MiB of the file's 256 MiB/);
});

test('a wrong start sector gives no all-clear', async () => {
  const result = await ssdwatchJson(['trace', `${SLOW}/trace.txt`, ...extents(SLOW, 8192)], { cwd });
  expect(result).toMatchObject({
    extent_start_loss: null,
    warnings: [expect.stringContaining('--start-sector is wrong')],
  });
});

test('a capture saved as UTF-16 with CRLF, on standard input, gives the same figures', async () => {
  const text = readFileSync(`${cwd}/${XFS}/blkparse.txt`, 'utf8');
  const input = Buffer.from(`\uFEFF${text.replaceAll('\n', '\r\n')}`, 'utf16le');
  expect(await ssdwatchJson(['trace', '-'], { input })).toEqual(
    await ssdwatchJson(['trace', `${XFS}/blkparse.txt`], { cwd }),
  );
});

test.each([
  [[...binary(XFS), `${XFS}/blkparse.txt`], 'both binary and text'],
  [['nowhere'], 'nowhere: no such file'],
  [[XFS], 'is a folder'],
  [['README.md'], 'README.md: not a blktrace, blkparse or tracefs capture'],
  [[...binary(EXT4), ...extents(EXT4)], 'give its --start-sector'],
  [[...binary(EXT4), ...extents(EXT4, '1MiB')], '--start-sector takes a count'],
  [[...binary('btrfs-buffered'), ...extents('btrfs-buffered')], 'omit --extents'],
])('%j is refused', async (args, cause) => {
  const result = await ssdwatch(['trace', ...args, '--json'], { cwd });
  expect(result).toEqual({ status: 2, stdout: '', stderr: expect.stringContaining(cause) });
});
