import type { Episode, TemporalFinding } from '../../model/finding.js';
import type { Reading } from '../../model/reading.js';
import { formatDuration, formatPercent, formatTime, round, SECOND_MS } from '../../model/units.js';
import { mean, median, pushRecent, sum } from '../../stats/summary.js';
import type { Ledger } from '../ledger.js';
import { addPulse, type EpisodeFinder, newEpisodeFinder, pulseGapMs, type Run } from './episodes.js';
import { findRhythm } from './rhythm.js';

type PastEpisode = Run & { durationMs: number; pulseNumber: number };

interface Pattern {
  trigger: TemporalFinding['trigger'];
  periodMs?: number;
  periodBytes?: number;
}

export interface Temporal {
  finder: EpisodeFinder;
  pulses: number;
  total: number;
  recent: PastEpisode[];
  pattern: Pattern;
  /** When the published forecast runs out. */
  reviewAtMs: number;
}

const KEPT_EPISODES = 40;
/** Without a rhythm it takes several clear episodes, within about two days of pulses, to be worth a finding. */
const RECURRING = { episodes: 3, evidence: 60, withinPulses: 10_000 };
/** One axis sets the rhythm only if the other fits this many times worse. Steady writes fit both. */
const CLEARLY_BETTER = 1.5;
/** The finding resolves when this many episodes have failed to come. */
const MISSED_TO_RESOLVE = 8;
/** An episode may be this share of a period late before the forecast moves on to the next. */
const LATENESS = 0.1;

export function newTemporal(): Temporal {
  const reviewAtMs = Number.POSITIVE_INFINITY;
  return { finder: newEpisodeFinder(), pulses: 0, total: 0, recent: [], pattern: { trigger: 'unknown' }, reviewAtMs };
}

/** Notes a round's reading, and tells whether it fell in an episode. */
export function noteRoundReading({ finder }: Temporal, timeMs: number): boolean {
  finder.lastRoundMs = timeMs;
  return finder.run?.cause === 'drive' && timeMs - finder.lastPulseMs < 20 * pulseGapMs(finder);
}

/** Returns the episode that this pulse ends, if it ends one. */
export function observePulse(state: Temporal, pulse: Reading, ledger: Ledger): Episode | undefined {
  state.pulses++;
  const wasOpen = state.finder.run?.cause === 'drive';
  const run = addPulse(state.finder, pulse);
  const isActive = ledger.isActive(pulse, 'temporal');
  if (!run) {
    const hasOpened = !wasOpen && state.finder.run?.cause === 'drive';
    if (isActive && hasStopped(state)) {
      ledger.resolve(pulse, 'temporal');
      state.recent = [];
    } else if (isActive && (hasOpened || pulse.time > state.reviewAtMs)) report(state, pulse, ledger);
    return undefined;
  }
  const durationMs = run.lastStallMs - run.startMs + pulseGapMs(state.finder);
  state.total++;
  pushRecent(state.recent, { ...run, durationMs, pulseNumber: state.pulses }, KEPT_EPISODES);
  state.pattern = findPattern(state.recent);
  if (isActive || state.pattern.periodMs || state.pattern.periodBytes || isRecurring(state))
    report(state, pulse, ledger);
  return { host: pulse.host ?? null, drive: pulse.drive ?? null, startMs: run.startMs, durationMs, loss: run.loss };
}

function isRecurring({ recent, pulses }: Temporal): boolean {
  const lately = recent.filter(({ pulseNumber }) => pulses - pulseNumber < RECURRING.withinPulses);
  const evidence = sum(lately.map(({ peakEvidence }) => peakEvidence));
  return lately.length >= RECURRING.episodes && evidence >= RECURRING.evidence;
}

/** Counted in pulses, so that an outage resolves nothing; and in bytes too, where writes set the rhythm. */
function hasStopped({ recent, pulses, pattern, finder }: Temporal): boolean {
  const [first, last] = [recent[0], recent.at(-1)];
  if (!first || !last) return true;
  const meanPulses = (last.pulseNumber - first.pulseNumber) / (recent.length - 1);
  const usualPulses = pattern.periodMs ? pattern.periodMs / pulseGapMs(finder) : meanPulses;
  if (pulses - last.pulseNumber < MISSED_TO_RESOLVE * usualPulses) return false;
  const writtenSince =
    (finder.writtenBytes ?? 0) - (last.counterEpoch === finder.counterEpoch ? (last.writtenBytes ?? 0) : 0);
  return pattern.trigger !== 'writes' || writtenSince > MISSED_TO_RESOLVE * (pattern.periodBytes ?? 0);
}

function findPattern(episodes: readonly PastEpisode[]): Pattern {
  const pairs = episodes.slice(1).map((later, index) => ({ later, earlier: episodes[index] as PastEpisode }));
  const byTime = findRhythm(pairs.map(({ later, earlier }) => later.startMs - earlier.startMs));
  const byWrites = findRhythm(
    pairs.flatMap(({ later, earlier }) =>
      later.writtenBytes === undefined ||
      earlier.writtenBytes === undefined ||
      later.counterEpoch !== earlier.counterEpoch
        ? []
        : later.writtenBytes - earlier.writtenBytes,
    ),
  );
  if (byTime && (!byWrites || byWrites.scatter > CLEARLY_BETTER * byTime.scatter)) {
    return { trigger: 'time', periodMs: byTime.period };
  }
  if (byWrites && (!byTime || byTime.scatter > CLEARLY_BETTER * byWrites.scatter)) {
    return { trigger: 'writes', periodBytes: byWrites.period };
  }
  return { trigger: 'unknown', periodMs: byTime?.period, periodBytes: byWrites?.period };
}

/** Counts from the latest episode that kept the rhythm, since the phase drifts and a stray episode has none. */
function forecastMs({ recent, finder, pattern: { periodMs } }: Temporal, nowMs: number): number | undefined {
  if (!periodMs) return undefined;
  const starts = [...recent, ...(finder.run?.cause === 'drive' ? [finder.run] : [])].map(({ startMs }) => startMs);
  const keepsRhythm = (startMs: number, index: number): boolean =>
    starts.slice(Math.max(0, index - 2), index).some((earlierMs) => {
      const periods = (startMs - earlierMs) / periodMs;
      return periods > 0.5 && Math.abs(periods - Math.round(periods)) < LATENESS;
    });
  const anchorMs = starts.findLast(keepsRhythm) ?? starts.at(-1) ?? nowMs;
  return anchorMs + periodMs * Math.max(1, Math.ceil((nowMs - anchorMs) / periodMs - LATENESS));
}

function report(state: Temporal, pulse: Reading, ledger: Ledger): void {
  const { recent, pattern } = state;
  const { periodMs, periodBytes } = pattern;
  const nextMs = forecastMs(state, pulse.time);
  state.reviewAtMs = nextMs && periodMs ? nextMs + LATENESS * periodMs : Number.POSITIVE_INFINITY;
  const durationMs = median(recent.map((episode) => episode.durationMs));
  const loss = Math.max(0, mean(recent.map((episode) => episode.loss)));
  let when = `at irregular times (${state.total} so far)`;
  if (periodMs) when = `every ${formatDuration(periodMs)}`;
  else if (periodBytes) when = `after every ${round(periodBytes / 1e6, 1)} MB written`;
  ledger.report(pulse, recent[0]?.startMs ?? pulse.time, {
    kind: 'temporal',
    loss,
    summary: `Reads stall for ${formatDuration(durationMs)} ${when}, and lose ${formatPercent(loss)} meanwhile.`,
    episodes: state.total,
    duration_s: round(durationMs / SECOND_MS, 1),
    trigger: pattern.trigger,
    period_s: periodMs ? round(periodMs / SECOND_MS, 1) : null,
    period_bytes: periodBytes ? Math.round(periodBytes) : null,
    next_at: nextMs ? formatTime(Math.round(nextMs)) : null,
  });
}
