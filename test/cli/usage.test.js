import { existsSync } from 'node:fs';
import { expect, test } from 'vitest';
import { ssdwatch, ssdwatchJson } from '../support/cli.js';
import { scratch, scratchFile } from '../support/scratch.js';

const settings = (more = '') => [
  '--config',
  scratchFile(`state_dir = "${scratch()}/state"\n[http]\nlisten = "off"\n${more}`),
];

test.each([
  'run',
  'status',
  'doctor',
  'probe',
  'trace',
  'analyze',
  'export',
  'report',
  'scan',
  'diagnose',
  'study aging',
  'study allocation',
  'study create',
  'study hedging',
])('%s has help with an example', async (command) => {
  const { status, stdout } = await ssdwatch([...command.split(' '), '--help']);
  expect([status, stdout]).toEqual([0, expect.stringContaining(`Example:\n  ssdwatch ${command}`)]);
});

test.each([
  [['statos'], 'Did you mean status'],
  [['run'], 'nothing to watch'],
  [['run', '/dev/shm'], 'tmpfs'],
  [['run', '/nowhere/at/all'], '/nowhere/at/all: no such file or folder'],
  [['run', '/etc/passwd'], 'not a folder'],
  [['run', '/dev/shm', '--for', 'long'], '--for takes a duration'],
  [['probe', '/etc/passwd'], 'smaller than 1 MiB'],
  [['probe', '/etc'], 'not a regular file'],
])('%j exits with 2', async (args, cause) => {
  expect(await ssdwatch([...args, ...settings()])).toEqual({
    status: 2,
    stdout: '',
    stderr: expect.stringContaining(cause),
  });
});

test('bad settings exit with 2, but with 3 for a Nagios check', async () => {
  const bad = settings('lisen = 1');
  expect(await ssdwatch(['status', ...bad])).toMatchObject({
    status: 2,
    stderr: expect.stringMatching(/input: line 4: .*listen\?/),
  });
  expect(await ssdwatch(['status', '--check', ...bad])).toMatchObject({
    status: 3,
    stdout: expect.stringContaining('UNKNOWN'),
  });
  expect((await ssdwatch(['status', '--check', '--bogus'])).status).toBe(3);
});

test('before the first run, nothing reads as healthy', async () => {
  expect(await ssdwatchJson(['status', ...settings()])).toMatchObject({
    drives: [],
    files: [],
    findings: [],
    health: { running: false },
  });
  expect((await ssdwatch(['status', '--check', ...settings()])).status).toBe(3);
  expect(await ssdwatchJson(['export', ...settings()])).toEqual({ readings: [], rollups: [] });
});

test('doctor gives a remedy for each thing that does not work, and writes nothing', async () => {
  const dir = scratch();
  const { checks } = await ssdwatchJson([
    'doctor',
    dir,
    '/dev/shm',
    ...settings('[influxdb]\nurl = "http://127.0.0.1:1"'),
  ]);
  expect(checks.filter(({ status }) => status === 'failed').map(({ subject }) => subject)).toEqual(
    expect.arrayContaining(['/dev/shm', 'InfluxDB']),
  );
  expect(checks.filter(({ status, remedy }) => status !== 'ok' && !remedy)).toEqual([]);
  expect(checks.map(({ detail }) => detail)).toContainEqual(
    expect.stringMatching(/reads 27.8 GiB a day .* writes 862 MiB a week.* after stalls 5.4 GiB a day/),
  );
  expect(existsSync(`${dir}/ssdwatch`)).toBe(false);
});
