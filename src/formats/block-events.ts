import { Column, Requests } from '../model/requests.js';
import { SECTOR_BYTES } from '../model/units.js';

export const ISSUED = 0;
export const COMPLETED = 1;
export const FAILED = 2;
export const QUEUED = 3;
type EventKind = typeof ISSUED | typeof COMPLETED | typeof FAILED | typeof QUEUED;
const KINDS = 4;

/** The kernel's internal device number (MINORBITS in include/linux/kdev_t.h). */
export function deviceNumber(major: number, minor: number): number {
  return major * 2 ** 20 + minor;
}

export function deviceName(device: number | string): string {
  return typeof device === 'string' ? device : `${Math.floor(device / 2 ** 20)}:${device % 2 ** 20}`;
}

interface Pairing {
  requests: Requests;
  /** Issues with no completion, and completions with no issue. */
  unmatched: number;
  failed: number;
}

/** The read events of one device, in any order. */
export class DeviceEvents {
  /**
   * Whether the device has issue events. md and device-mapper devices pass each read on without issuing it, so their
   * reads are timed from the queue event instead.
   */
  issuesRequests = false;
  hasCompletions = false;
  readonly #timeUs = new Column();
  readonly #sector = new Column();
  readonly #bytesAndKind = new Column();

  add(kind: EventKind, timeUs: number, sector: number, bytes: number): void {
    if (kind === QUEUED && this.issuesRequests) return;
    this.issuesRequests ||= kind === ISSUED;
    this.hasCompletions ||= kind === COMPLETED;
    this.#timeUs.push(timeUs);
    this.#sector.push(sector);
    this.#bytesAndKind.push(bytes * KINDS + kind);
  }

  /** Matches each completion to the latest issue of its sector, which is the one that counts after a requeue. */
  pair(isWanted: (addressBytes: number) => boolean): Pairing {
    const rows = new Requests();
    const inFlight = new Map<number, number>();
    let [unmatched, failed] = [0, 0];
    for (const event of this.#timeOrder()) {
      const sector = this.#sector.at(event);
      const addressBytes = sector * SECTOR_BYTES;
      if (!isWanted(addressBytes)) continue;
      const kind = this.#bytesAndKind.at(event) % KINDS;
      const bytes = (this.#bytesAndKind.at(event) - kind) / KINDS;
      if (kind === QUEUED && this.issuesRequests) continue;
      if (kind === ISSUED || kind === QUEUED) {
        inFlight.set(sector, rows.count);
        rows.add(this.#timeUs.at(event), Number.NaN, addressBytes, bytes);
        continue;
      }
      const row = inFlight.get(sector);
      inFlight.delete(sector);
      if (row === undefined) unmatched++;
      else if (kind === FAILED) failed++;
      else if (addressBytes + bytes < rows.addressBytes.at(row) + rows.sizeBytes.at(row)) {
        // A driver may complete a request in parts.
        inFlight.set(sector + bytes / SECTOR_BYTES, row);
      } else rows.latencyUs.set(row, this.#timeUs.at(event) - rows.issuedUs.at(row));
    }
    dropUnfinished(rows);
    return { requests: rows, unmatched: unmatched + inFlight.size, failed };
  }

  /** A natural merge sort, since each CPU's events are already in order. The built-in sorts take far more memory. */
  #timeOrder(): Uint32Array {
    const timeUs = this.#timeUs;
    let [order, merged] = [new Uint32Array(timeUs.length), new Uint32Array(timeUs.length)];
    let starts: number[] = [];
    for (let event = 0; event < order.length; event++) {
      order[event] = event;
      if (event === 0 || timeUs.at(event) < timeUs.at(event - 1)) starts.push(event);
    }
    for (; starts.length > 1; starts = starts.filter((_, run) => run % 2 === 0)) {
      for (let run = 0; run < starts.length; run += 2) {
        const [start = 0, middle = order.length, end = order.length] = starts.slice(run, run + 3);
        for (let slot = start, left = start, right = middle; slot < end; slot++) {
          const isLeft =
            right === end || (left < middle && timeUs.at(order[left] as number) <= timeUs.at(order[right] as number));
          merged[slot] = order[isLeft ? left++ : right++] as number;
        }
      }
      [order, merged] = [merged, order];
    }
    return order;
  }
}

function dropUnfinished(rows: Requests): void {
  const columns = [rows.issuedUs, rows.latencyUs, rows.addressBytes, rows.sizeBytes];
  let kept = 0;
  for (let row = 0; row < rows.count; row++) {
    if (Number.isNaN(rows.latencyUs.at(row))) continue;
    if (kept < row) for (const column of columns) column.set(kept, column.at(row));
    kept++;
  }
  for (const column of columns) column.length = kept;
}

/** What the parsers gather from the files of one capture. */
export class BlockEvents {
  /** The events of each device, keyed by device number, or by name where the tracing tool gives no number. */
  readonly devices = new Map<number | string, DeviceEvents>();
  /** How many events the kernel dropped because its trace buffer was full. */
  dropped = 0;
  /** How many capture files of each format the events came from. */
  readonly files = { binary: 0, text: 0 };

  of(device: number | string): DeviceEvents {
    let events = this.devices.get(device);
    if (!events) {
      events = new DeviceEvents();
      this.devices.set(device, events);
    }
    return events;
  }
}
