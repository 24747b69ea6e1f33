import { createHash } from 'node:crypto';
import {
  appendFileSync,
  existsSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  statSync,
  truncateSync,
} from 'node:fs';
import { describe, expect, test } from 'vitest';
import { MIB, run, writeRandomFile } from '../../lab/lab.js';
import { until } from '../../support/cli.js';
import { daemonOn } from '../../support/daemon.js';
import { withoutDriveWide } from '../../support/findings.js';
import { identity } from '../../support/identity.js';
import { lab } from '../../support/lab.js';
import { LAB, lacks } from '../../support/needs.js';
import { SMALL } from '../../support/two-drives.js';

const digest = (path) => createHash('sha256').update(readFileSync(path)).digest('hex');

describe.skipIf(lacks(...LAB))('tracked files', () => {
  test('an odd name, a missing file and one that shrinks are left as they are, and the others are read', async () => {
    const drive = lab();
    const [odd, missing, shrinking] = ['odd: name, é=1', 'missing', 'shrinking'].map((name) => `${drive.dir}/${name}`);
    const before = [digest(writeRandomFile(odd, 8)), identity(odd)];
    drive.age(writeRandomFile(shrinking, 64), 50_000);
    for (const file of [odd, shrinking]) drive.evict(file);
    const daemon = await daemonOn(drive.dir, { watch: { track: [odd, missing, shrinking] } });
    daemon.start();
    await until('a buffered read of it', () => Number(run('fincore', '-bno', 'RES', shrinking)) > 0);
    truncateSync(shrinking, 2 * MIB);
    await until('the warning', () => daemon.log().includes('shrank while it was read'));
    await daemon.untilMoreReadings(20);
    await daemon.stop();

    expect([digest(odd), identity(odd)]).toEqual(before);
    expect(statSync(shrinking).size).toBe(2 * MIB);
    expect(readdirSync(drive.dir).sort()).toEqual(['lost+found', 'odd: name, é=1', 'shrinking', 'ssdwatch']);
    const { findings, files } = await daemon.storedStatus();
    expect(
      withoutDriveWide(findings).filter(({ kind, file, dir }) => kind !== 'permanent' || !(file === shrinking || dir)),
    ).toEqual([]);
    expect(files.find(({ file }) => file === missing).problem).toBe('no such file or folder');
    expect(files.find(({ file }) => file === odd)).toMatchObject({
      buffered_mb_per_s: expect.any(Number),
      extents: 1,
      layout_score: 1,
    });
  });

  test("a user's file that is cached is read direct only, and stays cached", async () => {
    const drive = lab();
    const hot = writeRandomFile(`${drive.dir}/blk_1`, 8);
    const daemon = await daemonOn(drive.dir, { watch: { files: 0, track: [`${drive.dir}/blk_*`] } });
    daemon.start();
    await daemon.untilReadings(4, 'direct', 'paired');
    expect(new Set((await daemon.readings()).filter(({ file }) => file === hot).map(({ mode }) => mode))).toEqual(
      new Set(['direct', 'paired']),
    );
    expect(Number(run('fincore', '-bno', 'RES', hot))).toBeGreaterThan(6 * MIB);
  });

  test('a tracked file that is appended to, replaced or deleted is new data or a problem, never a finding', async () => {
    const drive = lab();
    const file = writeRandomFile(`${drive.dir}/block`, 2);
    const daemon = await daemonOn(drive.dir, { watch: { ...SMALL, track: [file] } });
    const untilFile = (what, holds) =>
      daemon.until(what, ({ files }) => files.filter(({ role }) => role === 'user').find(holds));
    daemon.start();
    const first = await untilFile('a reading', ({ size_bytes }) => size_bytes === 2 * MIB);
    appendFileSync(file, Buffer.alloc(MIB, 1));
    expect((await untilFile('the new size', ({ size_bytes }) => size_bytes === 3 * MIB)).written_at).not.toBe(
      first.written_at,
    );
    renameSync(writeRandomFile(`${drive.dir}/other`, 5), file);
    await untilFile('the replacement', ({ size_bytes }) => size_bytes === 5 * MIB);
    rmSync(file);
    await daemon.until('the problem', ({ health }) => health.problems.includes(`${file}: no such file or folder`));
    expect([withoutDriveWide((await daemon.status()).findings), existsSync(file)]).toEqual([[], false]);
  });
});
