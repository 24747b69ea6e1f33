import { expect, test } from 'vitest';
import { conclusionOf } from '../../dist/outputs/conclusion.js';
import { AGING, DAY } from '../simulator/histories.js';

const KEPT = AGING.map((name) => `/srv/ssdwatch/${name}`);
const AGES_MS = new Map(KEPT.map((file) => [file, 40 * DAY]));
const slow = (files, keys) =>
  files.map((file) => ({
    ...{ kind: 'permanent', status: 'active', file, modes: [], loss: 0.667 },
    ...{ latency_ratio: 3, age_at_onset_s: 12 * 86_400, ...keys },
  }));

test.each([
  ['all old files', slow(KEPT), 'Data older than 12 days has lost up to two thirds of its speed in single requests.'],
  ['one file among its peers', slow([KEPT[0]]), '1 of 6 files has lost two thirds of its speed in single requests.'],
  [
    'two files among their peers',
    slow(KEPT.slice(4)),
    '2 of 6 files have lost up to two thirds of their speed in single requests.',
  ],
  [
    'findings from before there were comparisons',
    slow(KEPT, { latency_ratio: undefined, modes: ['buffered'], loss: 0.13, age_at_onset_s: null }),
    '6 of 6 files have lost up to 13% of their speed in whole-file reads.',
  ],
  [
    'a file, and the ranges that it lies in',
    [...slow([KEPT[0]]), ...slow([undefined], { ranges: [], loss: 0.5 })],
    '1 of 6 files has lost two thirds of its speed in single requests.',
  ],
  ['a failed read', [...slow(KEPT), { kind: 'unreadable', status: 'active', loss: 1, summary: 'EIO.' }], 'EIO.'],
  [
    'files that have left the SLC cache',
    slow(KEPT, { severity: 'info', latency_ratio: 1.3 }),
    'A harmless trait of this drive: single requests take up to 1.3 times as long once data has left its SLC cache, after about 12 days.',
  ],
  [
    'findings that are recovering',
    slow(KEPT, { recovering: true }),
    'The drive is recovering: its latest readings are good again.',
  ],
  ['resolved findings', slow(KEPT, { status: 'resolved' }), undefined],
])('the conclusion from %s', (_name, findings, headline) => {
  expect(conclusionOf(findings, AGES_MS)?.headline).toBe(headline);
});

test.each([
  [true, 'Single requests take 1.33 times as long as they should.'],
  [false, undefined],
])(
  'it gives the loss of whole files, and the ratio of single requests only if that was measured: %s',
  (compared, detail) => {
    expect(
      conclusionOf(slow([KEPT[0]], { latency_ratio: 1.33, compared, loss: 0.13, modes: ['buffered'] }), AGES_MS),
    ).toEqual({
      headline: '1 of 6 files has lost 13% of its speed in whole-file reads.',
      detail,
    });
  },
);
