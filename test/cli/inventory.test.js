import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { hostname, release, totalmem } from 'node:os';
import { expect, test } from 'vitest';
import { ssdwatch, ssdwatchJson } from '../support/cli.js';
import { scratch, scratchFile } from '../support/scratch.js';

const doctor = () => ['doctor', '--config', scratchFile(`state_dir = "${scratch()}"`)];

/** Options under which these shell scripts stand in for the host's tools. */
function withTools(scripts) {
  const dir = scratch();
  for (const [name, script] of Object.entries(scripts)) {
    writeFileSync(`${dir}/${name}`, `#!/bin/sh\n${script}\n`, { mode: 0o755 });
  }
  return { env: { ...process.env, PATH: `${dir}:${process.env.PATH}` } };
}

test('doctor describes the host, with no serial number and no question to a disk', async () => {
  const asked = `${scratch()}/asked`;
  const options = withTools({
    dmidecode: "printf 'Manufacturer: Acme\\nProduct Name: R1\\nSerial Number: secret-1\\nUUID: secret-2\\n'",
    ...Object.fromEntries(['smartctl', 'lsblk', 'tune2fs'].map((name) => [name, `touch ${asked}`])),
  });
  const { inventory } = await ssdwatchJson(doctor(), options);
  expect(inventory).toMatchObject({
    host: hostname(),
    system: { manufacturer: 'Acme' },
    cpu: { threads: expect.any(Number) },
    memory: { total_bytes: totalmem() },
    os: { kernel: release() },
  });
  expect(JSON.stringify(inventory)).not.toContain('secret');
  expect((await ssdwatch(doctor(), options)).stdout).toMatch(/System +Acme.*\n +CPU .*\n +Memory .*iB\n +OS .*Linux/);
  expect(existsSync(asked)).toBe(false);
});

test('a tool that hangs costs the hardware, and not the command', async () => {
  // It ends once nobody reads it.
  const { inventory } = await ssdwatchJson(doctor(), withTools({ lscpu: 'while echo; do sleep 0.2; done' }));
  expect(inventory).toMatchObject({ cpu: null, os: { kernel: release() } });
});

test.each([
  ['this host', hostname(), true],
  ['another host', 'elsewhere', false],
  ['no named host', '', false],
])('a report on a series from %s', async (_, host, isShown) => {
  const series = scratchFile(
    `time,host,drive,file,mode,throughput_mb_per_s\n2026-01-01T00:00:00Z,${host},a,/a,direct,500\n`,
  );
  const out = `${scratch()}/report.html`;
  const { inventory } = await ssdwatchJson(['report', '--series', series, '--out', out]);
  expect(inventory !== null).toBe(isShown);
  expect(readFileSync(out, 'utf8').includes('<dt>CPU</dt>')).toBe(isShown);
});
