import { SECTOR_BYTES } from '../model/units.js';

export interface DiskCounters {
  requests: number;
  readBytes: number;
  writtenBytes: number;
  readMs: number;
  writeMs: number;
  busyMs: number;
  /** Spent on discards and flushes. */
  otherMs: number;
}

/** Reads /proc/diskstats by device name (Documentation/admin-guide/iostats.rst). */
export function parseDiskstats(text: string): Map<string, DiskCounters> {
  const devices = new Map<string, DiskCounters>();
  for (const line of text.split('\n')) {
    const [, , name, ...cells] = line.trim().split(/\s+/);
    if (!name || (cells.length !== 4 && cells.length < 11) || !cells.every((cell) => /^\d+$/.test(cell))) continue;
    // Old kernels give a partition four counters and no times.
    const [reads, , readSectors, readMs, writes, , writtenSectors, writeMs, , busyMs] =
      cells.length === 4 ? [cells[0], 0, cells[1], 0, cells[2], 0, cells[3], 0, 0, 0] : cells;
    devices.set(name, {
      requests: Number(reads) + Number(writes),
      readBytes: Number(readSectors) * SECTOR_BYTES,
      writtenBytes: Number(writtenSectors) * SECTOR_BYTES,
      readMs: Number(readMs),
      writeMs: Number(writeMs),
      busyMs: Number(busyMs),
      otherMs: Number(cells[14] ?? 0) + Number(cells[16] ?? 0),
    });
  }
  return devices;
}

/** What happened between two samples; undefined if the counters restarted. Times wrap at 32 bits. */
export function countersBetween(before: DiskCounters, after: DiskCounters): DiskCounters | undefined {
  const change = combine(after, before, (later, earlier) => later - earlier);
  if (change.requests < 0 || change.readBytes < 0 || change.writtenBytes < 0) return undefined;
  for (const key of ['readMs', 'writeMs', 'busyMs', 'otherMs'] as const) change[key] >>>= 0;
  return change;
}

export function addCounters(a: DiskCounters, b: DiskCounters): DiskCounters {
  return combine(a, b, (first, second) => first + second);
}

function combine(a: DiskCounters, b: DiskCounters, join: (a: number, b: number) => number): DiskCounters {
  const joined = { ...a };
  for (const key of Object.keys(a) as (keyof DiskCounters)[]) joined[key] = join(a[key], b[key]);
  return joined;
}
