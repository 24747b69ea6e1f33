import { readdirSync, readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { ROOT, ssdwatch } from '../support/cli.js';
import { fixtureOf, RELEASES, recordedSurface } from './fixture.js';
import { commandsOf, exportsOf, jsonKeys, missing } from './names.js';
import { observeTools } from './observe-tools.js';

const recorded = (part) => RELEASES.flatMap((release) => recordedSurface(release)[part]);
const settings = RELEASES.flatMap((release) =>
  readdirSync(`${fixtureOf(release)}/settings`).map((name) => [release, name]),
);

test('every released command and flag is there', async () => {
  expect(missing(recorded('commands'), await commandsOf(ROOT))).toEqual([]);
});

test('the package exports what it did', async () => {
  expect(missing(recorded('exports'), await exportsOf(ROOT))).toEqual([]);
});

test.each(settings)('the settings of release %i in %s are accepted', async (release, name) => {
  expect(await ssdwatch(['export', '--config', `${fixtureOf(release)}/settings/${name}`])).toMatchObject({ status: 0 });
});

test('the commands that take no store print every released JSON key', async () => {
  expect(missing(recorded('tool_keys'), jsonKeys(await observeTools(ROOT, RELEASES.at(-1))))).toEqual([]);
});

// No run can be counted on to show these, so the package is searched for them.
test('the metrics that need a sensor or SMART data are still in the package', () => {
  const files = readdirSync(`${ROOT}dist`, { recursive: true }).filter((file) => file.endsWith('.js'));
  const words = files.flatMap((file) => readFileSync(`${ROOT}dist/${file}`, 'utf8').match(/ssdwatch_\w+/g) ?? []);
  const names = ['temperature_celsius', 'wear_ratio', 'media_errors_total'].map((name) => `ssdwatch_drive_${name}`);
  expect(missing(names, words)).toEqual([]);
});
