import type { Disk } from '../../host/block-stack.js';
import { cacheBeneath } from '../../host/cache-beneath.js';
import { type Volume, volumeOf } from '../../host/volume.js';
import type { Drive, DriveRecord } from '../../model/drive.js';
import { InputError } from '../../model/errors.js';
import { driveTopic } from '../../outputs/problems.js';
import { chooseMethod, describePassedOver, insistOnSettings, type Method, sourceOf } from '../../probe/method.js';
import { testFolderOf } from '../../probe/test-files.js';
import type { Context } from '../context.js';
import { DriveIds } from '../drives/drive-ids.js';
import { DriveMonitor } from '../drives/drive-monitor.js';
import { SharedFiles } from './shared-files.js';

/** A mounted file system, how its files are read, and its drive. */
export interface FileSystem {
  volume: Volume;
  method: Method;
  monitor: DriveMonitor;
  /** Why its reads may not reach flash. */
  cacheBeneath: string | undefined;
}

interface Known {
  /** The drive's own identity. Its monitor's identity may add a suffix, to tell two drives with the same one apart. */
  name: string;
  monitor: DriveMonitor;
  stop: AbortController;
}

/** Finds the file system of each path, with one monitor for each drive however many folders are on it. */
export class FileSystems {
  readonly ids: DriveIds;
  readonly files = new SharedFiles();
  readonly #context: Context;
  /** By device number, or by identity where there is no device. */
  readonly #drives = new Map<string, Known>();
  readonly #methods = new Map<string, Promise<Method>>();
  readonly #latest = new Map<string, FileSystem>();
  readonly #claims = new Map<string, string>();

  constructor(context: Context) {
    this.#context = context;
    this.ids = new DriveIds(context.store);
    context.signal.addEventListener('abort', () => {
      for (const { stop } of this.#drives.values()) stop.abort();
    });
  }

  /** Looks at the mounts afresh, since a volume may be moved or swapped while the daemon runs. */
  async of(realPath: string): Promise<FileSystem> {
    const found = await volumeOf(realPath);
    const monitor = this.monitorOf(found.disk, found.drive, found.mount.mountPoint);
    monitor.disks = found.disks;
    const volume = { ...found, drive: { ...found.drive, drive: monitor.drive.drive } };
    const key = keyOf(volume);
    // Choosing a method runs a trial trace, which takes the drive's lock so as not to collide with a reading's trace.
    const method = this.#methods.get(key) ?? monitor.withLock(() => this.#choose(volume));
    this.#methods.set(key, method);
    const fileSystem = {
      volume,
      monitor,
      cacheBeneath: cacheBeneath(found),
      method: await method.catch((error: unknown) => this.#fail(key, error)),
    };
    this.#latest.set(volume.mount.mountPoint, fileSystem);
    return fileSystem;
  }

  /** Reserves a folder for one watch. Throws if another has it, since the two would rewrite each other's files. */
  claim(realDir: string, dir: string): void {
    const testFolder = testFolderOf(realDir);
    const [, first = dir] = [...this.#claims].find(([other]) => testFolderOf(other) === testFolder) ?? [];
    if (first !== dir) throw new InputError(`it is the same folder as ${first}; merge their [[watch]] tables`);
    this.#claims.set(realDir, dir);
  }

  /** Lets go of a folder that is no longer watched. */
  release(dir: string): void {
    for (const [realDir, claimant] of this.#claims) if (claimant === dir) this.#claims.delete(realDir);
  }

  /**
   * Stops the sensors and passive readings of a drive that nothing is watched on any more, and takes it out of the
   * status.
   */
  forget(monitor: DriveMonitor): void {
    for (const [key, known] of this.#drives) if (known.monitor === monitor) this.#retire(key);
    for (const [mountPoint, known] of this.#latest) if (known.monitor === monitor) this.#latest.delete(mountPoint);
    this.#context.problems.clear(driveTopic(monitor.drive.drive));
  }

  /** The real paths of the watched folders, as far as they are known. */
  folders(): string[] {
    return [...new Set([...this.#claims.keys(), ...this.#context.settings.watch.map(({ dir }) => dir)])];
  }

  namesOf(drive: string | null): Pick<DriveRecord, 'label' | 'device'> {
    const { monitor } = [...this.#drives.values()].find((one) => one.monitor.drive.drive === drive) ?? {};
    return { label: monitor?.label, device: monitor?.drive.device };
  }

  /** Makes the next round try the readers and tracers again. */
  reconsider({ volume }: FileSystem): void {
    this.#methods.delete(keyOf(volume));
  }

  describeDrives(): (DriveRecord & { isPresent: boolean })[] {
    return [...this.#drives.values()].map(({ monitor }) => {
      const fileSystems = [...this.#latest.values()].filter((fileSystem) => fileSystem.monitor === monitor);
      const record = monitor.describe();
      const passedOver = fileSystems.flatMap(({ method }) => method.passedOver.map(describePassedOver));
      const method = fileSystems[0]?.method;
      const cache_beneath = fileSystems.find((one) => one.cacheBeneath)?.cacheBeneath ?? monitor.cacheBeneath();
      const limits = [...new Set([...passedOver, ...record.limits, ...(cache_beneath ? [cache_beneath] : [])])];
      const file_systems = fileSystems.map(({ volume: { mount } }) => ({
        mount_point: mount.mountPoint,
        type: mount.type,
        options: mount.options,
      }));
      return {
        ...record,
        reader: method?.reader.name,
        source: method && sourceOf(method),
        file_systems,
        limits,
        cache_beneath,
        isPresent: monitor.isPresent(),
      };
    });
  }

  #fail(key: string, error: unknown): never {
    this.#methods.delete(key);
    throw error;
  }

  async #choose(volume: Volume): Promise<Method> {
    const { settings, log } = this.#context;
    const method = await chooseMethod(settings.probe, volume);
    insistOnSettings(method);
    const { mount, drive } = volume;
    const where = `${mount.mountPoint} (${mount.type} on ${drive.device ?? drive.drive})`;
    log.info(`${where}: reading with ${method.reader.name}, timing with ${sourceOf(method)}`);
    for (const passedOver of method.passedOver) log.info(describePassedOver(passedOver));
    return method;
  }

  /**
   * Finds or starts the monitor of a drive. `place`, its mount point or path, tells apart drives with the same
   * identity.
   */
  monitorOf(disk: Disk | undefined, named: Drive, place: string): DriveMonitor {
    const settled = disk && this.ids.settle(disk, place);
    const drive = { ...named, drive: settled ?? named.drive };
    const key = disk?.device ?? drive.drive;
    const known = this.#drives.get(key);
    // A disk with no serial number is named after whichever of its mounts came first.
    if (known && (known.name === drive.drive || drive.drive.startsWith('disk:'))) return known.monitor;
    this.#retire(key);
    for (const [otherKey, { monitor }] of this.#drives) {
      if (monitor.drive.drive === drive.drive && !monitor.isPresent()) this.#retire(otherKey);
    }
    // USB bridges and cloned virtual disks can share a serial number and a WWID.
    const second = `${drive.drive}@${place}`;
    const isTaken = [...this.#drives.values()].some(({ monitor }) => monitor.drive.drive === drive.drive);
    // A drive with a history under the suffixed identity keeps it, even while the drive with the plain one is absent.
    const identity =
      isTaken || (!settled && this.#context.store.hasReadingsOf(second)) ? { ...drive, drive: second } : drive;
    const monitor = new DriveMonitor(identity, disk, disk ? [disk] : [], this.#context);
    const stop = new AbortController();
    this.#drives.set(key, { name: drive.drive, monitor, stop });
    if (!this.#context.signal.aborted) void monitor.run(stop.signal);
    return monitor;
  }

  #retire(key: string): void {
    this.#drives.get(key)?.stop.abort();
    this.#drives.delete(key);
  }
}

function keyOf({ drive, mount }: Volume): string {
  return `${drive.drive} ${mount.device} ${mount.mountPoint}`;
}
