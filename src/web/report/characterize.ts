import type { DriveRecord } from '../../model/drive.js';
import type { Figure } from '../../model/figure.js';
import type { Finding, FindingKind } from '../../model/finding.js';
import { isRoundMode, isUsable, type Reading, ROUND_MODES, type RoundMode } from '../../model/reading.js';
import { formatTime, round } from '../../model/units.js';
import { type DriveVerdict, MIN_USABLE_SHARE, verdictOfFindings } from '../../outputs/status.js';
import { median } from '../../stats/summary.js';
import type { Subject } from '../../store/history.js';
import type { Store } from '../../store/store.js';
import { ageFigure, heatFigure } from '../figures/conditions.js';
import { extentCountFigure, extentStartFigure, overlapFigure, recoveryFigure } from '../figures/extents.js';
import { failuresFigure } from '../figures/failures.js';
import { beforeAndAfterFigures, throughputFigure } from '../figures/file.js';
import { episodeLatencyFigure } from '../figures/latency.js';
import { regionFigure } from '../figures/regions.js';
import { filesFigure, pulseFigure, type Timeline, tailFigure } from '../figures/timeline.js';
import { type Variation, variationOf } from './variation.js';

const SETUP_COLUMNS = ['model', 'firmware', 'kernel', 'readahead_kib', 'scheduler', 'reader', 'source'] as const;
/** These can overlap on one read. The other kinds are no share of its throughput. */
const OVERLAPPING_KINDS: FindingKind[] = ['intrinsic', 'temporal', 'permanent', 'drive-wide'];
/** Enough for every file of a drive, and it keeps the report small. */
const MAX_ONSETS = 48;
const CLOSE_UP_EPISODES = 4;
const RECENT_READINGS = 32;

/** Each column has every value that it took, in order. */
type Columns = Record<(typeof SETUP_COLUMNS)[number], (string | number)[]>;

export interface Characterization extends Subject {
  verdict: DriveVerdict;
  kinds_judged: FindingKind[];
  from: string;
  to: string;
  /** Of rounds and pulses. */
  readings: number;
  usable_share: number | null;
  setup: Columns & Pick<DriveRecord, 'device' | 'file_systems'>;
  buffered_mb_per_s: number | null;
  direct_mb_per_s: number | null;
  passive_latency_us: number | null;
  /** Null where nothing was found and yet the drive is not known to be healthy. */
  worst_case_loss: number | null;
  variation: Variation;
  findings: Finding[];
  figures: Record<'failures' | 'intrinsic' | 'temporal' | 'permanent' | 'conditions' | 'variation', Figure[]>;
  onsets: { finding: Finding; figures: Figure[] }[];
}

/** What is known of a drive beyond its readings. */
interface Knowledge {
  kindsJudged: FindingKind[];
  record?: DriveRecord & { verdict: DriveVerdict };
}

export function worstLosses(findings: readonly Finding[]): [FindingKind, number][] {
  return OVERLAPPING_KINDS.flatMap((kind): [FindingKind, number][] => {
    const losses = findings.filter((finding) => finding.kind === kind).map(({ loss }) => loss);
    return losses.length > 0 ? [[kind, Math.max(...losses)]] : [];
  });
}

export function characterize(store: Store, subject: Subject, { kindsJudged, record }: Knowledge): Characterization {
  const period = store.history.period(subject) ?? { fromMs: 0, toMs: 0 };
  const readings = store.readings
    .matching(subject)
    .map(({ reading }) => reading)
    .sort((a, b) => a.time - b.time);
  const active = readings.filter(({ mode }) => mode !== 'passive');
  const usable = active.filter(isUsable);
  const rounds = usable.filter(({ mode }) => isRoundMode(mode));
  const pulses = usable.filter(({ mode }) => mode === 'pulse');
  const findings = store.findings.matching(subject);
  const episodes = store.findings.episodesOf(subject, period);
  const timeline = { ...period, buckets: store.history.timeline({ ...subject, ...period }), episodes, findings };
  const { variation, figures: variationFigures } = variationOf(rounds, pulses);
  const usableShare = active.length > 0 ? round(usable.length / active.length, 3) : null;
  const verdict = record?.verdict ?? verdictOfFindings(findings) ?? verdictWithoutFindings(active, kindsJudged);
  const losses = worstLosses(findings);
  const kept = losses.reduce((share, [, loss]) => share * (1 - loss), 1);
  const passive = readings.filter(({ mode }) => mode === 'passive').flatMap((each) => each.latency_mean_us ?? []);
  return {
    ...subject,
    verdict,
    kinds_judged: kindsJudged,
    from: formatTime(period.fromMs),
    to: formatTime(period.toMs),
    readings: active.length,
    usable_share: usableShare,
    setup: { ...setupOf(readings), device: record?.device, file_systems: record?.file_systems },
    buffered_mb_per_s: medianMbPerS(rounds, 'buffered'),
    direct_mb_per_s: medianMbPerS(rounds, 'direct'),
    passive_latency_us: passive.length > 0 ? round(median(passive), 1) : null,
    worst_case_loss: losses.length > 0 || verdict === 'healthy' ? round(1 - kept, 3) : null,
    variation,
    findings,
    figures: {
      failures: active.some(({ error }) => error) ? [failuresFigure(active)] : [],
      intrinsic: [extentCountFigure, extentStartFigure, recoveryFigure, overlapFigure].map((figure) => figure(rounds)),
      temporal: [
        { ...pulseFigure(timeline), isWide: true },
        ...closeUp(store, subject, timeline),
        tailFigure(timeline),
        episodeLatencyFigure(pulses, episodes),
      ],
      permanent: ROUND_MODES.map((mode) => filesFigure(timeline, mode)),
      conditions: [ageFigure(rounds), heatFigure(rounds), regionFigure(rounds)],
      variation: variationFigures,
    },
    onsets: findings
      .filter((finding) => 'modes' in finding)
      .slice(-MAX_ONSETS)
      .map((finding) => {
        const own = rounds.filter(({ file }) => !finding.file || file === finding.file);
        return { finding, figures: [throughputFigure(own, [finding]), ...beforeAndAfterFigures(own, finding)] };
      }),
  };
}

/** As `status` has it: healthy only if its files are being judged, on readings that can still be used. */
function verdictWithoutFindings(active: readonly Reading[], kindsJudged: readonly FindingKind[]): DriveVerdict {
  const rounds = active.filter(({ mode }) => isRoundMode(mode));
  const recent = (rounds.length > 0 ? rounds : active).slice(-RECENT_READINGS);
  if (recent.filter(isUsable).length < MIN_USABLE_SHARE * recent.length) return 'not-measurable';
  return kindsJudged.includes('permanent') ? 'healthy' : 'learning';
}

/** Over weeks, episodes are too narrow to see. */
function closeUp(store: Store, subject: Subject, timeline: Timeline): Figure[] {
  const episodes = timeline.episodes.slice(-CLOSE_UP_EPISODES);
  const [first, last] = [episodes[0], episodes.at(-1)];
  if (!first || !last) return [];
  const period = {
    fromMs: Math.round(first.startMs - 4 * first.durationMs),
    toMs: Math.round(last.startMs + 5 * last.durationMs),
  };
  const buckets = store.history.timeline({ ...subject, ...period, mode: 'pulse' });
  const figure = pulseFigure({ ...timeline, ...period, buckets, episodes });
  return [{ ...figure, name: 'latest-episodes', title: 'The latest episodes, close up', caption: '', isWide: true }];
}

function setupOf(readings: readonly Reading[]): Columns {
  // Pulses are always read one way, whatever the rounds use.
  const rounds = readings.filter(({ mode }) => isRoundMode(mode));
  const valuesOf = (column: (typeof SETUP_COLUMNS)[number]): (string | number)[] => [
    ...new Set((rounds.length > 0 ? rounds : readings).flatMap((reading) => reading[column] ?? [])),
  ];
  return Object.fromEntries(SETUP_COLUMNS.map((column) => [column, valuesOf(column)])) as Columns;
}

function medianMbPerS(rounds: readonly Reading[], mode: RoundMode): number | null {
  const rates = rounds.flatMap((reading) => (reading.mode === mode ? (reading.throughput_mb_per_s ?? []) : []));
  return rates.length > 0 ? round(median(rates), 1) : null;
}
