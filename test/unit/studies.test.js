import { readdirSync, readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { seededRandom } from '../../dist/stats/random.js';
import { analyse } from '../../dist/studies/allocation/allocation.js';
import { FACTORS, latinHypercube } from '../../dist/studies/allocation/factors.js';
import { separate } from '../../dist/studies/create/create.js';
import { randomFrom } from '../simulator/random.js';
import { ROOT } from '../support/cli.js';

test('a plan has each level of each of the twelve factors equally often, and depends on its seed alone', () => {
  const plan = latinHypercube(3360, seededRandom(7));
  expect(Object.keys(FACTORS)).toHaveLength(12);
  for (const [name, levels] of Object.entries(FACTORS)) {
    const counts = levels.map((level) => plan.filter((treatment) => treatment[name] === level).length);
    expect(new Set(counts), name).toEqual(new Set([3360 / levels.length]));
  }
  expect(latinHypercube(3360, seededRandom(7))).toEqual(plan);
  expect(latinHypercube(3360, seededRandom(8))).not.toEqual(plan);
});

test('the factors that spread a file are found, and one with many levels gains nothing by chance', () => {
  const runs = latinHypercube(400, seededRandom(1)).map((levels) => ({
    levels,
    d_span_bytes: levels.DiskSize === 2 ** 36 && levels.FileCount === 2 ? 1e10 : 1e5,
  }));
  const [disk, count, ...others] = analyse(runs).factors;
  expect(disk).toMatchObject({
    name: 'DiskSize',
    sensitivity: expect.closeTo(0.46, 0.6),
    tail_levels: [{ level: 2 ** 36 }],
  });
  expect(count).toMatchObject({ name: 'FileCount', tail_levels: [{ level: 2 }] });
  expect(Math.max(...others.map(({ sensitivity }) => sensitivity))).toBeLessThan(0.05);
  const few = runs.slice(0, 12).map((run, at) => ({ ...run, d_span_bytes: at ? 1e5 : 1e10 }));
  expect(analyse(few).factors[0].sensitivity).toBeLessThan(0.1);
  expect(
    analyse(runs.map((run) => ({ ...run, d_span_bytes: 1 }))).factors.map(({ sensitivity }) => sensitivity),
  ).toEqual(Array(12).fill(0));
});

test('a creation that is always slow is told from stalls and from a drifting pace', () => {
  const random = randomFrom(1);
  const runs = Array.from({ length: 10 }, () =>
    Array.from(
      { length: 1024 },
      (_, number) =>
        (20 + number / 10) * (number % 64 === 61 ? 2.2 : 1) * (random.chance(0.05) ? 30 : Math.exp(random.normal(0.1))),
    ),
  );
  expect(separate(runs).structural).toEqual(Array.from({ length: 16 }, (_, chunk) => 61 + 64 * chunk));
});

test('nothing but their own command loads the four studies', () => {
  const importers = readdirSync(`${ROOT}src`, { recursive: true })
    .filter((file) => file.endsWith('.ts') && !/^studies\/(aging|allocation|create|hedging)/.test(file))
    .filter((file) => /\/(aging|allocation|create|hedging)\/\w+\.js'/.test(readFileSync(`${ROOT}src/${file}`, 'utf8')));
  expect(importers.sort()).toEqual(['cli/study.ts', 'index.ts']);
});
