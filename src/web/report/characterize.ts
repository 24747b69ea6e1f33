import { slowFoldersFigures } from '../../model/describe-data.js';
import type { DriveRecord } from '../../model/drive.js';
import { type DriveSetup, setupOfRecord } from '../../model/drive.js';
import type { Figure } from '../../model/figure.js';
import type { Finding, FindingKind } from '../../model/finding.js';
import { isUsable, type Reading, ROUND_MODES } from '../../model/reading.js';
import type { DataSummary } from '../../model/survey.js';
import { formatTime, round } from '../../model/units.js';
import { type Conclusion, conclusionOf } from '../../outputs/conclusion.js';
import { type DriveVerdict, MIN_USABLE_SHARE, verdictOfFindings } from '../../outputs/status.js';
import { median } from '../../stats/summary.js';
import type { ReadingFilter } from '../../store/filter.js';
import type { DriveId, SetupChange } from '../../store/history.js';
import type { Store } from '../../store/store.js';
import { ageCurveFigure } from '../figures/age-curve.js';
import { ageFigure, heatFigure } from '../figures/conditions.js';
import { extentCountFigure, extentStartFigure, overlapFigure, recoveryFigure } from '../figures/extents.js';
import { failuresFigure } from '../figures/failures.js';
import { beforeAndAfterFigures, throughputFigure } from '../figures/file.js';
import { episodeLatencyFigure } from '../figures/latency.js';
import { regionFigure } from '../figures/regions.js';
import { slowShareFigure } from '../figures/slow-data.js';
import { filesFigure, pulseFigure, ratioFigure, type Timeline, tailFigure } from '../figures/timeline.js';
import { usableReadings } from '../page/view.js';
import type { Aging } from './aging.js';
import { digestOf, type Setup } from './digest.js';
import { type Variation, variationOf } from './variation.js';

/**
 * The kinds of slowdown that can affect one read together. The other kinds do not take a share of a read's throughput.
 */
const OVERLAPPING_KINDS: FindingKind[] = ['intrinsic', 'temporal', 'permanent', 'drive-wide'];
/** The most onsets that a report charts. It is enough for every file of a drive, and keeps the report small. */
const MAX_ONSETS = 48;
/** The most readings of each mode that are sampled. For one file, that is a year of rounds at the default schedule. */
const SAMPLED_READINGS = 1500;
const CLOSE_UP_EPISODES = 4;

export interface Characterization extends DriveId {
  verdict: DriveVerdict;
  /** Null if no finding is active. */
  conclusion: Conclusion | null;
  /** Null if its data was not surveyed. */
  data: DataSummary | null;
  kinds_judged: FindingKind[];
  from: string;
  to: string;
  /** The number of round, comparison and pulse readings. */
  readings: number;
  usable_share: number | null;
  setup: Setup & Omit<DriveSetup, 'label' | 'inventory'>;
  changes: SetupChange[];
  aging: Aging[];
  buffered_mb_per_s: number | null;
  direct_mb_per_s: number | null;
  passive_latency_us: number | null;
  /** Null where nothing was found and yet the drive is not known to be healthy. */
  worst_case_loss: number | null;
  variation: Variation;
  label?: string;
  findings: Finding[];
  figures: Record<
    'data' | 'comparisons' | 'failures' | 'intrinsic' | 'temporal' | 'permanent' | 'conditions' | 'variation',
    Figure[]
  >;
  onsets: { finding: Finding; figures: Figure[] }[];
}

/** What is known of a drive beyond its readings. */
interface DriveFacts {
  kindsJudged: FindingKind[];
  data?: DataSummary | null;
  /** The survey has found data that it cannot yet call either slow or healthy. */
  isUnproven?: boolean;
  /** The daemon's current record of the drive. It does not apply to a period that has already ended. */
  record?: DriveRecord & { verdict: DriveVerdict };
  setup?: DriveSetup;
}

export function worstLosses(findings: readonly Finding[]): [FindingKind, number][] {
  return OVERLAPPING_KINDS.flatMap((kind): [FindingKind, number][] => {
    const losses = findings.filter((finding) => finding.kind === kind).map(({ loss }) => loss);
    return losses.length > 0 ? [[kind, Math.max(...losses)]] : [];
  });
}

export function characterize(
  store: Store,
  filter: ReadingFilter,
  { kindsJudged, record, isUnproven, setup = {}, ...known }: DriveFacts,
): Omit<Characterization, keyof DriveId> {
  const period = store.history.period(filter) ?? { fromMs: 0, toMs: 0 };
  const { readings, usableReadings: usable, latest, agesMs, ...digest } = digestOf(store.readings.each(filter));
  const rounds = usableReadings({ store }, filter, period, ROUND_MODES, SAMPLED_READINGS);
  const findings = store.findings
    .matching({ host: filter.host, drive: filter.drive })
    .flatMap((one) => asItStood(one, filter));
  const [changes, { label, ...recorded }] = [store.history.changes(filter), setupOfRecord(setup)];
  const episodes = store.findings.episodesOf({ host: filter.host, drive: filter.drive }, period);
  const timeline = {
    ...period,
    buckets: store.history.timeline({ ...filter, ...period }),
    episodes,
    findings,
    changes,
  };
  const { variation, figures: variationFigures } = variationOf(latest.rounds, latest.pulses);
  const verdict =
    record?.verdict ??
    verdictOfFindings(findings) ??
    (isUnproven ? 'learning' : verdictWithoutFindings(latest.recent, kindsJudged));
  const data = (record ? record.data : known.data) ?? null;
  const share = slowShareFigure(store, filter, period);
  const losses = worstLosses(findings);
  const kept = losses.reduce((share, [, loss]) => share * (1 - loss), 1);
  return {
    verdict,
    label,
    conclusion: conclusionOf(findings, agesMs) ?? null,
    data,
    kinds_judged: kindsJudged,
    from: formatTime(period.fromMs),
    to: formatTime(period.toMs),
    readings,
    usable_share: readings > 0 ? round(usable / readings, 3) : null,
    setup: { ...digest.setup, ...recorded },
    changes,
    aging: digest.aging,
    buffered_mb_per_s: medianOrNull(digest.roundMbPerS.buffered),
    direct_mb_per_s: medianOrNull(digest.roundMbPerS.direct),
    passive_latency_us: medianOrNull(digest.passiveLatenciesUs),
    worst_case_loss: losses.length > 0 || verdict === 'healthy' ? round(1 - kept, 3) : null,
    variation,
    findings,
    figures: {
      data: share.chart ? [share, ...slowFoldersFigures(data)] : [],
      comparisons: [ageCurveFigure(store, filter, findings, agesMs), ratioFigure(timeline)],
      failures: latest.failures.length > 0 ? [failuresFigure(latest.failures)] : [],
      intrinsic: [extentCountFigure, extentStartFigure, recoveryFigure, overlapFigure].map((figure) => figure(rounds)),
      temporal: [
        { ...pulseFigure(timeline), isWide: true },
        ...closeUp(store, filter, timeline),
        tailFigure(timeline),
        episodeLatencyFigure(latest.pulses, episodes),
      ],
      permanent: ROUND_MODES.map((mode) => filesFigure(timeline, mode)),
      conditions: [
        ageFigure(rounds),
        heatFigure(rounds),
        regionFigure([...latest.rounds, ...latest.comparisons].sort((a, b) => a.time - b.time)),
      ],
      variation: variationFigures,
    },
    onsets: findings
      .filter((finding) => 'modes' in finding)
      .filter((finding) => !('dir' in finding))
      .slice(-MAX_ONSETS)
      .map((finding) => {
        const own = finding.file
          ? usableReadings({ store }, { ...filter, file: finding.file }, period, ROUND_MODES, SAMPLED_READINGS)
          : rounds;
        return { finding, figures: [throughputFigure(own, [finding]), ...beforeAndAfterFigures(own, finding)] };
      }),
  };
}

/**
 * The finding as it stood at the end of the period. The list is empty if the finding lies outside the period, or is
 * about the monitor and not the drive.
 */
function asItStood(
  finding: Finding,
  { fromMs = Number.NEGATIVE_INFINITY, toMs = Number.POSITIVE_INFINITY }: ReadingFilter,
): Finding[] {
  const { resolved_at, resolution: _resolution, ...standing } = finding;
  const endMs = Date.parse(resolved_at ?? '');
  if (finding.kind === 'monitor' || Date.parse(finding.onset ?? '') > toMs || endMs < fromMs) return [];
  return [endMs > toMs ? { ...standing, status: 'active' } : finding];
}

/** As in `status`, a drive is healthy only if its files are being judged, on readings that are still usable. */
function verdictWithoutFindings(recent: readonly Reading[], kindsJudged: readonly FindingKind[]): DriveVerdict {
  if (recent.filter(isUsable).length < MIN_USABLE_SHARE * recent.length) return 'not-measurable';
  return kindsJudged.includes('permanent') ? 'healthy' : 'learning';
}

/** Charts the latest episodes of stalls on their own, since they are too narrow to see in a chart of weeks. */
function closeUp(store: Store, filter: ReadingFilter, timeline: Timeline): Figure[] {
  const episodes = timeline.episodes.slice(-CLOSE_UP_EPISODES);
  const [first, last] = [episodes[0], episodes.at(-1)];
  if (!first || !last) return [];
  const period = {
    fromMs: Math.round(first.startMs - 4 * first.durationMs),
    toMs: Math.round(last.startMs + 5 * last.durationMs),
  };
  const buckets = store.history.timeline({ ...filter, ...period, mode: 'pulse' });
  const figure = pulseFigure({ ...timeline, ...period, buckets, episodes });
  return [{ ...figure, name: 'latest-episodes', title: 'The latest episodes, close up', caption: '', isWide: true }];
}

function medianOrNull(values: readonly number[]): number | null {
  return values.length > 0 ? round(median(values), 1) : null;
}
