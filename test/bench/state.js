// The store of one simulated drive-year at the default schedule, and the daemon's start-up as the history grows.
import { statSync } from 'node:fs';
import { Detectors } from '../../dist/detect/detectors.js';
import { retentionStep } from '../../dist/store/retention.js';
import { databasePath, Store } from '../../dist/store/store.js';
import { DAY, START } from '../simulator/histories.js';
import { randomFrom } from '../simulator/random.js';
import { recorderOn } from '../support/history.js';
import { benchmark } from './measure.js';
import { readingsAt } from './sample-readings.js';

const TICKS_PER_DAY = DAY / 20_000;

await benchmark(async (dir) => {
  const [random, rows] = [randomFrom(1), []];
  let day = 0;
  for (const days of [7, 30, 120, 365]) {
    const [daemon, store] = [await recorderOn(dir), Store.forWriting(dir)];
    const subject = { host: 'h', drive: 'ssd', model: 'M' };
    for (; day < days; day++) {
      const ticks = Array.from({ length: TICKS_PER_DAY }, (_, at) => day * TICKS_PER_DAY + at);
      await daemon.record(ticks.flatMap((tick) => [...readingsAt(tick, START, subject, random)]));
      while (retentionStep(store, {}, START + (day + 1) * DAY));
    }
    store.close();
    await daemon.close();
    const timeStart = async () => {
      const startMs = performance.now();
      const started = await recorderOn(dir);
      const doneMs = performance.now();
      await started.close();
      return [started.readyMs - startMs, doneMs - startMs].map(Math.round);
    };
    const [openMs] = await timeStart();
    const reopened = Store.forWriting(dir);
    reopened.setCheckpoint({ readingId: 0, state: new Detectors().state });
    const [readyMs, rebuiltMs] = await timeStart();
    rows.push({
      days,
      readings: reopened.readings.lastId(),
      MB: Math.round(statSync(databasePath(dir)).size / 1e6),
      'start-up ms': openMs,
      'with a rebuild': readyMs,
      'rebuilt after ms': rebuiltMs,
    });
    reopened.closeAtRest();
  }
  console.table(rows);
});
