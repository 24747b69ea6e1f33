import type { Presentation } from '../model/figure.js';
import { tableFigures } from '../model/figure.js';
import { combinedData } from '../model/survey.js';
import { formatBytes, formatPercent } from '../model/units.js';
import { sum } from '../stats/summary.js';
import { cureOf } from './present.js';
import type { Scan } from './scan.js';
import type { DeviceScan } from './scan-device.js';

/** The result for one path, or why it has none. */
export type PathScan = { path: string } & (
  | Scan
  | DeviceScan
  | { verdict: 'unknown'; summary: string; failure: string }
);

/** From worst to best, so one path that cannot be judged keeps the combined verdict from being `not-slower`. */
const VERDICTS = ['old-data-slower', 'some-data-slower', 'unknown', 'not-slower'] as const;

/** Combines the scans of several paths, with the keys that folder scans and device scans share. */
export function combinedScans(scans: readonly PathScan[]): object {
  const done = scans.filter((one) => 'complete' in one);
  return {
    verdict: VERDICTS.find((verdict) => scans.some((one) => one.verdict === verdict)),
    summary: scans.map(({ path, summary }) => `${path}: ${summary}`).join(' '),
    data: combinedData(done.flatMap(({ data }) => data ?? [])),
    files: done.flatMap((one) => ('files' in one ? one.files : [])),
    complete: done.length === scans.length && done.every(({ complete }) => complete),
    read_bytes: sum(done.map(({ read_bytes }) => read_bytes)),
    errors: done.flatMap(({ errors }) => errors),
    scans,
  };
}

export function presentScans(scans: readonly PathScan[]): Presentation {
  const rows = scans.map((one) => {
    const data = 'data' in one ? one.data : null;
    const figures = data
      ? [formatBytes(data.total_bytes), formatBytes(data.slow_bytes), formatPercent(data.slow_share)]
      : [undefined, undefined, undefined];
    return [...figures, one.verdict.replaceAll('-', ' '), one.path];
  });
  return {
    title: 'Slow data',
    conclusions: scans.flatMap((one) => [
      `${one.path}: ${one.summary}`,
      ...('files' in one && one.verdict.endsWith('data-slower') ? [cureOf(one.path)] : []),
      ...('errors' in one
        ? one.errors.slice(0, 1).map(({ file, error }) => `Reading ${file} failed with ${error}.`)
        : []),
    ]),
    notes: ['A scan of one path also lists its slowest files or ranges.'],
    figures: tableFigures('paths', 'Slow data', { headings: ['data', 'slow', 'share', 'verdict', 'path'], rows }),
  };
}
