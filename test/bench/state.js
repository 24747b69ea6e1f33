// The store of one simulated drive-year at the default schedule, and the daemon's start-up as the history grows.
import { statSync } from 'node:fs';
import { Recorder } from '../../dist/daemon/recorder.js';
import { retentionStep } from '../../dist/daemon/upkeep/retention.js';
import { Detectors } from '../../dist/detect/detectors.js';
import { Problems } from '../../dist/outputs/problems.js';
import { databasePath, Store } from '../../dist/store/store.js';
import { DAY, START } from '../simulator/histories.js';
import { randomFrom } from '../simulator/random.js';
import { QUIET } from '../support/history.js';
import { benchmark } from './measure.js';
import { readingsAt } from './sample-readings.js';

const TICKS_PER_DAY = DAY / 20_000;

await benchmark(async (dir) => {
  const [random, rows] = [randomFrom(1), []];
  let day = 0;
  for (const days of [7, 30, 120, 365]) {
    const store = Store.forWriting(dir);
    const recorder = new Recorder(store, new Problems(console), QUIET);
    for (; day < days; day++) {
      store.transaction(() => {
        for (let tick = day * TICKS_PER_DAY; tick < (day + 1) * TICKS_PER_DAY; tick++) {
          for (const reading of readingsAt(tick, START, { host: 'h', drive: 'ssd', model: 'M' }, random))
            recorder.record(reading);
        }
      });
      while (retentionStep(store, { history: { thin_after: 'never' } }, START + (day + 1) * DAY));
    }
    recorder.close();
    store.closeAtRest();
    const startMs = performance.now();
    const reopened = Store.forWriting(dir);
    new Recorder(reopened, new Problems(console), QUIET);
    const openMs = Math.round(performance.now() - startMs);
    const rebuildStartMs = performance.now();
    reopened.setCheckpoint({ readingId: 0, state: new Detectors().state });
    const rebuilding = new Recorder(reopened, new Problems(console), QUIET);
    const readyMs = Math.round(performance.now() - rebuildStartMs);
    await rebuilding.rebuild();
    rebuilding.close();
    rows.push({
      days,
      readings: reopened.readings.lastId(),
      MB: Math.round(statSync(databasePath(dir)).size / 1e6),
      'start-up ms': openMs,
      'with a rebuild': readyMs,
      'rebuilt after ms': Math.round(performance.now() - rebuildStartMs),
    });
    reopened.closeAtRest();
  }
  console.table(rows);
});
