import { readFileSync } from 'node:fs';
import { expect, onTestFinished } from 'vitest';
import { runOrThrow, start } from '../support/cli.js';
import { daemonOn, USUAL_TOOLS } from '../support/daemon.js';
import { scratch } from '../support/scratch.js';

const MODES = ['buffered', 'direct', 'pulse'];

/** Puts an installed ssdwatch to work, which takes both of its addons and the page's files. */
export async function expectReadingsAndReport(command) {
  const daemon = await daemonOn(scratch(), { ...USUAL_TOOLS, schedule: { pulse: '200ms' } });
  const running = start(command, ['run', '--config', daemon.config], { cwd: daemon.home });
  onTestFinished(() => running.stop());
  await daemon.untilReadings(1, ...MODES);
  expect(await running.stop()).toMatchObject({ status: 0 });
  const { readings } = JSON.parse(
    await runOrThrow(command, ['export', '--json', '--config', daemon.config], { cwd: daemon.home }),
  );
  expect(readings.map(({ mode }) => mode)).toEqual(expect.arrayContaining(MODES));
  await runOrThrow(command, ['report', '--out', 'report.html', '--config', daemon.config], { cwd: daemon.home });
  expect(readFileSync(`${daemon.home}/report.html`, 'utf8')).toMatch(/--series-0.*uPlot/s);
}
