import { Recorder } from '../../dist/daemon/recorder.js';
import { Problems } from '../../dist/outputs/problems.js';
import { Store } from '../../dist/store/store.js';

export const QUIET = { debug() {}, info() {}, warn() {} };

/** Puts readings through the daemon's own recorder, as if it had taken them. */
export function storeHistory(stateDir, readings) {
  const store = Store.forWriting(stateDir);
  const problems = new Problems(QUIET);
  const recorder = new Recorder(store, problems, QUIET);
  store.transaction(() => {
    for (const reading of readings) recorder.record(reading);
  });
  recorder.close();
  if (problems.list().length > 0) throw new Error(problems.list()[0]);
  return store;
}
