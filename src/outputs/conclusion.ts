import type { Finding } from '../model/finding.js';
import { DAY_MS, formatPercent, plural, round } from '../model/units.js';
import { slowFromDays } from './advice.js';
import type { Status } from './status.js';

/** The age of each file of a drive that can be found slow; undefined where it is unknown. */
export type AgesMs = ReadonlyMap<string, number | undefined>;

export interface Conclusion {
  headline: string;
  /** What the headline rests on. */
  detail?: string;
}

const FRACTIONS = { 'a quarter': 1 / 4, 'a third': 1 / 3, half: 1 / 2, 'two thirds': 2 / 3, 'three quarters': 3 / 4 };
/** About as well as a loss is known. */
const FRACTION_TOLERANCE = 0.02;

function inWords(share: number): string {
  const near = Object.entries(FRACTIONS).find(([, fraction]) => Math.abs(share - fraction) <= FRACTION_TOLERANCE);
  return near?.[0] ?? formatPercent(share);
}

export function agesOf({ files }: Status, drive: string, nowMs: number): AgesMs {
  const judged = files.filter((file) => file.drive === drive && !['control', 'reference', 'pulse'].includes(file.role));
  return new Map(judged.map(({ file, written_at }) => [file, written_at ? nowMs - Date.parse(written_at) : undefined]));
}

/** What the findings of one drive come to. Undefined if none is active. */
export function conclusionOf(findings: readonly Finding[], agesMs: AgesMs): Conclusion | undefined {
  const active = findings.filter(({ status }) => status === 'active');
  const [worst] = active.toSorted(
    (a, b) => Number(b.kind === 'unreadable') - Number(a.kind === 'unreadable') || b.loss - a.loss,
  );
  if (worst?.kind !== 'permanent' || worst.ranges) return worst && { headline: worst.summary };
  const slow = active.filter((finding) => finding.kind === 'permanent');
  const ratio = Math.max(...slow.map(({ latency_ratio = 0 }) => latency_ratio));
  const lost = inWords(ratio > 1 ? 1 - 1 / ratio : worst.loss);
  const upTo = slow.length > 1 ? 'up to ' : '';
  const roundLoss = Math.max(...slow.map(({ modes, loss }) => (modes.length > 0 ? loss : 0)));
  const detail =
    ratio > 1
      ? `Single requests take ${upTo}${round(ratio, ratio < 2 ? 2 : 1)} times as long as they should.` +
        (roundLoss > 0 ? ` Whole-file reads have lost ${upTo}${formatPercent(roundLoss)}.` : '')
      : undefined;
  // Age is blamed only if most of the files that have reached it are slow.
  const days = slowFromDays(slow);
  const asOld = [...agesMs.values()].filter((ageMs = 0) => days !== undefined && ageMs >= (days - 0.5) * DAY_MS);
  if (days !== undefined && slow.length > Math.max(1, asOld.length / 2))
    return { headline: `Data older than ${plural(days, 'day')} has lost up to ${lost} of its speed.`, detail };
  const [has, its] = slow.length > 1 ? ['have', 'their'] : ['has', 'its'];
  const files = plural(Math.max(agesMs.size, slow.length), 'file');
  return { headline: `${slow.length} of ${files} ${has} lost ${upTo}${lost} of ${its} speed.`, detail };
}

/** So that "no finding" is not taken for more than it is. */
export function sensitivityOf({ smallest_visible_loss: loss }: { smallest_visible_loss?: number }): string | undefined {
  return loss === undefined
    ? undefined
    : `So far it can see a loss of ${formatPercent(loss)} or more in one file or range.`;
}
