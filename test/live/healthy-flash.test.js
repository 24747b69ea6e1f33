import { describe, expect, test } from 'vitest';
import { aboveInfo, giveTraits, TOOLS, TRAITS, writeTree } from '../lab/flash.js';
import { comparing, permanent } from '../support/comparing.js';
import { daemonOn } from '../support/daemon.js';
import { lab } from '../support/lab.js';
import { LAB, lacks } from '../support/needs.js';

describe.skipIf(lacks(...LAB))('healthy flash', () => {
  test('with an SLC cache, no DRAM and uneven placement, no tool blames a file', async () => {
    const drive = lab();
    giveTraits(drive, TRAITS);
    const tree = writeTree(drive);
    for (const [name, tool] of Object.entries(TOOLS)) expect((await tool(tree)).slow, name).toEqual([]);
    const daemon = await comparing({ dir: drive.dir, files: 2, file_size: '16MiB', track: [tree.old[0]] });
    expect(aboveInfo(permanent(await daemon.compare(8)))).toEqual([]);
  });

  test('old files that have left the cache are a trait of the drive, and pass status --check', async () => {
    const drive = lab();
    // A fast drive, on which a step of under 500 µs is large.
    drive.control('drive', 450, 3000);
    const daemon = await daemonOn(drive.dir, {
      watch: { files: 3, file_size: '16MiB' },
      schedule: { rounds: '6h', compare: '500ms' },
    });
    daemon.start();
    await daemon.until('baselines', ({ files }) => files.find(({ role }) => role === 'control')?.comparisons > 8);
    for (const number of [1, 2, 3]) drive.age(`${drive.dir}/ssdwatch/aging-${number}`, 250);
    const { findings } = await daemon.until(
      'the findings',
      (status) => permanent(status.findings).length === 3 && status,
    );
    expect(permanent(findings)).toMatchObject(Array(3).fill({ severity: 'info' }));
    expect(await (await fetch(`${daemon.url}/`)).text()).toMatch(
      /The drive is healthy.*A harmless trait of this drive/s,
    );
    expect((await daemon.command(['status', '--check'])).status).toBe(0);
  });
});
