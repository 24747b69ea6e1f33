import { renameSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { pathOfBytes } from '../../../dist/formats/path-bytes.js';
import { writeRandomFile } from '../../lab/lab.js';
import { MAIN, runOrThrow } from '../../support/cli.js';
import { daemonOn } from '../../support/daemon.js';
import { lab } from '../../support/lab.js';
import { LAB, lacks } from '../../support/needs.js';
import { SMALL } from '../../support/two-drives.js';

describe.skipIf(lacks(...LAB))('a file whose name is not UTF-8', () => {
  test('is probed, diagnosed, refreshed and tracked, and a run with --for says how far it is and how to report', async () => {
    const drive = lab();
    const path = Buffer.from(`${drive.dir}/m\xfcsli.bin`, 'latin1');
    renameSync(writeRandomFile(`${drive.dir}/plain`, 2), path);
    const daemon = await daemonOn(drive.dir, { watch: { ...SMALL, track: [`${drive.dir}/*.bin`] } });
    // Node cannot pass such an argument, so the shell finds the file.
    const script = `dir=$0; exec "$@" --json "$dir"/*.bin`;
    const ssdwatch = async (...args) =>
      JSON.parse(
        await runOrThrow('sh', ['-c', script, drive.dir, process.execPath, MAIN, ...args, '--config', daemon.config]),
      );
    const file = pathOfBytes(path);
    expect((await ssdwatch('probe')).readings).toMatchObject([{ file }, { file }]);
    expect(await ssdwatch('diagnose')).toMatchObject({ file });
    expect((await ssdwatch('refresh', '--all')).files).toMatchObject([{ file, action: 'refreshed' }]);

    daemon.start({ args: ['--for', '1h'] });
    await daemon.until('its reading', ({ files }) => files.find((one) => one.file === file)?.direct_mb_per_s);
    expect((await daemon.command(['status'])).stdout).toMatch(/m\\xfcsli\.bin.*This run is \d% done/s);
    expect((await daemon.stop()).stderr).toContain(`ssdwatch report --out report.html --config ${daemon.config}`);
    expect((await daemon.readings()).map((reading) => reading.file)).toContain(file);
  });
});
