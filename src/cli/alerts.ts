import { setTimeout as sleep } from 'node:timers/promises';
import { loadSettings } from '../config/load.js';
import type { Settings } from '../config/settings.js';
import { printable } from '../formats/text.js';
import { InputError } from '../model/errors.js';
import { SECOND_MS } from '../model/units.js';
import { sendTrial } from '../outputs/alerts/alerter.js';
import { type Destination, destinationsOf } from '../outputs/alerts/destinations.js';
import * as notes from '../outputs/alerts/notes.js';
import { storedStatus } from '../outputs/status.js';
import { Store } from '../store/store.js';
import { interruption } from './interruption.js';
import { coloured, printResult, type SettingsOptions } from './output.js';
import { askStateFolder, unstoredStatus } from './state-requests.js';
import { activeFinding } from './stored.js';

/** The daemon may be backing off for 30 s, and then wait as long for the receiver. */
const TRIAL_WAIT_MS = 75 * SECOND_MS;
const DISK_WAIT_MS = 10 * SECOND_MS;
/** Time for a daemon that has just started to say which destinations it has. */
const START_UP_MS = 3 * SECOND_MS;

/**
 * Sends the test through the daemon if one is running, since real alerts depend on its settings, sandbox and
 * environment.
 */
export async function testAlerts(options: SettingsOptions): Promise<number> {
  const settings = loadSettings(options.config);
  const destinations = destinationsOf(settings);
  if (destinations.length === 0) throw new InputError('there is nowhere to send alerts; add [[alert]] to the settings');
  const [requestedMs, signal] = [Date.now(), interruption()];
  const store = await askDaemon(settings, requestedMs);
  const results = await Promise.all(
    destinations.map(async (destination) => {
      const { error } = await (store
        ? awaitDaemon(store, destination, requestedMs, signal)
        : sendTrial(destination, requestedMs, signal));
      return { destination: destination.name, delivered: error === null, error };
    }),
  );
  store?.close();
  printResult({ through_daemon: store !== undefined, results }, options, () => [
    ...results.map(({ destination, error }) =>
      error === null
        ? `${coloured('green', 'delivered')}  ${destination}`
        : `${coloured('red', 'failed')}     ${destination}: ${printable(error)}`,
    ),
    store ? 'The running daemon sent these.' : 'No daemon could be asked, so this command sent these itself.',
  ]);
  return results.every(({ delivered }) => delivered) ? 0 : 1;
}

/** Undefined if no daemon runs, or if the request cannot be stored, as on a disk that is full or hangs. */
async function askDaemon(settings: Settings, requestedMs: number): Promise<Store | undefined> {
  const stateDir = settings.state_dir;
  if (await unstoredStatus(settings)) return undefined;
  const isAsked = await askStateFolder({ kind: 'request-trial', stateDir, requestedMs }, DISK_WAIT_MS).catch(
    () => false,
  );
  return isAsked ? Store.forReading(stateDir) : undefined;
}

async function awaitDaemon(
  store: Store,
  { id }: Destination,
  requestedMs: number,
  signal: AbortSignal,
): Promise<notes.TrialResult> {
  for (let waitedMs = 0; waitedMs < TRIAL_WAIT_MS && !signal.aborted; waitedMs += 100) {
    const result = store.note(notes.trialResultNote(id));
    if (result?.requestedMs === requestedMs) return result;
    if (waitedMs >= START_UP_MS && !storedStatus(store, true).health.alerts?.some((known) => known.id === id)) {
      return { requestedMs, error: 'the running daemon does not have this destination; restart it' };
    }
    await sleep(100);
  }
  return {
    requestedMs,
    error: 'the daemon has not tried it yet, as when a receiver has asked it to wait; see "ssdwatch status"',
  };
}

export function acknowledge(id: string, options: SettingsOptions & { wholeDrive?: boolean }): void {
  const { state_dir: stateDir } = loadSettings(options.config);
  const finding = activeFinding(stateDir, id);
  const store = Store.forWriting(stateDir);
  const others = store.findings
    .active()
    .filter((other) => options.wholeDrive && other.drive === finding.drive && other.id !== id);
  for (const one of [finding, ...others]) store.findings.acknowledge(one);
  store.close();
  const result = { acknowledged: finding, ...(options.wholeDrive && { others }) };
  printResult(result, options, () =>
    [finding, ...others].map(({ summary }) => `No more reminders unless this gets much worse: ${printable(summary)}`),
  );
}
