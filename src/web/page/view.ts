import { isUsable, type Reading } from '../../model/reading.js';
import type { Status } from '../../outputs/status.js';
import type { Period } from '../../store/history.js';
import type { Store } from '../../store/store.js';
import type { Timeline } from '../figures/timeline.js';
import type { Content } from '../html/markup.js';
import type { Address } from './address.js';

/** What a view is made from. */
export interface Scene {
  store: Store;
  status: Status;
  address: Address;
  nowMs: number;
}

export interface View {
  title: string;
  /** The way back, without the overview. */
  trail: [label: string, address: Address][];
  /** Each is one element, which a refresh replaces only if it has changed. */
  parts: Content[];
}

export type DriveStatus = Status['drives'][number];

export function labelOf({ status }: Scene, drive: string): string {
  return status.drives.find((known) => known.drive === drive)?.device ?? drive;
}

export function timelineOf({ store, status }: Scene, drive: string, period: Period, mode?: 'pulse'): Timeline {
  const host = status.drives.find((known) => known.drive === drive)?.host ?? null;
  return {
    ...period,
    buckets: store.history.timeline({ drive, mode, ...period }),
    episodes: store.findings.episodesOf({ host, drive }, period),
    findings: store.findings.matching({ drive }),
  };
}

/** An even sample of a long period is as good for a chart, and much quicker to load. */
const MAX_READINGS_PER_MODE = 3000;

export function usableReadings(
  { store }: Scene,
  subject: { drive: string; file?: string },
  period: Period,
  modes: readonly Reading['mode'][],
  limit = MAX_READINGS_PER_MODE,
): Reading[] {
  return modes
    .flatMap((mode) => store.readings.sample({ ...subject, ...period, mode }, limit))
    .filter(isUsable)
    .sort((a, b) => a.time - b.time);
}
