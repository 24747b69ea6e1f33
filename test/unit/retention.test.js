import { expect, test } from 'vitest';
import { rollUpStep } from '../../src/daemon/upkeep/roll-ups.js';
import { influxCursorNote } from '../../src/outputs/influx/follower.js';
import { Store } from '../../src/store/store.js';
import { DAY, HOUR, START } from '../simulator/histories.js';
import { scratch } from '../support/scratch.js';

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
  const rollUp = (influx, nowMs) => {
    while (rollUpStep(store, influx, nowMs));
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
  const hours = [...store.rollups.all()];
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
