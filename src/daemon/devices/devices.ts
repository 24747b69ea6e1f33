import { compareMsOf } from '../../config/schedule.js';
import type { DeviceSettings } from '../../config/settings.js';
import { type Area, areaAt, disksUnder, identifyDisk, wholeOf } from '../../host/block-device.js';
import type { Disk } from '../../host/block-stack.js';
import { pause } from '../../host/clock.js';
import { wwidOf } from '../../host/drive.js';
import { spins } from '../../host/hardware.js';
import { attribute, entries } from '../../host/system.js';
import { membersOf } from '../../host/volume.js';
import { causeOf, codeOf } from '../../model/errors.js';
import { MINUTE_MS, SECOND_MS } from '../../model/units.js';
import { pathTopic } from '../../outputs/problems.js';
import { clamp } from '../../stats/summary.js';
import type { Context } from '../context.js';
import type { DriveMonitor } from '../drives/drive-monitor.js';
import { runComparisons } from '../schedule/comparisons.js';
import { runPulses } from '../schedule/pulses.js';
import type { AllWatched } from '../watched.js';
import type { FileSystems } from '../watches/file-systems.js';
import type { Watch } from '../watches/watched-folder.js';
import { lostMembers } from './lost-members.js';
import { DeviceWatch } from './watched-device.js';

/** A `[[watch]]` that names a device, with the device's current state. */
export interface NamedDevice extends DeviceSettings {
  /** The identities of the drives that were being watched for this device when it was last seen. */
  drives: string[];
  isMissing?: boolean;
  failure?: string;
}

interface Wanted {
  area: Area;
  /** The folder or device in the settings on whose behalf this area is watched. */
  owner: string;
  label: string | undefined;
  survey: boolean;
}

/** Bounds on the time between updates of the list of drives, which join and leave an array without notice. */
const LOOK_AGAIN = { leastMs: SECOND_MS, mostMs: MINUTE_MS };

/**
 * Watches the devices that the settings name, and the drives beneath a watched folder that cannot be measured through
 * the folder's files, such as the members of an array.
 */
export class Devices {
  named: NamedDevice[];
  /** False until every folder has been listed and the drives beneath it have been considered for watching. */
  isUpToDate = false;
  readonly #folders: () => readonly Watch[];
  readonly #fileSystems: FileSystems;
  readonly #context: Context;
  readonly #running = new Map<string, { watch: DeviceWatch; owner: string; stop: AbortController }>();
  /** For each folder or device in the settings, the reasons why some of its drives are not watched. */
  readonly #leftOut = new Map<string, string[]>();
  /** For each folder or device in the settings, the members of its array that have vanished from the host. */
  readonly lost = new Map<string, string[]>();

  #wake = new AbortController();
  readonly #lookers: (() => void)[] = [];

  constructor(folders: () => readonly Watch[], fileSystems: FileSystems, context: Context) {
    this.named = context.settings.devices.map((settings) => ({ ...settings, drives: [] }));
    this.#folders = folders;
    this.#fileSystems = fileSystems;
    this.#context = context;
  }

  watches(owner?: string): DeviceWatch[] {
    return [...this.#running.values()].flatMap((one) => ((owner ?? one.owner) === one.owner ? one.watch : []));
  }

  leftOut(owner: string): string[] {
    return this.#leftOut.get(owner) ?? [];
  }

  /**
   * Applies a new list of named devices. Stops the device watches that belong to a changed or removed device, or to a
   * folder in `droppedDirs`, and returns the monitors of their drives.
   */
  change(devices: readonly DeviceSettings[], droppedDirs: readonly string[]): DriveMonitor[] {
    const former = this.named;
    const isSame = (one: DeviceSettings, other: DeviceSettings): boolean =>
      one.device === other.device && one.label === other.label && one.survey === other.survey;
    this.named = devices.map((settings) => former.find((one) => isSame(one, settings)) ?? { ...settings, drives: [] });
    this.isUpToDate = false;
    const owners = [...droppedDirs, ...former.flatMap((one) => (this.named.includes(one) ? [] : one.device))];
    const stopped = [...this.#running].filter(([, { owner }]) => owners.includes(owner));
    for (const [key, { watch, stop }] of stopped) {
      stop.abort();
      watch.monitor.label = undefined;
      this.#running.delete(key);
    }
    for (const owner of owners) {
      this.lost.delete(owner);
      this.#context.problems.clear(pathTopic(owner));
    }
    return stopped.map(([, { watch }]) => watch.monitor);
  }

  /** Makes `run` update the list of watched drives now, and resolves when it has done so. */
  nextLook(): Promise<void> {
    this.#wake.abort();
    return new Promise((resolve) => this.#lookers.push(resolve));
  }

  async run(allWatched: AllWatched): Promise<void> {
    const { paceMs, signal } = this.#context;
    const loops = new Set<Promise<unknown>>();
    signal.addEventListener('abort', () => this.#wake.abort());
    while (!signal.aborted) {
      this.#wake = new AbortController();
      const [lookers, named] = [this.#lookers.splice(0), this.named];
      const areFoldersKnown = this.#folders().every(({ hasBeenListed }) => hasBeenListed);
      const wanted = await this.#wanted();
      if (named !== this.named) {
        this.#lookers.push(...lookers);
        continue;
      }
      for (const [key, { watch, stop }] of this.#running) {
        // Several folders can share a drive, and the one with a label may be found after the drive's watch has started.
        watch.monitor.label ??= wanted.get(key)?.label;
        if (wanted.has(key)) continue;
        stop.abort();
        this.#running.delete(key);
      }
      for (const [key, one] of wanted) {
        if (this.#running.has(key) || signal.aborted) continue;
        const loop = this.#start(key, one, allWatched).finally(() => loops.delete(loop));
        loops.add(loop);
      }
      this.#noteProblems();
      this.isUpToDate = areFoldersKnown;
      for (const resolve of lookers) resolve();
      await pause(clamp(this.isUpToDate ? paceMs : 0, LOOK_AGAIN.leastMs, LOOK_AGAIN.mostMs), this.#wake.signal);
    }
    for (const { stop } of this.#running.values()) stop.abort();
    await Promise.all(loops);
  }

  /**
   * The areas that should be watched now. Each drive appears once, however many paths and folders lead to it. A device
   * that the settings name takes precedence over a folder on the same drive.
   */
  async #wanted(): Promise<Map<string, Wanted>> {
    const { store } = this.#context;
    const idOf = (disk: Disk): string => this.#fileSystems.ids.peek(disk) ?? identifyDisk(disk).drive;
    const wanted = new Map<string, Wanted>();
    const add = (areas: Area[], owner: string, { label, survey }: Omit<DeviceSettings, 'device'>): void => {
      const spinning = areas.filter(({ disk }) => spins(disk) === 'yes');
      this.#leftOut.set(
        owner,
        spinning.map(({ disk }) => `${disk.name} spins, and the method does not apply to it`),
      );
      for (const area of areas.filter((one) => !spinning.includes(one))) {
        const isAnotherPath = ({ area: other }: Wanted): boolean =>
          other.disk.device === area.disk.device
            ? other.startBytes === area.startBytes
            : isSameDrive(other.disk, area.disk);
        const key = `${identifyDisk(area.disk).drive} ${wwidOf(area.disk)} ${area.device} ${area.sizeBytes}`;
        const known = [...wanted.values()].find(isAnotherPath);
        if (known) known.label ??= label;
        else wanted.set(key, { area, owner, label, survey });
      }
    };
    for (const named of this.named) {
      try {
        const area = await areaAt(named.device);
        const members = disksUnder(area);
        this.lost.set(named.device, lostMembers(named.device, members, store, idOf));
        add(members.length > 0 ? members.map(wholeOf) : [area], named.device, named);
        // A loop device or a card reader still exists, with a size of zero, after its medium has been removed.
        Object.assign(named, {
          isMissing: area.sizeBytes === 0,
          failure: area.sizeBytes === 0 ? 'it has no medium' : undefined,
        });
      } catch (error) {
        Object.assign(named, { isMissing: codeOf(error) === 'ENOENT', failure: causeOf(error) });
      }
    }
    const blamed = store.findings.active().flatMap((one) => (one.kind === 'permanent' && one.ranges ? one.drive : []));
    for (const folder of this.#folders()) {
      const { home, failure, settings } = folder;
      if (home && failure === undefined)
        this.lost.set(settings.dir, lostMembers(settings.dir, membersOf(home.volume), store, idOf));
      // Only a measurement can resolve a finding, so a drive with slow ranges stays watched as a device even when its
      // folder can be measured through files again.
      const stillSlow = home?.volume.disks.filter((disk) => blamed.includes(idOf(disk))) ?? [];
      add([...folder.disksToWatch(), ...stillSlow].map(wholeOf), settings.dir, settings);
    }
    return new Map([...wanted].filter(([, { area }]) => area.sizeBytes > 0));
  }

  #noteProblems(): void {
    const { problems } = this.#context;
    for (const named of this.named) {
      const watches = this.watches(named.device);
      if (watches.length > 0) named.drives = watches.map(({ monitor }) => monitor.drive.drive);
      const [leftOut] = watches.length === 0 ? this.leftOut(named.device) : [];
      const cause = named.failure ?? watches.find(({ failure }) => failure)?.failure ?? leftOut;
      if (cause) problems.set(pathTopic(named.device), cause);
      else problems.clear(pathTopic(named.device));
    }
  }

  async #start(key: string, { area, owner, label, survey }: Wanted, allWatched: AllWatched): Promise<void> {
    const { settings, roundMs, log } = this.#context;
    const stop = new AbortController();
    const context = { ...this.#context, signal: stop.signal };
    const monitor = this.#fileSystems.monitorOf(area.disk, identifyDisk(area.disk), area.path);
    const isNamed = this.named.some(({ device }) => device === owner);
    monitor.label = isNamed ? (label ?? monitor.label) : (monitor.label ?? label);
    const watch = new DeviceWatch(area, monitor, survey, context);
    this.#running.set(key, { watch, owner, stop });
    log.info(`${owner}: following ranges of ${area.path} (${monitor.drive.drive}), which is only read`);
    // A device has no rounds, so its comparisons cannot be switched off.
    const everyMs = compareMsOf(settings.schedule) ?? roundMs;
    await Promise.all([runComparisons(watch, everyMs, context), runPulses(watch, allWatched, context)]);
  }
}

/**
 * Whether two disks are paths to one drive, that is, whether one multipath device holds both. Serial numbers cannot
 * decide this, because separate USB bridges and cloned virtual disks share them too.
 */
function isSameDrive(one: Disk, other: Disk): boolean {
  const isPathTo = (holder: string): boolean =>
    !!attribute(one.sysPath, 'holders', holder, 'dm/uuid')?.startsWith('mpath-');
  return entries(one.sysPath, 'holders').some(
    (holder) => isPathTo(holder) && entries(other.sysPath, 'holders').includes(holder),
  );
}
