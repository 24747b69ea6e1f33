import { setMaxListeners } from 'node:events';
import { hostname } from 'node:os';
import type { Logger } from 'pino';
import { compareMsOf, paceMsOf } from '../config/schedule.js';
import type { Settings } from '../config/settings.js';
import { areaAt, openArea } from '../host/block-device.js';
import { pause } from '../host/clock.js';
import { exists } from '../host/files.js';
import { causeOf, codeOf, InputError } from '../model/errors.js';
import type { Snapshot } from '../model/health.js';
import { isDriveFault } from '../model/reading.js';
import { formatTime, plural, SECOND_MS } from '../model/units.js';
import { Problems, STORE_TOPIC } from '../outputs/problems.js';
import { SNAPSHOT_NOTE, statusOf } from '../outputs/status.js';
import { NotMounted } from '../probe/expected-mount.js';
import type { Context } from './dependencies.js';
import { Devices } from './devices/devices.js';
import { describeDrives } from './drives/describe-drives.js';
import { Refreshes } from './refreshes.js';
import { runComparisons } from './schedule/comparisons.js';
import { runDiagnoses } from './schedule/diagnoses.js';
import { FolderSchedule } from './schedule/folder-schedule.js';
import { runPulses } from './schedule/pulses.js';
import { runRounds } from './schedule/rounds.js';
import { type Outputs, startOutputs } from './start-outputs.js';
import type { DaemonState } from './state.js';
import { keepClosingAbandoned } from './upkeep/abandoned-findings.js';
import { keepCheckingIntegrity } from './upkeep/integrity.js';
import { keepRetention } from './upkeep/retention.js';
import { keepCheckingSelf, tickMsOf } from './upkeep/self-check.js';
import { Publisher } from './upkeep/status-publisher.js';
import type { AllWatched } from './watched.js';
import { FileSystems } from './watches/file-systems.js';
import { Watch } from './watches/watched-folder.js';

/** How long a stop waits for readings to end. One that is stuck in the kernel is left behind. */
const STOP_GRACE_MS = 10 * SECOND_MS;

/** Called once the store and the outputs are up, before any file is written. */
type OnReady = (problems: Problems) => void;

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
    drives: describeDrives(fileSystems, watches, devices, allWatched()),
    files: watches.flatMap((watch) => watch.describeFiles()),
    health: {
      running: true,
      started_at: startedAt,
      updated_at: formatTime(Date.now()),
      last_reading_at: store.lastReadingMs === undefined ? null : formatTime(store.lastReadingMs),
      readings: store.lastRows().reading,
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
  const fileSystems = new FileSystems(context);
  recorder.namesOf = (drive) => fileSystems.namesOf(drive);
  const watches = settings.watch.map((watch) => new Watch(watch, fileSystems, context, stored?.files ?? []));
  const folders = watches.map((watch) => new FolderSchedule(watch, context));
  const devices = new Devices(watches, fileSystems, context);

  const allWatched: AllWatched = () => [...folders, ...devices.watches()];
  try {
    store.on('fault', showFault);
    showFault();
    incidents.attach({ problems, tickMs: tickMsOf(paceMs), restart: () => ending.abort() }, signal);
    outputs = await startOutputs(context, () => statusOf(snapshot(), store, refreshes.progress));
    onReady(problems);
    void refreshes.follow(paceMs, signal);
    void keepRetention(context);
    void keepCheckingIntegrity(context);
    void keepClosingAbandoned(watches, devices, allWatched, context);
    void keepCheckingSelf(watches, devices, context);
    await runWatches(folders, devices, allWatched, context);
    hasFoundFiles = watches.every((watch) => watch.hasBeenRefreshed || watch.isHung());
  } finally {
    ending.abort();
    recorder.conclude();
    await outputs?.stop();
    store.off('fault', showFault);
    publisher.close(hasFoundFiles ? undefined : stored);
  }
}

/** Each folder goes at its own pace, so that a hung or missing one never holds up the others. */
async function runWatches(
  folders: readonly FolderSchedule[],
  devices: Devices,
  allWatched: AllWatched,
  context: Context,
): Promise<void> {
  const { settings, incidents, signal, publish } = context;
  const compareMs = compareMsOf(settings.schedule);
  const refusals: Error[] = [];
  const refuse = (message: string, isBadInput: boolean): void => {
    refusals.push(isBadInput ? new InputError(message) : new Error(message));
    if (refusals.length === folders.length + devices.named.length) throw refusals[0];
  };
  for (const { device } of devices.named) {
    // One that is missing may yet come.
    const failure = await areaAt(device)
      .then(openArea)
      .then(
        (handle) => handle.close(),
        (error: unknown) => error,
      );
    if (failure instanceof InputError || codeOf(failure) === 'EACCES') refuse(`${device}: ${causeOf(failure)}`, true);
  }
  // Only a refusal ends the run. After any other error the rest goes on, until all is started afresh.
  const outlive = async (error: unknown): Promise<void> => {
    if (refusals.includes(error as Error)) throw error;
    incidents.internalError(error);
    await pause(Number.POSITIVE_INFINITY, signal);
  };
  const running = folders.map(async (scheduled) => {
    const watch = scheduled.folder;
    const failure = await watch.refresh();
    const cause = signal.aborted ? undefined : await whyHopeless(watch, failure);
    if (cause) refuse(`${watch.settings.dir}: ${cause}`, failure instanceof InputError);
    publish();
    await Promise.all([
      // First, so that it has the first look at data that a round might cure.
      compareMs && runComparisons(scheduled, compareMs, context),
      runRounds(watch, context),
      runDiagnoses(watch, context),
      runPulses(scheduled, allWatched, context),
    ]);
  });
  const finished = new AbortController();
  const overdue = pause(Number.POSITIVE_INFINITY, signal).then(() => pause(STOP_GRACE_MS, finished.signal));
  const tasks = [...running, devices.run(allWatched)].map((task) => task.catch(outlive));
  await Promise.race([Promise.all(tasks), overdue]).finally(() => finished.abort());
}

/** Nothing to read, and no reason to expect that waiting would help. */
async function whyHopeless(watch: Watch, failure: unknown): Promise<string | undefined> {
  if (failure instanceof NotMounted || isDriveFault(codeOf(failure) ?? 'EINVAL')) return undefined;
  const own = watch.entries.filter(({ tracked }) => tracked.role !== 'user');
  const hasOwnFiles = (await Promise.all(own.map(({ tracked }) => exists(tracked.file)))).includes(true);
  return failure instanceof InputError && !hasOwnFiles ? causeOf(failure) : watch.whyBlind();
}
