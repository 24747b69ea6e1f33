import type { Figure } from '../../model/figure.js';
import { isUsable, type Reading } from '../../model/reading.js';
import { agesOf } from '../../outputs/conclusion.js';
import type { Status } from '../../outputs/status.js';
import type { ReadingFilter } from '../../store/filter.js';
import type { Period } from '../../store/history.js';
import type { Store } from '../../store/store.js';
import { ageCurveFigure } from '../figures/age-curve.js';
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
  /** The breadcrumb links to the pages above this one, except the overview. */
  trail: [label: string, address: Address][];
  /** Each part is one element. When the page updates itself, it replaces only the parts that have changed. */
  parts: Content[];
}

export type DriveStatus = Status['drives'][number];

export function labelOf({ status }: Scene, drive: string): string {
  const { device = drive, label } = status.drives.find((known) => known.drive === drive) ?? {};
  return label ? `${device} (${label})` : device;
}

export function timelineOf(
  { store }: Scene,
  drive: string,
  period: Period,
  only?: { mode: 'pulse' | 'paired'; file?: string },
): Timeline {
  return {
    ...period,
    buckets: store.history.timeline({ drive, ...only, ...period }),
    episodes: store.findings.episodesOf({ drive }, period),
    findings: store.findings.matching({ drive }),
    changes: store.history.changes({ drive, ...period }),
  };
}

export function ageCurveOf({ store, status, nowMs }: Scene, drive: string): Figure {
  const findings = status.findings.filter((finding) => finding.drive === drive);
  return ageCurveFigure(store, { drive }, findings, agesOf(status, drive, nowMs));
}

/** A long period is sampled evenly down to this many readings, which charts as well and loads much faster. */
const MAX_READINGS_PER_MODE = 3000;

export function usableReadings(
  { store }: Pick<Scene, 'store'>,
  filter: ReadingFilter,
  period: Period,
  modes: readonly Reading['mode'][],
  limit = MAX_READINGS_PER_MODE,
): Reading[] {
  return modes
    .flatMap((mode) => store.readings.sample({ ...filter, ...period, mode }, limit))
    .filter(isUsable)
    .sort((a, b) => a.time - b.time);
}
