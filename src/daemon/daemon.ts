import { setMaxListeners } from 'node:events';
import { hostname } from 'node:os';
import type { Logger } from 'pino';
import { compareMsOf, paceMsOf } from '../config/schedule.js';
import type { Settings } from '../config/settings.js';
import type { Snapshot } from '../model/health.js';
import { formatTime, plural } from '../model/units.js';
import { Problems, STORE_TOPIC } from '../outputs/problems.js';
import { SNAPSHOT_NOTE, statusOf } from '../outputs/status.js';
import type { Context } from './context.js';
import { describeDrives } from './drives/describe-drives.js';
import { keepClosingAbandoned } from './maintenance/abandoned-findings.js';
import { keepCheckingIntegrity } from './maintenance/integrity.js';
import { keepRetention } from './maintenance/retention.js';
import { keepCheckingSelf, tickMsOf } from './maintenance/self-check.js';
import { Publisher } from './maintenance/status-publisher.js';
import { Refreshes } from './refreshes.js';
import { type Outputs, startOutputs } from './start-outputs.js';
import type { DaemonState } from './state.js';
import { WatchSet } from './watch-set.js';

/** Called once the store and the outputs are up, before any file is written. */
type OnReady = (problems: Problems, watches: WatchSet) => void;

/**
 * Runs the monitor until `stop` aborts, or until it has to be started afresh after an internal error.
 * Throws if it cannot start, or if no watched folder can be used.
 */
export async function runDaemon(
  settings: Settings,
  state: DaemonState,
  log: Logger,
  stop: AbortSignal,
  onReady: OnReady,
): Promise<void> {
  const opened = await state.use(settings.state_dir, stop);
  if (!opened) return;
  const [{ store, recorder }, { incidents, selfCheck }] = [opened, state];
  const ending = new AbortController();
  const signal = AbortSignal.any([stop, ending.signal]);
  setMaxListeners(0, signal);
  const startedAt = formatTime(Date.now());
  const stored = store.note(SNAPSHOT_NOTE);
  const refreshes = new Refreshes(store);
  let outputs: Outputs | undefined;
  let hasFoundFiles = false;

  const snapshot = (): Snapshot => ({
    drives: describeDrives(watches),
    files: watches.folders.flatMap((watch) => watch.describeFiles()),
    health: {
      running: true,
      started_at: startedAt,
      updated_at: formatTime(Date.now()),
      last_reading_at: store.lastReadingMs === undefined ? null : formatTime(store.lastReadingMs),
      readings: store.lastRows().reading,
      run: state.run,
      problems: problems.list(),
      ...outputs?.health(),
    },
  });
  const publisher = new Publisher(store, snapshot);
  const publish = (): void => publisher.request();
  const problems = new Problems(log, publish);
  const showFault = (): void => {
    if (store.fault) problems.set(STORE_TOPIC, `new readings are not being stored (${store.fault})`);
    else problems.clear(STORE_TOPIC);
    if (store.fault || store.backlog.dropped === 0) return;
    log.warn(`${plural(store.backlog.dropped, 'reading')} did not fit in memory while they could not be stored`);
    store.backlog.dropped = 0;
  };
  const roundMs = paceMsOf(settings.schedule.rounds);
  const paceMs = Math.min(roundMs, compareMsOf(settings.schedule) ?? roundMs);
  const context: Context = {
    settings,
    roundMs,
    paceMs,
    host: hostname(),
    store,
    incidents,
    selfCheck,
    recorder,
    refreshes,
    problems,
    log,
    signal,
    publish,
  };
  const watches = new WatchSet(context, stored?.files ?? []);
  recorder.namesOf = (drive) => watches.fileSystems.namesOf(drive);
  try {
    store.on('fault', showFault);
    showFault();
    incidents.attach({ problems, tickMs: tickMsOf(paceMs), restart: () => ending.abort() }, signal);
    outputs = await startOutputs(context, () => statusOf(snapshot(), store, refreshes.progress));
    onReady(problems, watches);
    void refreshes.follow(paceMs, signal);
    void keepRetention(context);
    void keepCheckingIntegrity(context);
    void keepClosingAbandoned(watches, context);
    void keepCheckingSelf(watches, context);
    await watches.run();
    hasFoundFiles = watches.folders.every((watch) => watch.hasBeenListed || watch.isHung());
  } finally {
    ending.abort();
    recorder.conclude();
    await outputs?.stop();
    store.off('fault', showFault);
    publisher.close(hasFoundFiles ? undefined : stored);
  }
}
