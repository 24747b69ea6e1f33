// The readings that a report is made from: either the daemon's store, or a series that is first stored in the same
// form.

import { Detectors } from '../../detect/detectors.js';
import { withRatiosToYoung } from '../../detect/ratios.js';
import type { DriveSetup } from '../../model/drive.js';
import { driveKeyOf, type Reading } from '../../model/reading.js';
import { storedStatus } from '../../outputs/status.js';
import type { ReadingFilter } from '../../store/filter.js';
import type { DriveId } from '../../store/history.js';
import { Store } from '../../store/store.js';
import { characterize } from './characterize.js';
import type { Report } from './document.js';

export interface ReportSource {
  store: Store;
  detectors: Detectors;
  /** Each drive, with the filter that finds its readings. */
  drives: { driveId: DriveId; filter: ReadingFilter }[];
  /** The drives that `--drive` has left out. A `slow-drive` finding rests on their readings too. */
  leftOut?: ReportSource['drives'];
  /** By `driveKeyOf`. */
  setups: ReadonlyMap<string, DriveSetup>;
  origin: string;
  notes: string[];
}

type About = Pick<ReportSource, 'setups' | 'origin' | 'notes'>;

/** All the readings in a store are from one host, even if its name has changed. */
export function sourceOfStore(store: Store, about: About): ReportSource {
  const checkpoint = store.checkpoint();
  const detectors = new Detectors(checkpoint?.state, true);
  for (const page of store.readings.pagesAfter(checkpoint?.readingId ?? 0)) {
    for (const { reading } of page) detectors.observe(reading);
  }
  detectors.conclude();
  const drives = store.history.drives().map((driveId) => ({ driveId, filter: { drive: driveId.drive } }));
  return { store, detectors, drives, ...about };
}

/** `readings` are in time order, and may be of many hosts. */
export function sourceOfSeries(readings: Iterable<Reading>, about: About): ReportSource {
  const [store, detectors] = [Store.temporary(), new Detectors()];
  store.transaction(() => {
    for (const reading of withRatios(readings)) {
      store.readings.add({ ...detectors.figuresFor(reading), ...reading });
      detectors.observe(reading);
    }
  });
  detectors.conclude();
  const { findings, episodes } = detectors.takeNews();
  store.findings.save(findings, episodes, Date.now());
  return {
    store,
    detectors,
    drives: store.history.driveIds().map((driveId) => ({ driveId, filter: driveId })),
    ...about,
  };
}

export function withOnly(
  source: ReportSource,
  isChosen: (drive: ReportSource['drives'][number]) => boolean,
): ReportSource {
  const { drives } = source;
  return { ...source, drives: drives.filter(isChosen), leftOut: drives.filter((drive) => !isChosen(drive)) };
}

/**
 * Readings from before the period still count for the baselines. A drive with no readings in the period is left out.
 */
export function reportOf(
  { store, detectors, drives, setups, origin, notes }: ReportSource,
  period: ReadingFilter,
): Report {
  const isUpToNow = (filter: ReadingFilter): boolean =>
    !period.toMs || !store.history.period({ ...filter, fromMs: period.toMs + 1 });
  const records = storedStatus(store, false).drives;
  const shown = drives.filter(({ filter }) => store.history.period({ ...filter, ...period }));
  const hosts = new Map(shown.map(({ driveId }) => [driveId.host, setups.get(driveKeyOf(driveId))?.inventory]));
  return {
    origin,
    notes,
    inventories: [...hosts.values()].filter((inventory) => inventory !== undefined),
    drives: shown.map(({ driveId, filter }) => ({
      ...driveId,
      ...characterize(
        store,
        { ...filter, ...period },
        {
          kindsJudged: detectors.kindsJudged(driveId),
          setup: setups.get(driveKeyOf(driveId)),
          ...(isUpToNow(filter) && {
            record: records.find(({ drive }) => drive === driveId.drive),
            ...detectors.dataOn(driveId),
          }),
        },
      ),
    })),
  };
}

/**
 * Adds the latency ratios to the readings of each comparison. The input is in time order, so a drive's comparison is
 * complete when its next one begins.
 */
function* withRatios(readings: Iterable<Reading>): Generator<Reading> {
  const open = new Map<string, Reading[]>();
  const filled = (comparison: Reading[]): Reading[] =>
    withRatiosToYoung(comparison).map((one, at) => ({
      ...one,
      latency_ratio: comparison[at]?.latency_ratio ?? one.latency_ratio,
    }));
  for (const reading of readings) {
    const key = driveKeyOf(reading);
    const [first] = open.get(key) ?? [];
    const isSame = reading.mode === 'paired' && (first?.round ?? first?.time) === (reading.round ?? reading.time);
    if (first && !isSame && !['pulse', 'passive', 'survey'].includes(reading.mode)) {
      yield* filled(open.get(key) ?? []);
      open.delete(key);
    }
    if (reading.mode === 'paired') open.set(key, [...(open.get(key) ?? []), reading]);
    else yield reading;
  }
  for (const comparison of open.values()) yield* filled(comparison);
}
