// Compares drives, and the firmwares of one drive, by how much of its speed their data keeps as it ages.

import { AXES, chartFigure, type Figure, type Series, tableFigures } from '../../model/figure.js';
import { formatDuration, formatPercent, formatTime, plural, SECOND_MS, toMinute } from '../../model/units.js';
import { groupBy } from '../../stats/curves.js';
import { median } from '../../stats/summary.js';
import { AGING_MODES, type Aging, commonModeOf, type Speeds, speedsOf } from './aging.js';
import type { Characterization } from './characterize.js';
import { nameOf, verdictWord } from './wording.js';

/** Healthy drives can differ by up to this share of their speed. */
const CLEAR_DIFFERENCE = 0.05;
/** One healthy file can differ from the others by up to this share of their speed. */
const ONE_FILE_DIFFERENCE = 0.15;
/** A chart has only this many colours. With more drives, those of one model and firmware share a colour. */
const MOST_NAMED_CURVES = 4;

/** One drive under one firmware. */
interface Entry extends Speeds {
  name: string;
  group: string;
  drive: Characterization;
  aging: Aging;
  /** The share of its speed that the data has kept, `old / new`; undefined if it was not read when new. */
  kept: number | undefined;
}

type Ranked = Entry & { kept: number; new_mb_per_s: number };

const rate = (mbPerS: number): string => Math.round(mbPerS).toLocaleString('en');
const percent = (share: number): string => `${Math.round(100 * share)}%`;
const age = (seconds: number): string => formatDuration(seconds * SECOND_MS);

function entriesOf(drives: readonly Characterization[], upToAgeS?: number): Entry[] {
  const mode = commonModeOf(drives.map(({ aging }) => aging));
  return drives.flatMap((drive) => {
    const own = drive.aging.filter((one) => one.mode === mode);
    const whenNew = own.map((aging) => speedsOf(aging).new_mb_per_s).find(Boolean) ?? null;
    return own.map((aging): Entry => {
      const speeds = speedsOf(aging, upToAgeS);
      // A later firmware may have read only the control file when new, so a small difference is that file's own.
      const isAsBefore =
        aging !== own[0] && Math.abs((speeds.new_mb_per_s ?? 0) / (whenNew ?? 1) - 1) < ONE_FILE_DIFFERENCE;
      const new_mb_per_s = isAsBefore ? whenNew : (speeds.new_mb_per_s ?? whenNew);
      return {
        ...{
          ...speeds,
          new_mb_per_s,
          drive,
          aging,
          kept: new_mb_per_s ? speeds.old_mb_per_s / new_mb_per_s : undefined,
        },
        name: `${nameOf(drive)}${own.length > 1 ? ` with firmware ${aging.firmware}` : ''}`,
        group: [drive.setup.model.at(-1) || 'unknown model', aging.firmware].filter(Boolean).join(', firmware '),
      };
    });
  });
}

/** Each drive under its latest firmware, at the greatest age that all of them have reached, the best first. */
function rankedAtOneAge(drives: readonly Characterization[]): Ranked[] {
  const latestOf = (entries: readonly Entry[]): Ranked[] =>
    [...groupBy(entries, ({ drive }) => drive).values()].flatMap((own) =>
      own.at(-1)?.kept ? (own.at(-1) as Ranked) : [],
    );
  const agesS = latestOf(entriesOf(drives)).map(({ old_age_s }) => old_age_s);
  // A newly installed drive must not limit the comparison of the others to young data.
  const commonAgeS = Math.min(...agesS.filter((ageS) => agesS.length <= 2 || ageS >= median(agesS) / 2));
  return latestOf(entriesOf(drives, commonAgeS))
    .filter(({ old_age_s }) => old_age_s >= commonAgeS / 2)
    .sort((a, b) => b.kept - a.kept);
}

/** The age by which the drive's data has suffered half of its final loss of speed. */
function slowFromS({ aging, new_mb_per_s, old_mb_per_s, old_age_s }: Ranked): number | undefined {
  return aging.curve.findLast(([ageS, mbPerS]) => ageS <= old_age_s && mbPerS > (new_mb_per_s + old_mb_per_s) / 2)?.[0];
}

/** The verdict where the age curves do not tell the drives apart; undefined if no drive has a finding either. */
function byFindings(troubled: readonly Characterization[], drives: readonly Characterization[]): string | undefined {
  const [worst] = troubled.toSorted((a, b) => (b.worst_case_loss ?? 0) - (a.worst_case_loss ?? 0));
  if (!worst) return undefined;
  const others = troubled.length > 1 ? `, of the ${troubled.length} drives with findings` : '';
  return `${nameOf(worst)} holds up ${drives.length > 2 ? 'worst' : 'worse'}${others}. ${worst.conclusion?.headline ?? ''}`.trim();
}

/** Which drive holds up better, and why. */
export function verdictOfComparison(drives: readonly Characterization[]): string {
  const ranked = rankedAtOneAge(drives);
  const [best, worst] = [ranked[0], ranked.at(-1)];
  const troubled = drives.filter(({ verdict }) => verdict === 'slow' || verdict === 'unreadable');
  if (!best || !worst || best === worst)
    return `${byFindings(troubled, drives) ?? 'It cannot be said which drive holds up better.'} Fewer than two drives were read both when their data was new and later.`;
  const [leastS, mostS] = [best.old_age_s, worst.old_age_s].sort((a, b) => a - b) as [number, number];
  const atAge = `At an age of ${age(leastS)}${mostS > 1.25 * leastS ? ` to ${age(mostS)}` : ''}`;
  if (best.kept - worst.kept < CLEAR_DIFFERENCE || worst.kept > 1 - CLEAR_DIFFERENCE) {
    const shares = [...new Set([worst.kept, best.kept].map(percent))].join(' to ');
    return `${byFindings(troubled, drives) ?? 'No drive holds up clearly better with age.'} ${atAge}, the test files of all drives keep ${shares} of the speed that they had when new.`;
  }
  const [lead, fromS] = [worst.new_mb_per_s / best.new_mb_per_s - 1, slowFromS(worst)];
  const keeps = ({ kept, old_mb_per_s }: Ranked): string =>
    `${kept < 1 ? percent(kept) : 'all'} of its speed (${rate(old_mb_per_s)} MB/s)`;
  const equals = ranked.filter(({ kept }) => best.kept - kept < CLEAR_DIFFERENCE).length - 1;
  return [
    `${best.name} holds up ${ranked.length > 2 ? 'best' : 'better'}${equals > 0 ? `, and ${plural(equals, 'other')} about as well` : ''}.`,
    `${atAge} its data keeps ${keeps(best)}, while that of ${worst.name} keeps ${keeps(worst)}${fromS ? `, and slows from an age of about ${age(fromS)}` : ''}.`,
    lead >= CLEAR_DIFFERENCE && `When new, ${worst.name} is the faster by ${formatPercent(lead)}.`,
    worst.old_mb_per_s > best.old_mb_per_s && 'It is still the faster when old.',
    troubled.includes(best.drive) && `${nameOf(best.drive)} has a finding that the age curves do not show.`,
  ]
    .filter(Boolean)
    .join(' ');
}

/** Sentences that compare the drive before and after each change of its firmware. */
export function firmwareSentences(drive: Characterization): string[] {
  const entries = entriesOf([drive]);
  return drive.changes.flatMap(({ what, from, to, timeMs }) => {
    if (what !== 'firmware') return [];
    const [before, after] = [from, to].map((firmware) => entries.find(({ aging }) => aging.firmware === firmware));
    const change = `The firmware went from ${from} to ${to} on ${toMinute(formatTime(timeMs))}.`;
    if (!before || !after) return change;
    const gain = after.old_mb_per_s / before.old_mb_per_s - 1;
    const outcome =
      Math.abs(gain) < CLEAR_DIFFERENCE
        ? 'about as fast'
        : `${formatPercent(Math.abs(gain))} ${gain > 0 ? 'faster' : 'slower'}`;
    const figures = ({ old_mb_per_s, old_age_s }: Entry): string =>
      `${rate(old_mb_per_s)} MB/s at an age of ${age(old_age_s)}`;
    return `${change} The oldest data has read ${outcome} since: ${figures(after)}, against ${figures(before)} before.`;
  });
}

function spreadOf(
  values: readonly (number | null | undefined)[],
  format: (value: number) => string,
): string | undefined {
  const known = values.filter((value): value is number => !!value);
  const [least, most] = [Math.min(...known), Math.max(...known)].map(format);
  return known.length === 0 ? undefined : least === most ? least : `${format(median(known))} (${least} to ${most})`;
}

/** The figures that compare several drives, or the firmwares of one drive. */
export function comparisonFigures(drives: readonly Characterization[]): Figure[] {
  const entries = entriesOf(drives).sort((a, b) => a.group.localeCompare(b.group) || (b.kept ?? 0) - (a.kept ?? 0));
  const measure = AGING_MODES[entries[0]?.aging.mode ?? 'buffered'];
  const series = entries.map(
    ({ name, group, aging }): Series => ({
      name: entries.length > MOST_NAMED_CURVES ? group : name,
      style: 'line',
      points: aging.curve,
    }),
  );
  const groups = [...groupBy(entries, ({ group }) => group)].map(([group, own]) => [
    group,
    own.length,
    spreadOf(
      own.map((one) => one.new_mb_per_s),
      rate,
    ),
    spreadOf(
      own.map((one) => one.old_mb_per_s),
      rate,
    ),
    spreadOf(
      own.map((one) => one.kept),
      percent,
    ),
  ]);
  const rowOf = (drive: Characterization, entry?: Entry): (string | number | undefined)[] => {
    const isLatest = !entry || entry.aging.firmware === (drive.setup.firmware.at(-1) ?? null);
    return [
      entry?.name ?? nameOf(drive),
      entry?.group ?? drive.setup.model.join(', '),
      isLatest ? verdictWord(drive) : undefined,
      ...[entry?.new_mb_per_s, entry?.old_mb_per_s].map((mbPerS) => (mbPerS ? rate(mbPerS) : undefined)),
      entry && age(entry.old_age_s),
      entry?.kept && percent(entry.kept),
      drive.passive_latency_us === null ? undefined : Math.round(drive.passive_latency_us),
      // The worst case is that of the whole history, so it belongs to no one firmware.
      drive.setup.firmware.length <= 1 && drive.worst_case_loss !== null
        ? formatPercent(drive.worst_case_loss)
        : undefined,
    ];
  };
  const rows = [
    ...entries.map((entry) => rowOf(entry.drive, entry)),
    ...drives.filter((drive) => !entries.some((one) => one.drive === drive)).map((drive) => rowOf(drive)),
  ];
  return [
    chartFigure(
      {
        name: 'drives-by-age',
        title: 'Speed against the age of the data',
        caption: `In ${measure}. Data whose age was not recorded counts as new at its first reading.`,
        missing: 'No drive has usable readings of files.',
        isWide: true,
      },
      { x: AXES.age, y: AXES.throughput, series },
    ),
    ...(drives.length > 1
      ? tableFigures('models', 'By model and firmware: the median drive, and the spread', {
          headings: ['model', 'drives', 'new MB/s', 'old MB/s', 'kept'],
          rows: groups,
        })
      : []),
    ...tableFigures('drives', `Speed when new and when old, in ${measure}`, {
      headings: [
        'drive',
        'model',
        'verdict',
        'new MB/s',
        'old MB/s',
        'at age',
        'kept',
        'latency in use, µs',
        'worst case',
      ],
      rows,
    }),
  ];
}
