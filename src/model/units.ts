export const KIB = 1024;
export const MIB = 1024 * KIB;
export const GIB = 1024 * MIB;
export const TIB = 1024 * GIB;

/** The block layer counts in these whatever the drive's own sector size (Documentation/block/stat.rst). */
export const SECTOR_BYTES = 512;

/** The usual block of a file system. Layout scores count these everywhere, and direct reads are aligned to them. */
export const BLOCK_BYTES = 4 * KIB;

export const SECOND_MS = 1000;
export const MINUTE_MS = 60 * SECOND_MS;
export const HOUR_MS = 60 * MINUTE_MS;
export const DAY_MS = 24 * HOUR_MS;
export const DAY_S = DAY_MS / SECOND_MS;

/** RFC 3339 in UTC, with milliseconds only where there are some. */
export function formatTime(epochMs: number): string {
  return new Date(epochMs).toISOString().replace('.000Z', 'Z');
}

/** An RFC 3339 time in UTC, for a person to read. */
export function toMinute(time: string): string {
  return `${time.slice(0, 16).replace('T', ' ')} UTC`;
}

export function round(value: number, decimals: number): number {
  const scale = 10 ** decimals;
  return Math.round(value * scale) / scale;
}

export function formatPercent(fraction: number): string {
  // Losses are stored to three places, and must print the same before and after.
  const percent = Math.round(fraction * 1000) / 10;
  return `${Math.abs(percent) < 9.5 ? percent : Math.round(percent)}%`;
}

export function formatBytes(bytes: number): string {
  if (bytes >= TIB) return `${round(bytes / TIB, 2)} TiB`;
  if (bytes >= GIB) return `${round(bytes / GIB, 1)} GiB`;
  if (bytes >= MIB) return `${round(bytes / MIB, 1)} MiB`;
  return `${round(bytes / KIB, 1)} KiB`;
}

export function formatDuration(ms: number): string {
  if (ms >= 2 * DAY_MS) return `${round(ms / DAY_MS, 1)} days`;
  if (ms >= 3 * HOUR_MS) return `${round(ms / HOUR_MS, 1)} h`;
  if (ms >= 2 * MINUTE_MS) return `${round(ms / MINUTE_MS, 0)} min`;
  return `${round(ms / SECOND_MS, ms < 10 * SECOND_MS ? 1 : 0)} s`;
}

export function plural(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? '' : 's'}`;
}
