import { open } from 'node:fs/promises';
import { get } from 'node:http';
import { describe, expect, test } from 'vitest';
import { run } from '../../lab/lab.js';
import { ssdwatch } from '../../support/cli.js';
import { daemonOn } from '../../support/daemon.js';
import { lab } from '../../support/lab.js';
import { LAB, lacks } from '../../support/needs.js';
import { scratchFile } from '../../support/scratch.js';

const ROUND_MODES = ['buffered', 'direct'];
const statusCode = (url, headers) =>
  new Promise((resolve) => get(url, { headers }, (reply) => resolve(reply.resume().statusCode)));

describe.skipIf(lacks(...LAB))('the daemon', () => {
  test('starts its first round at once, is alone in its state folder, and answers beside its commands', async () => {
    const daemon = await daemonOn(lab().dir, { schedule: { rounds: '0 0 1 1 *', compare: 'off' } });
    daemon.start();
    await daemon.untilReadings(4, 'buffered');
    await daemon.untilReadings(3, 'direct');
    expect(await daemon.command(['run'])).toMatchObject({
      status: 1,
      stderr: expect.stringContaining('already running'),
    });
    expect((await daemon.readings()).filter(({ mode }) => ROUND_MODES.includes(mode))).toHaveLength(7);
    expect(await statusCode(`${daemon.url}/healthz`)).toBe(200);
    expect(await statusCode(`${daemon.url}/api/v1/status`, { host: 'rebound.example' })).toBe(403);
    await expect
      .poll(() => daemon.command(['status', '--check']))
      .toMatchObject({ status: 3, stdout: expect.stringContaining('still learning') });

    await daemon.kill();
    expect(await daemon.command(['status', '--check'])).toMatchObject({
      status: 2,
      stdout: expect.stringContaining('not running'),
    });
    expect((await daemon.command(['status'])).stdout).toMatch(
      /learning, for about [\d.]+ \w+ more.*aging-1.*not running/s,
    );
    expect((await ssdwatch(['run', '--for', '1s', '--config', daemon.config])).status).toBe(0);
    expect((await daemon.command(['run', '/nowhere'])).status).toBe(2);
    const roles = (await daemon.storedStatus()).files.map(({ role }) => role);
    expect(roles.filter((role) => ['aging', 'control'].includes(role))).toEqual(['aging', 'aging', 'control']);
  });

  test('that is stopped before it has found its files leaves the stored status of them as it was', async () => {
    const drive = lab();
    const daemon = await daemonOn(drive.dir);
    daemon.start();
    await daemon.untilRead(drive.dir);
    await daemon.stop();
    const { files } = await daemon.storedStatus();
    // Reading its token from a pipe holds the daemon between opening the store and looking at the folder.
    const pipe = `${daemon.home}/token`;
    run('mkfifo', pipe);
    daemon.settings.http.token_file = pipe;
    daemon.save();
    const { child, ended } = daemon.start();
    const token = await open(pipe, 'w');
    child.kill('SIGTERM');
    await token.write('open sesame');
    await token.close();
    expect((await ended).status).toBe(0);
    delete daemon.settings.http.token_file;
    daemon.save();
    expect(files).not.toEqual([]);
    expect((await daemon.storedStatus()).files).toEqual(files);
  });

  test('with a token, serves only those who bring it', async () => {
    const daemon = await daemonOn(lab().dir);
    daemon.settings.http.token_file = scratchFile('open sesame\n');
    daemon.save();
    daemon.start();
    await expect.poll(async () => (await fetch(`${daemon.url}/healthz`)).status).toBe(401);
    const asking = (authorization) => statusCode(`${daemon.url}/healthz`, { authorization, host: 'storage-7' });
    expect(await asking('Bearer open')).toBe(401);
    expect(await asking('Bearer open sesame')).toBe(200);
    expect(await asking(`Basic ${btoa('any:open sesame')}`)).toBe(200);
  });
});
