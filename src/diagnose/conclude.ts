import type { Cause, Diagnosis, Remedy } from '../model/diagnosis.js';
import { formatBytes, formatPercent, MIB, round } from '../model/units.js';
import type { Estimate } from '../stats/estimate.js';
import type { Evidence } from './evidence.js';
import type { Cure } from './trials.js';

/** Healthy data differs from its copy by less than these, as shares of throughput and of a single request's latency. */
const NOTABLE = { loss: 0.06, addedShare: 0.1, startLoss: 0.01, startRatio: 1.15 };
/** A file is cleared only if a slowdown the size of the thesis's is ruled out. */
const RULED_OUT = { loss: 0.13, addedShare: 0.2 };
/** Seams this far apart cost a sequential read next to nothing. */
const HARMLESS_EXTENT_BYTES = 32 * MIB;
const SHORT_EXTENT_BYTES = 4 * MIB;
const MIN_USEFUL_GAIN = 0.03;

const HOW: Record<Remedy['name'], string> = {
  'direct-io': 'Open the file with O_DIRECT, and keep four reads of 1 MiB in flight.',
  'larger-reads': 'Read 2 MiB at a time from four threads, after posix_fadvise(POSIX_FADV_SEQUENTIAL).',
  rewrite: 'Move it to fresh blocks: ssdwatch refresh FILE. If it is slow only by its extents, add --all.',
};

function exceeds(estimate: Estimate | undefined, notable: number, nothing = 0): boolean {
  return estimate !== undefined && estimate.value >= notable && estimate.low > nothing;
}

/** A cause, its sentence, and whether it is firm: whole-file reads scatter too much for a verdict from a few. */
type Verdict = [cause: Cause, finding: string, isFirm?: boolean];

function causeOf(evidence: Evidence, hasInsides: boolean): Verdict {
  const { modes, singles, addedShare, startLoss = 0, startRatio, extents } = evidence;
  const [worst] = modes
    .filter(({ loss }) => exceeds(loss, NOTABLE.loss, NOTABLE.loss))
    .sort((a, b) => (b.loss?.value ?? 0) - (a.loss?.value ?? 0));
  const lost = worst?.loss
    ? `, and its ${worst.mode} reads are ${formatPercent(worst.loss.value)} slower than those of fresh data`
    : '';
  const byTurns = hasInsides ? addedShare : undefined;
  if (exceeds(byTurns, NOTABLE.addedShare, NOTABLE.addedShare / 2)) {
    const caveat =
      extents && extents.count > 2 && extents.medianBytes <= SHORT_EXTENT_BYTES
        ? ' Its extents are so short that slow starts would look the same.'
        : '';
    const addedUs = Math.round(singles[1]?.addedUs?.value ?? 0);
    const size = evidence.isAddedConstant
      ? 'whatever its size, which points to the drive and not the software'
      : 'at 256 KiB, and more if it is larger';
    return ['aged-data', `The data has aged: each request takes ${addedUs} µs longer ${size}${lost}.${caveat}`, true];
  }
  if (startLoss >= NOTABLE.startLoss || exceeds(startRatio, NOTABLE.startRatio, 1)) {
    return ['fragmentation', `Fragmentation: each of the file's ${extents?.count} extents starts slowly${lost}.`, true];
  }
  if (worst && extents) {
    const isUnfragmented = extents.count <= 2 || extents.medianBytes >= HARMLESS_EXTENT_BYTES;
    if (isUnfragmented && !byTurns) return ['aged-data', `The data has aged: the file is hardly fragmented${lost}.`];
    if (!isUnfragmented && (!hasInsides || (extents.shortShare ?? 0) > 0.5)) {
      return [
        'fragmentation',
        `Fragmentation: the file's extents, of about ${formatBytes(extents.medianBytes)}, are too short for this drive${lost}.`,
      ];
    }
  }
  if (worst) return ['unknown', `Neither age nor fragmentation stands out in this file${lost}.`];
  if (!modes[0]?.loss)
    return [
      'unknown',
      'No cause shows in the file itself. Without fresh data to compare, aged data cannot be ruled out.',
    ];
  const isClear = byTurns
    ? byTurns.value < NOTABLE.addedShare && byTurns.high < RULED_OUT.addedShare
    : modes.every(({ loss }) => (loss?.high ?? 0) < RULED_OUT.loss);
  return isClear
    ? ['none', 'Nothing is wrong with this file: it reads as fast as fresh data.', true]
    : ['unknown', 'The readings scatter too much to tell. Try a larger file, or when the drive is less busy.'];
}

function sentencesOnCure({ unreadUs, rereadUs }: Cure): string {
  return (
    `The data had aged, and reading is the cure: a request took ${Math.round(unreadUs)} µs the first time and ` +
    `${Math.round(rereadUs)} µs the second. Read the rest of the old data once, as with dd if=FILE of=/dev/null bs=1M iflag=direct. ` +
    'A cache in front of the drive would look the same.'
  );
}

export function conclude(evidence: Evidence, hasInsides: boolean): Diagnosis & { isFirm: boolean } {
  const [cause, finding, isFirm = false] = causeOf(evidence, hasInsides);
  const { direct, large, rewrite } = evidence.gains;
  const gains: [Remedy['name'], Estimate | undefined][] = [
    ['direct-io', direct],
    ['larger-reads', large],
    ['rewrite', rewrite],
  ];
  const remedies = gains
    .flatMap(([name, gain]) =>
      gain
        ? {
            name,
            gain: round(gain.value, 3),
            gain_low: round(gain.low, 3),
            gain_high: round(gain.high, 3),
            how: HOW[name],
          }
        : [],
    )
    .sort((a, b) => b.gain - a.gain);
  const useful = remedies.filter(({ gain, gain_low }) => gain >= MIN_USEFUL_GAIN && gain_low > 0);
  // Where the age outlasts the reading, reading is no cure.
  if (evidence.cure && cause !== 'aged-data') {
    const summary = sentencesOnCure(evidence.cure) + (cause === 'fragmentation' ? ` ${finding}` : '');
    return { cause: 'aged-data', summary, remedies, isFirm: true };
  }
  const advice = useful.map(({ name, gain }) => `${name} +${formatPercent(gain)}`).join(', ');
  const directLoss = evidence.modes[1]?.loss;
  const isHidden = cause === 'aged-data' && directLoss && directLoss.value < NOTABLE.loss / 2;
  const sentences = [
    finding,
    isHidden && 'Direct I/O hides it.',
    cause !== 'none' && advice && `What helps: ${advice}.${cause === 'aged-data' ? ' Only a rewrite cures it.' : ''}`,
  ];
  return { cause, summary: sentences.filter(Boolean).join(' '), remedies, isFirm };
}
