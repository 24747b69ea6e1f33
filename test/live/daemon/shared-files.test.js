import { linkSync, mkdirSync, symlinkSync } from 'node:fs';
import { describe, expect, onTestFinished, test } from 'vitest';
import { run, writeRandomFile } from '../../lab/lab.js';
import { start, until } from '../../support/cli.js';
import { daemonOn } from '../../support/daemon.js';
import { lab } from '../../support/lab.js';
import { LAB, lacks } from '../../support/needs.js';
import { SMALL } from '../../support/two-drives.js';

describe.skipIf(lacks(...LAB, 'promtool'))('a file that several watches and names lead to', () => {
  test('is read, stored and exported once, and keeps its name when the settings are reordered', async () => {
    const { dir } = lab();
    const [a, b, data, bound] = ['a', 'b', 'data', 'bound'].map((name) => `${dir}/${name}`);
    for (const folder of [a, b, data, bound]) mkdirSync(folder);
    const file = writeRandomFile(`${data}/file`, 4);
    linkSync(file, `${dir}/hard`);
    symlinkSync(file, `${dir}/soft`);
    run('mount', '--bind', data, bound);
    onTestFinished(() => run('umount', '--lazy', bound));
    const daemon = await daemonOn([a, b], { watch: SMALL, probe: { reader: 'builtin', tracer: 'none' } });
    daemon.settings.watch[0].track = [file, `${dir}/soft`, `${dir}/hard`, `${b}/ssdwatch/aging-1`];
    daemon.settings.watch[1].track = [file, `${bound}/file`, `${dir}/hard`];
    daemon.save();
    const { child } = daemon.start();
    const tracked = ({ files }) => files.filter(({ role }) => role === 'user');
    const untilBothHaveRead = () => Promise.all([a, b].map((folder) => daemon.untilRead(folder)));
    await untilBothHaveRead();
    await daemon.until('its comparison', (status) => tracked(status).some(({ latency_ratio }) => latency_ratio));
    const records = tracked(await daemon.status());
    expect(records.map((record) => record.file)).toEqual([file]);

    const metrics = await (await fetch(`${daemon.url}/metrics`)).text();
    expect(await start('promtool', ['check', 'metrics'], { input: metrics }).ended).toMatchObject({ status: 0 });
    expect(metrics.match(/^ssdwatch_file_age_seconds.*role="user"/gm)).toHaveLength(1);
    const readings = (await daemon.readings()).filter(({ role }) => role === 'tracked');
    expect(new Set(readings.map((reading) => reading.file))).toEqual(new Set([file]));

    for (const { track } of daemon.settings.watch) track.reverse();
    daemon.save();
    child.kill('SIGHUP');
    await until('the reload', () => daemon.log().split('serving http').length === 3);
    await untilBothHaveRead();
    expect(tracked(await daemon.status()).map((record) => record.file)).toEqual([file]);
  });
});
