import { statfsSync } from 'node:fs';
import { answerParent } from '../host/helper.js';
import { MIB } from '../model/units.js';
import { TRIAL_REQUEST_NOTE } from '../outputs/alerts/notes.js';
import { STORE_TOPIC } from '../outputs/problems.js';
import { type Status, storedStatus } from '../outputs/status.js';
import { isDaemonRunning } from '../store/daemon-lock.js';
import { askRefreshState } from '../store/refresh/state.js';
import { Store } from '../store/store.js';
import type { StateRequest } from './state-requests.js';

// The entry point of the process in which `state-requests.ts` accesses the state folder.

function readStatus(stateDir: string): Status {
  const store = Store.forReading(stateDir);
  const status = storedStatus(store, isDaemonRunning(stateDir));
  store?.close();
  status.refreshes = askRefreshState(stateDir, ({ passes }) => passes.progress(Date.now())) ?? [];
  // A daemon cannot record that its disk is full, so the free space is checked here.
  const disk = store && statfsSync(stateDir);
  if (disk && disk.bavail * disk.bsize < MIB) {
    status.health.problems.unshift(`${STORE_TOPIC.name}: its disk is full, so new readings may not be stored`);
  }
  return status;
}

/** False if no daemon runs. */
function requestTrial(stateDir: string, requestedMs: number): boolean {
  if (!isDaemonRunning(stateDir)) return false;
  const store = Store.forWriting(stateDir);
  try {
    store.setNote(TRIAL_REQUEST_NOTE, requestedMs);
    return true;
  } finally {
    store.close();
  }
}

answerParent((request: StateRequest) =>
  request.kind === 'status' ? readStatus(request.stateDir) : requestTrial(request.stateDir, request.requestedMs),
);
