import { expect, test } from 'vitest';
import { influxCursorNote } from '../../dist/outputs/influx/follower.js';
import { retentionStep } from '../../dist/store/retention.js';
import { Store } from '../../dist/store/store.js';
import { DAY, HOUR, START } from '../simulator/histories.js';
import { scratch } from '../support/scratch.js';

const rulesOf = (influxdb, thinAfter) => ({
  cursorNote: influxdb && influxCursorNote(influxdb),
  thinAfterMs: thinAfter === 'never' ? undefined : thinAfter,
});
const TICKS = (40 * DAY) / 20_000;
const NOW = START + 40 * DAY;

/** Forty days of pulses. The first reading of each hour is a round's, and the second a pulse that failed. */
function fortyDays() {
  const store = Store.forWriting(scratch());
  store.transaction(() => {
    for (let tick = 0; tick < TICKS; tick++) {
      const figures =
        tick % 180 === 1 ? { error: 'EIO' } : { throughput_mb_per_s: tick % 2 ? 100 : 300, latency_p99_us: tick % 180 };
      store.readings.add({
        time: START + tick * 20_000,
        drive: 'ssd',
        file: 'f',
        mode: tick % 180 ? 'pulse' : 'direct',
        ...figures,
      });
    }
  });
  const rollUp = (influxdb, nowMs, thin_after = 'never') => {
    while (retentionStep(store, rulesOf(influxdb, thin_after), nowMs));
    return [...store.readings.pagesAfter(0)].flat().map(({ reading }) => reading);
  };
  return { store, rollUp };
}

const oldestPulse = (readings) => readings.find(({ mode, error }) => mode === 'pulse' && !error).time;

test('pulses older than 30 days become hourly summaries, but not before InfluxDB has them', () => {
  const { store, rollUp } = fortyDays();
  const influx = { url: 'http://127.0.0.1:1' };
  expect(rollUp(influx, NOW)).toHaveLength(TICKS);
  store.setNote(influxCursorNote(influx), { reading: 180 * 24 });
  expect(oldestPulse(rollUp(influx, NOW))).toBe(START + DAY + 40_000);

  const left = rollUp(undefined, NOW);
  expect(oldestPulse(left)).toBe(START + 10 * DAY + 40_000);
  expect(left.filter(({ mode, error }) => mode === 'direct' || error)).toHaveLength(2 * 40 * 24);
  const hours = [...store.rollups.matching({})];
  const summary = {
    readings: 178,
    throughput_mean_mb_per_s: 200,
    throughput_min_mb_per_s: 100,
    latency_p99_max_us: 179,
  };
  expect(hours).toMatchObject(Array(240).fill(summary));
  expect(Date.parse(hours[239].time)).toBe(START + 239 * HOUR);
});

test('a clock that jumps years ahead leaves the latest readings whole', () => {
  expect(fortyDays().rollUp(undefined, NOW + 4000 * DAY).length).toBeGreaterThanOrEqual(100_000);
});

test("thinning keeps a file's first comparison of a day and round of a week, failed reads, and the days around a finding", () => {
  const store = Store.temporary();
  const add = (time, rest) => store.readings.add({ time, drive: 'ssd', file: 'f', throughput_mb_per_s: 1, ...rest });
  const [first, turning, nowMs] = [Date.UTC(2026, 0, 1), Date.UTC(2026, 0, 20), Date.UTC(2026, 0, 1) + 118 * DAY];
  store.transaction(() => {
    for (let time = first; time < first + 35 * DAY; time += HOUR)
      for (const mode of ['paired', 'direct']) add(time, { mode, ...(time === first + 5 * HOUR && { error: 'EIO' }) });
    for (let at = 0; at < 100_000; at++) add(nowMs, { mode: 'pulse' });
  });
  const onset = new Date(turning).toISOString();
  store.findings.save(
    [{ id: 'f', kind: 'permanent', drive: 'ssd', status: 'active', onset, detected_at: onset }],
    [],
    0,
  );
  const left = (thin_after, influxdb) => {
    while (retentionStep(store, rulesOf(influxdb, thin_after), nowMs));
    return ['paired', 'direct'].map((mode) => store.readings.matching({ mode }).map(({ reading }) => reading.time));
  };
  const [all] = left('never');
  expect([all.length, left(90 * DAY, { url: 'http://127.0.0.1:1' })]).toEqual([35 * 24, [all, all]]);
  const stays = (every) => (time) =>
    time % every === 0 || time === first + 5 * HOUR || Math.abs(time - turning) <= DAY || time >= nowMs - 90 * DAY;
  expect(left(90 * DAY)).toEqual([all.filter(stays(DAY)), all.filter(stays(7 * DAY))]);
});
