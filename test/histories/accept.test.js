import { describe, expect, test } from 'vitest';
import { Detectors } from '../../dist/detect/detectors.js';
import { Store } from '../../dist/store/store.js';
import { comparisons } from '../simulator/comparisons.js';
import { DAY, START } from '../simulator/histories.js';
import { randomFrom } from '../simulator/random.js';
import { SCENARIOS } from '../simulator/score.js';
import { recorderOn } from '../support/history.js';
import { scratch } from '../support/scratch.js';

/** Records a history, and accepts all that is active on `day`. With `rebuilds`, the detectors then lose their state. */
async function acceptOn(day, readings, rebuilds = false) {
  const dir = scratch();
  let daemon = await recorderOn(dir);
  const at = readings.findIndex(({ time }) => time >= START + day * DAY);
  await daemon.record(readings.slice(0, at));
  daemon.recorder.conclude();
  await daemon.store.flush();
  const store = Store.forWriting(dir);
  const accepted = store.findings.active().map((finding) => store.accept(finding, START + day * DAY));
  await daemon.store.flush();
  await daemon.record(readings.slice(at, at + 300));
  if (rebuilds) {
    await daemon.close();
    store.setCheckpoint({ readingId: 0, state: new Detectors().state });
    daemon = await recorderOn(dir);
  }
  await daemon.record(readings.slice(at + 300));
  const all = store.findings.matching({});
  await daemon.close();
  store.close();
  expect(all.slice(0, accepted.length)).toEqual(accepted);
  return { accepted, later: all.slice(accepted.length) };
}

const history = (slower) => comparisons(randomFrom(1), { days: 23, slower });
const from = (day, t, factor) => (t > day * DAY ? factor : 1);
const onsetDay = ({ onset }) => Math.round((Date.parse(onset) - START) / DAY);

describe.each([false, true])('with a rebuild: %s', (rebuilds) => {
  test('a slower slot is the new normal, and aging is found after it', async () => {
    const slower = ({ t, file }) => from(6, t, 2) * (file === 'aging-2' ? from(20, t, 1.4) : 1);
    const { accepted, later } = await acceptOn(9, history(slower), rebuilds);
    expect(accepted).toMatchObject([{ kind: 'drive-wide', status: 'resolved', resolution: 'accepted' }]);
    expect(later).toMatchObject([{ kind: 'permanent', file: 'aging-2', latency_ratio: expect.closeTo(1.4, 0.5) }]);
  });

  test('a further loss of the whole drive is found', async () => {
    const { later } = await acceptOn(
      9,
      history(({ t }) => from(6, t, 2) * from(20, t, 2)),
      rebuilds,
    );
    expect(later.map((finding) => [finding.kind, onsetDay(finding)])).toEqual([['drive-wide', 20]]);
  });

  test.each([
    ['one file', (file) => file === 'aging-2', 1],
    ['all old files', (file) => file.startsWith('aging'), 6],
  ])('%s: only a further loss is found, and is measured from there', async (_name, isSlow, count) => {
    const slower = ({ t, file }) => (isSlow(file) ? from(6, t, 2.5) : 1) * (file === 'aging-2' ? from(20, t, 1.5) : 1);
    const { accepted, later } = await acceptOn(9, history(slower), rebuilds);
    expect(accepted).toHaveLength(count);
    expect(later.map((finding) => [finding.file, onsetDay(finding)])).toEqual([['aging-2', 20]]);
    expect(later[0].latency_ratio).toBeCloseTo(1.5, 0.5);
  });
});

test('an accepted file that recovers is held to its healthy speed again', async () => {
  const slower = ({ t, file }) => (file === 'aging-2' && t > 6 * DAY && (t < 12 * DAY || t > 20 * DAY) ? 2 : 1);
  const { later } = await acceptOn(9, history(slower));
  expect(later.map((finding) => [finding.file, onsetDay(finding)])).toEqual([['aging-2', 20]]);
});

test.each([
  ['episodes by the clock', 'temporal'],
  ['one slow drive on an idle host', 'slow-drive'],
])('%s: once accepted, it is not raised again as it is', async (name, kind) => {
  const { readings } = SCENARIOS[name](randomFrom(1));
  const { accepted, later } = await acceptOn((0.8 * (readings.at(-1).time - START)) / DAY, readings);
  expect([accepted.map((finding) => finding.kind), later]).toEqual([[kind], []]);
});

test('a file that was slow when first seen, is accepted and then refreshed, raises nothing', async () => {
  const slower = ({ t, file }) => (file === 'aging-2' && t < 1.1 * DAY ? 5 : 1);
  const readings = comparisons(randomFrom(1), { days: 4, slower, role: 'tracked', written: () => -200 * DAY });
  const { accepted, later } = await acceptOn(1, readings);
  expect([accepted.length, later]).toEqual([1, []]);
});
