import { readFileSync } from 'node:fs';
import { gunzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { ROOT, ssdwatch, ssdwatchJson } from '../support/cli.js';
import { scratch, scratchFile } from '../support/scratch.js';

const series = (name) =>
  scratchFile(gunzipSync(readFileSync(`${ROOT}test/fixtures/series/${name}.csv.gz`)), 'series.csv');

test('baselines that were learned under load neither hold a cured finding open nor raise another', async () => {
  const path = series('cured-after-a-noisy-start');
  const { findings } = await ssdwatchJson(['analyze', path]);
  expect(findings).toMatchObject([
    { kind: 'permanent', file: '/srv/data1/ssdwatch/aging-2', severity: 'warning', status: 'resolved' },
  ]);
  const comparisonsToClear = readFileSync(path, 'utf8')
    .split('\n')
    .filter((line) => line.includes('aging-2,paired'))
    .map((line) => Date.parse(line.split(',')[0]))
    .filter((time) => time > Date.parse('2026-12-25T02:36:10Z') && time <= Date.parse(findings[0].resolved_at));
  expect(comparisonsToClear.length).toSatisfy((count) => count > 0 && count <= 6);
});

test('files that were slow when first seen are sized against healthy data, and each figure has one meaning', async () => {
  const path = series('slow-when-first-seen');
  const { findings } = await ssdwatchJson(['analyze', path]);
  expect(findings).toMatchObject(
    ['user-0', 'user-1'].map((file) => ({
      file,
      severity: 'warning',
      onset_known: false,
      loss: expect.closeTo(0.6, 1),
    })),
  );
  for (const { loss, before_mb_per_s: before, after_mb_per_s: after } of findings)
    expect(1 - after / before).toBeCloseTo(loss, 2);

  const out = `${scratch()}/report.html`;
  await ssdwatch(['report', '--series', path, '--out', out]);
  const percent = Math.round(100 * Math.max(...findings.map(({ loss }) => loss)));
  expect(readFileSync(out, 'utf8')).toMatch(
    new RegExp(`lost up to ${percent}% of their speed in whole-file reads.*Combined worst case: ${percent}%`, 's'),
  );
});
