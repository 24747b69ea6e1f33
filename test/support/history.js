import { Recorder } from '../../dist/daemon/recorder.js';
import { Detectors } from '../../dist/detect/detectors.js';
import { LiveStore } from '../../dist/store/live-store.js';
import { asStored } from '../../dist/store/readings.js';
import { Store } from '../../dist/store/store.js';

export const QUIET = { debug() {}, info() {}, warn() {} };

/** Fills a new store as a daemon that took these readings would have. */
export function storeHistory(stateDir, readings) {
  const [store, detectors] = [Store.forWriting(stateDir), new Detectors(undefined, true)];
  const saveNews = () => {
    const { findings, episodes } = detectors.takeNews();
    store.findings.save(findings, episodes, Date.now());
  };
  store.transaction(() => {
    for (const reading of readings) {
      const complete = asStored({ ...reading, ...detectors.figuresFor(reading) });
      store.readings.add(complete);
      detectors.observe(complete);
      saveNews();
    }
    detectors.conclude();
    saveNews();
    store.setCheckpoint({ readingId: store.readings.lastId(), state: detectors.state });
  });
  return store;
}

/** The daemon's own store and recorder, once the stored readings have been replayed. */
export async function recorderOn(stateDir) {
  const store = new LiveStore(stateDir);
  await store.open(new AbortController().signal);
  const recorder = new Recorder(store, QUIET);
  await recorder.start();
  const readyMs = performance.now();
  await recorder.untilReplayed();
  return {
    store,
    recorder,
    readyMs,
    async record(readings) {
      for (const [at, reading] of readings.entries()) {
        recorder.record(reading);
        if (at % 5000 === 4999) await store.flush();
      }
      await store.flush();
    },
    close() {
      recorder.close();
      return store.close();
    },
  };
}
