import { setMaxListeners } from 'node:events';
import { isDeepStrictEqual } from 'node:util';
import { compareMsOf } from '../config/schedule.js';
import type { Settings, WatchSettings } from '../config/settings.js';
import { areaAt, openArea } from '../host/block-device.js';
import { pause } from '../host/clock.js';
import { exists } from '../host/files.js';
import { causeOf, codeOf, InputError } from '../model/errors.js';
import { isDriveFault } from '../model/reading.js';
import type { FileRecord } from '../model/tracked-file.js';
import { SECOND_MS } from '../model/units.js';
import { NotMounted } from '../probe/expected-mount.js';
import type { Context } from './context.js';
import { Devices } from './devices/devices.js';
import type { DriveMonitor } from './drives/drive-monitor.js';
import { runComparisons } from './schedule/comparisons.js';
import { runDiagnoses } from './schedule/diagnoses.js';
import { FolderSchedule } from './schedule/folder-schedule.js';
import { runPulses } from './schedule/pulses.js';
import { runRounds } from './schedule/rounds.js';
import type { AllWatched } from './watched.js';
import { FileSystems } from './watches/file-systems.js';
import { Watch } from './watches/watched-folder.js';

/** How long a stop waits for readings to end. One that is stuck in the kernel is left behind. */
const STOP_GRACE_MS = 10 * SECOND_MS;

interface RunningFolder {
  schedule: FolderSchedule;
  /** The daemon's context with a separate signal, so that this folder can be stopped alone. */
  context: Context;
  stop: AbortController;
  ended?: Promise<void>;
}

/**
 * All the watched folders and devices. Each goes at its own pace, so that a hung or missing one never holds up the
 * others.
 */
export class WatchSet {
  readonly fileSystems: FileSystems;
  readonly devices: Devices;
  readonly all: AllWatched = () => [...this.#running.map(({ schedule }) => schedule), ...this.devices.watches()];
  readonly #context: Context;
  #running: RunningFolder[];
  /** Settles when the folders that the last reload removed have been stopped and released. Undefined before `run`. */
  #changing: Promise<unknown> | undefined;

  /** `stored` is what the last daemon knew of the files. */
  constructor(context: Context, stored: readonly FileRecord[]) {
    this.#context = context;
    this.fileSystems = new FileSystems(context);
    this.#running = context.settings.watch.map((settings) => this.#create(settings, stored));
    this.devices = new Devices(() => this.folders, this.fileSystems, context);
    context.signal.addEventListener('abort', () => {
      for (const { stop } of this.#running) stop.abort();
    });
  }

  get folders(): Watch[] {
    return this.#running.map(({ schedule }) => schedule.folder);
  }

  /** Runs until the daemon stops. Throws if none of the watches can ever be read. */
  async run(): Promise<void> {
    const { incidents, signal } = this.#context;
    const refusals = await refusedDevices(this.devices.named.map(({ device }) => device));
    const count = this.#running.length + this.devices.named.length;
    await new Promise<void>((resolve, reject) => {
      const refuse = (...more: Error[]): void => void (refusals.push(...more) === count && reject(refusals[0]));
      refuse();
      for (const folder of this.#running) folder.ended = this.#read(folder, refuse);
      this.#changing = Promise.resolve();
      const following = this.devices.run(this.all).catch((error: unknown) => incidents.internalError(error));
      void pause(Number.POSITIVE_INFINITY, signal)
        .then(() => withinGrace([following, this.#changing, ...this.#running.map(({ ended }) => ended)]))
        .then(resolve);
    });
  }

  /**
   * Applies settings that differ only in some of their watches, and leaves the other watches running. It does nothing
   * and returns false if any other setting has changed, if nothing has changed, or if no watch stays the same. The
   * caller must then restart the daemon.
   */
  tryChange(next: Settings): boolean {
    const { settings: now } = this.#context;
    const [before, after] = [now, next].map(({ watch, devices }) => [...watch, ...devices]) as [object[], object[]];
    const isIn = (list: readonly object[], one: object): boolean => list.some((other) => isDeepStrictEqual(other, one));
    const isRestSame = isDeepStrictEqual({ ...next, watch: now.watch, devices: now.devices }, now);
    if (!this.#changing || !isRestSame || isDeepStrictEqual(before, after) || !before.some((one) => isIn(after, one)))
      return false;

    const files = this.folders.flatMap((folder) => folder.describeFiles());
    const dropped = this.#running.filter(({ schedule }) => !isIn(next.watch, schedule.folder.settings));
    const monitors = [
      ...dropped.flatMap(({ schedule }) => monitorsOf(schedule.folder)),
      ...this.devices.change(
        next.devices,
        dropped.map(({ schedule }) => schedule.folder.settings.dir),
      ),
    ];
    this.#context.settings = next;
    // A changed folder's new watch joins `#running` at once, although it starts only after the old one has stopped, so
    // that the folder's findings are never mistaken for abandoned ones.
    const former = this.#running;
    this.#running = next.watch.map(
      (settings) =>
        former.find(({ schedule }) => isDeepStrictEqual(schedule.folder.settings, settings)) ??
        this.#create(settings, files),
    );
    const released = this.#changing.then(() => this.#drop(dropped));
    const added = this.#running.filter((folder) => !former.includes(folder));
    const listed = added.map((folder) =>
      released.then(() => folder.stop.signal.aborted || folder.schedule.folder.listFiles()),
    );
    for (const folder of added) folder.ended = released.then(() => this.#read(folder));
    this.#changing = released;
    void withinGrace([released, ...listed])
      .then(() => this.devices.nextLook())
      .then(() => this.#forgetUnused(monitors));
    return true;
  }

  #create(settings: WatchSettings, stored: readonly FileRecord[]): RunningFolder {
    const stop = new AbortController();
    setMaxListeners(0, stop.signal);
    if (this.#context.signal.aborted) stop.abort();
    const context = { ...this.#context, signal: stop.signal };
    return {
      schedule: new FolderSchedule(new Watch(settings, this.fileSystems, context, stored), context),
      context,
      stop,
    };
  }

  /**
   * Runs all the loops of one folder, and never rejects. An unexpected error is reported as an incident, and the other
   * watches go on until the daemon restarts.
   */
  async #read({ schedule, context }: RunningFolder, refuse?: (refusal: Error) => void): Promise<void> {
    const [{ folder }, { settings, signal, incidents, publish }] = [schedule, context];
    const compareMs = compareMsOf(settings.schedule);
    try {
      if (signal.aborted) return;
      const failure = await folder.listFiles();
      const cause = signal.aborted ? undefined : await whyHopeless(folder, failure);
      if (cause) refuse?.(new (failure instanceof InputError ? InputError : Error)(`${folder.settings.dir}: ${cause}`));
      publish();
      await Promise.all([
        // Comparisons start first, so that they time old data before a round can cure it by reading it.
        compareMs && runComparisons(schedule, compareMs, context),
        runRounds(folder, context),
        runDiagnoses(folder, context),
        runPulses(schedule, this.all, context),
      ]);
    } catch (error) {
      incidents.internalError(error);
    }
  }

  async #drop(folders: readonly RunningFolder[]): Promise<void> {
    for (const { stop } of folders) stop.abort();
    await withinGrace(folders.map(({ ended }) => ended));
    for (const { schedule } of folders) schedule.folder.release();
    this.#context.publish();
  }

  #forgetUnused(monitors: readonly DriveMonitor[]): void {
    const used = [...this.folders.flatMap(monitorsOf), ...this.devices.watches().map(({ monitor }) => monitor)];
    for (const monitor of monitors) if (!used.includes(monitor)) this.fileSystems.forget(monitor);
    this.#context.publish();
  }
}

function monitorsOf(folder: Watch): DriveMonitor[] {
  return [...folder.monitors(), ...(folder.home ? [folder.home.monitor] : [])];
}

async function withinGrace(tasks: readonly (Promise<unknown> | undefined)[]): Promise<void> {
  const finished = new AbortController();
  await Promise.race([Promise.all(tasks), pause(STOP_GRACE_MS, finished.signal)]).finally(() => finished.abort());
}

/**
 * Returns an error for each path that is invalid or forbidden. A missing device is not refused, since it may appear.
 */
async function refusedDevices(paths: readonly string[]): Promise<Error[]> {
  const refusals: Error[] = [];
  for (const path of paths) {
    try {
      await (await openArea(await areaAt(path))).close();
    } catch (error) {
      if (error instanceof InputError || codeOf(error) === 'EACCES')
        refusals.push(new InputError(`${path}: ${causeOf(error)}`));
    }
  }
  return refusals;
}

/** Why the watch has nothing to read, if waiting is unlikely to help. Otherwise undefined. */
async function whyHopeless(watch: Watch, failure: unknown): Promise<string | undefined> {
  if (failure instanceof NotMounted || isDriveFault(codeOf(failure) ?? 'EINVAL')) return undefined;
  const own = watch.entries.filter(({ tracked }) => tracked.role !== 'user');
  const hasOwnFiles = (await Promise.all(own.map(({ tracked }) => exists(tracked.file)))).includes(true);
  return failure instanceof InputError && !hasOwnFiles ? causeOf(failure) : watch.whyBlind();
}
