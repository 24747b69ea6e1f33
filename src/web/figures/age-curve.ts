import { SETTLED_MS } from '../../judge/references.js';
import { AXES, chartFigure, type Figure, type Series } from '../../model/figure.js';
import type { Finding } from '../../model/finding.js';
import { DAY_MS, formatDuration, HOUR_MS, round, SECOND_MS } from '../../model/units.js';
import type { AgesMs } from '../../outputs/conclusion.js';
import { groupBy, pointsOf } from '../../stats/curves.js';
import { median } from '../../stats/summary.js';
import type { ReadingFilter } from '../../store/filter.js';
import type { Store } from '../../store/store.js';
import { dataSpeedByAge } from './slow-data.js';
import { shortName } from './timeline.js';

/** The edges of the age bins: coarse within the first day, and then each 9% wider than the last, up to 22 years. */
export const AGE_EDGES_MS = [
  ...[0, 6, 12].map((hours) => hours * HOUR_MS),
  ...Array.from({ length: 105 }, (_, step) => Math.round(DAY_MS * 2 ** (step / 8))),
];
/** The speed-up of new data that is attributed to the SLC cache. Healthy files differ by only a few percent. */
const MIN_CACHE_GAIN = 1.2;

type Curve = [ageS: number, speed: number][];

/** Describes a drop in speed in the days before new data has settled. No detector reports that, so the figure does. */
function cacheNote(curve: Curve): string | undefined {
  const fresh = curve.filter(([ageS]) => ageS * SECOND_MS < SETTLED_MS);
  const fast = fresh.slice(
    0,
    Math.max(
      0,
      [...fresh, [0, 0]].findIndex(([, speed = 0]) => speed < MIN_CACHE_GAIN),
    ),
  );
  const [lastS] = fast.at(-1) ?? [];
  if (lastS === undefined) return undefined;
  return (
    `New data reads ${round(median(fast.map(([, speed]) => speed)), 1)} times as fast for about ` +
    `${formatDuration(lastS * SECOND_MS)}, as it does in an SLC cache. That is a trait of the drive, and no fault.`
  );
}

/**
 * Charts the drive's speed against the age of its data, from its comparisons and its survey, and marks the files that
 * are slow now.
 */
export function ageCurveFigure(
  store: Store,
  drive: ReadingFilter,
  findings: readonly Finding[],
  agesMs: AgesMs,
): Figure {
  const { history } = store;
  const ofData = dataSpeedByAge(store, drive);
  const { fromMs = 0, toMs = 0 } = history.period({ ...drive, fromMs: undefined, mode: 'paired' }) ?? {};
  // Until the first reference files have settled, ratios are relative to fresh data. The curve must not mix those with
  // the later ratios, which are relative to settled data.
  const isSettled = toMs >= fromMs + SETTLED_MS;
  const sinceMs = Math.max(drive.fromMs ?? 0, isSettled ? fromMs + SETTLED_MS : fromMs);
  const speedAt = (ageMs: number, ratio: number): [number, number] => [
    Math.max(1, Math.round(ageMs / SECOND_MS)),
    round(1 / ratio, 3),
  ];
  const curveOf = (firmware: string | undefined): Curve => {
    const ratios = history.ratiosByAge({ ...drive, firmware, fromMs: sinceMs }, AGE_EDGES_MS);
    return pointsOf([...groupBy(ratios, ({ bin }) => bin).values()], (bin) =>
      speedAt(median(bin.map(({ ageMs }) => ageMs)), median(bin.map(({ ratio }) => ratio))),
    );
  };
  // If all firmwares shared one curve, an update that cures the drive would look like data that recovers at some age.
  const updates = history.changes(drive).filter(({ what }) => what === 'firmware');
  const firmwares = updates.length > 0 ? [...new Set(updates.flatMap(({ from, to }) => [from, to]))] : [undefined];
  const lines = firmwares.map((firmware): Series => {
    const [points, what] = [curveOf(firmware), ofData.length > 0 ? 'test files' : 'all data'];
    return {
      name: firmware ? `${what}, firmware ${firmware}` : what,
      style: 'line',
      points: points.length > 1 ? points : [],
    };
  });
  const curve = (lines.findLast(({ points }) => points.length > 0)?.points ?? []) as Curve;
  const slow = findings
    .flatMap((finding) => {
      const ageMs = agesMs.get(finding.file ?? '');
      const ratio = finding.kind === 'permanent' && finding.status === 'active' && finding.latency_ratio;
      return ratio && ageMs !== undefined ? { label: shortName(finding.file ?? ''), point: speedAt(ageMs, ratio) } : [];
    })
    .sort((a, b) => a.point[0] - b.point[0]);
  const note = isSettled
    ? cacheNote(curve)
    : `For the first ${formatDuration(SETTLED_MS)} the young data may be in an SLC cache, and make all else look slow.`;
  return chartFigure(
    {
      name: 'speed-by-age',
      title: 'Speed against the age of the data',
      caption: `The median of the files that were last at each age, with young data as 100%. ${note ?? ''}`.trim(),
      missing: 'It needs comparisons of data of different ages.',
      isWide: true,
    },
    {
      x: AXES.age,
      y: { key: 'speed_ratio', label: 'relative speed', scale: 'share' },
      series: [
        ...lines,
        { name: 'your data', style: ofData.length > 1 ? 'line' : 'points', points: ofData },
        {
          name: 'slow files now',
          style: 'points',
          points: curve.length > 1 ? slow.map(({ point }) => point) : [],
          labels: slow.map(({ label }) => label),
        },
      ],
    },
  );
}
