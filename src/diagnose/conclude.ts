import { commandLine } from '../formats/shell.js';
import { HEALTHY_SHIFT } from '../judge/proof.js';
import type { Cause, Diagnosis, Remedy } from '../model/diagnosis.js';
import { describeRanges } from '../model/range.js';
import { formatBytes, formatPercent, MIB, round } from '../model/units.js';
import type { Assessment } from '../probe/sampling/assess.js';
import { CACHE_STEP, timesAsLong, UNPROVEN } from '../probe/sampling/wording.js';
import type { Estimate } from '../stats/estimate.js';
import type { Evidence } from './evidence.js';

/** What is known about the file apart from the experiments' results. */
export interface Facts {
  path: string;
  isProven: boolean;
  /** Why the file's reads may not come from the drive. */
  obstacle?: string;
  /** How many bytes at the start of the file the experiments cover. */
  readBytes: number;
  sizeBytes: number;
  hasInsides: boolean;
}

/** Healthy data differs from its copy by less than these, as shares of throughput and of a single request's latency. */
const NOTABLE = { loss: 0.06, addedShare: 0.1, startLoss: 0.01, startRatio: 1.15 };
/** A file is declared healthy only if a slowdown as large as the one in Borge's thesis is ruled out. */
const RULED_OUT = { loss: 0.13, addedShare: 0.2 };
/** Extent boundaries this far apart cost a sequential read next to nothing. */
const HARMLESS_EXTENT_BYTES = 32 * MIB;
const SHORT_EXTENT_BYTES = 4 * MIB;
const MIN_USEFUL_GAIN = 0.03;

const WORKAROUNDS = {
  'direct-io': { name: 'direct I/O', how: 'Open the file with O_DIRECT, and keep four reads of 1 MiB in flight.' },
  'larger-reads': {
    name: 'larger reads',
    how: 'Read 2 MiB at a time from four threads, after posix_fadvise(POSIX_FADV_SEQUENTIAL).',
  },
};

/** Without --all, refresh moves only what it can prove to have aged. */
export function rewriteCommand(cause: Cause, path: string): string {
  return commandLine(['ssdwatch', 'refresh', ...(cause === 'aged-data' ? [] : ['--all']), path]);
}

function exceeds(estimate: Estimate | undefined, notable: number, nothing = 0): boolean {
  return estimate !== undefined && estimate.value >= notable && estimate.low > nothing;
}

/**
 * A cause, the sentence that explains it, and whether it is firm. A verdict from whole-file reads is not firm, because
 * they are too noisy to trust after a few repeats.
 */
type Verdict = [cause: Cause, finding: string, isFirm?: boolean];

/**
 * The verdict if the data has aged. The first sample decides that, by the same rules as scan and refresh, unless the
 * daemon has already proven it. The experiments supply the details.
 */
function agingOf(evidence: Evidence, facts: Facts, lost: string): Verdict | undefined {
  const { look, singles, addedShare, extents } = evidence;
  const isShown = exceeds(addedShare, NOTABLE.addedShare, NOTABLE.addedShare / 2);
  if (look?.proof !== 'slow' && !(facts.isProven && isShown)) return undefined;
  const caveat =
    extents && extents.count > 2 && extents.medianBytes <= SHORT_EXTENT_BYTES
      ? ' Its extents are so short that slow starts would look the same.'
      : '';
  const where =
    facts.readBytes < facts.sizeBytes - MIB
      ? ` The other experiments cover only its first ${formatBytes(facts.readBytes)}.`
      : '';
  if (look?.slowPart) {
    const { ranges, latencyUs } = look.slowPart;
    const ratio = timesAsLong({ ...look, typicalUs: latencyUs });
    return [
      'aged-data',
      `A part of the data has aged: ${describeRanges(ranges)}. There a request takes ${ratio} as it should${lost}.${where}`,
      true,
    ];
  }
  if (look && !isShown) {
    return [
      'aged-data',
      `The data has aged: over all of it, a request takes ${timesAsLong(look)} as it should.${where}${caveat}`,
      true,
    ];
  }
  const addedUs = Math.round(singles[1]?.addedUs?.value ?? 0);
  const size = {
    constant: 'whatever its size, which points to the drive and not the software',
    growing: 'at 256 KiB, and more if it is larger',
    unclear: 'at 256 KiB',
  }[evidence.addedBySize ?? 'unclear'];
  return [
    'aged-data',
    `The data has aged: on average a request takes ${addedUs} µs longer ${size}${lost}.${caveat}`,
    true,
  ];
}

function causeOf(evidence: Evidence, facts: Facts): Verdict {
  const { look, modes, addedShare, startLoss = 0, startRatio, extents } = evidence;
  if (facts.obstacle) return ['unknown', `The cause could not be found: ${facts.obstacle}.`, true];
  const [worst] = modes
    .filter(({ loss }) => exceeds(loss, NOTABLE.loss, NOTABLE.loss))
    .sort((a, b) => (b.loss?.value ?? 0) - (a.loss?.value ?? 0));
  const lost = worst?.loss
    ? `, and its ${worst.mode} whole-file reads are ${formatPercent(worst.loss.value)} slower than those of fresh data`
    : '';
  const aging = agingOf(evidence, facts, lost);
  // Short extents also slow the sample, so for a file made of them, fragmentation is considered before aging.
  if (aging && facts.hasInsides) return aging;
  if (startLoss >= NOTABLE.startLoss || exceeds(startRatio, NOTABLE.startRatio, 1)) {
    return ['fragmentation', `Fragmentation: each of the file's ${extents?.count} extents starts slowly${lost}.`, true];
  }
  const byTurns = facts.hasInsides ? addedShare : undefined;
  // If requests away from extent boundaries are also slower than the copy's, fragmentation may not be the cause.
  const isSlowerInside = exceeds(byTurns, NOTABLE.addedShare, NOTABLE.addedShare / 2);
  if (worst?.loss && extents && !isSlowerInside) {
    const isUnfragmented = extents.count <= 2 || extents.medianBytes >= HARMLESS_EXTENT_BYTES;
    const isProven = facts.isProven || -Math.log(1 - worst.loss.value) >= HEALTHY_SHIFT.fresh;
    if (isUnfragmented && !byTurns && isProven)
      return ['aged-data', `The data has aged: the file is hardly fragmented${lost}.`];
    if (!isUnfragmented && (!facts.hasInsides || (extents.shortShare ?? 0) > 0.5)) {
      const size = formatBytes(extents.medianBytes);
      return [
        'fragmentation',
        `Fragmentation: the file's extents, of about ${size}, are too short for this drive${lost}.`,
      ];
    }
  }
  if (aging && look?.proof === 'slow') return aging;
  if (evidence.repeats === 0 && look?.proof === 'healthy')
    return ['none', 'Nothing is wrong with this file: a sample of its data reads like healthy data.', true];
  if (facts.hasInsides && look?.proof === 'cache-step')
    return [
      'none',
      `Nothing is wrong with this file. Like others of its age it takes ${timesAsLong(look)} as new data, ${CACHE_STEP}.`,
      true,
    ];
  if (facts.hasInsides && look?.proof === 'unproven')
    return ['unknown', `It takes ${timesAsLong(look)} as new data${lost}. But ${UNPROVEN}.`, true];
  if (isSlowerInside && look?.proof === 'healthy' && Math.log1p(byTurns?.value ?? 0) < HEALTHY_SHIFT.fresh)
    return [
      'none',
      'Nothing is wrong with this file: it reads like other healthy data. Its fresh copy is faster, as new data can be.',
      true,
    ];
  if (worst) return ['unknown', `Neither age nor fragmentation stands out in this file${lost}.`];
  if (!modes[0]?.loss)
    return [
      'unknown',
      'No cause shows in the file itself. Without a fresh copy to compare, aged data cannot be ruled out.',
    ];
  const isClear = byTurns
    ? byTurns.value < NOTABLE.addedShare && byTurns.high < RULED_OUT.addedShare
    : modes.every(({ loss }) => (loss?.high ?? 0) < RULED_OUT.loss);
  if (!isClear)
    return [
      'unknown',
      'The readings vary too much to reach a verdict. Try a larger file, or when the drive is less busy.',
    ];
  return look?.proof === 'healthy' || facts.readBytes >= facts.sizeBytes - MIB
    ? ['none', 'Nothing is wrong with this file: it reads as fast as fresh data.', true]
    : [
        'unknown',
        `Its first ${formatBytes(facts.readBytes)} read as fast as fresh data, and the rest could not be judged.`,
        true,
      ];
}

function sentencesOnCure({ typicalUs, referenceUs = 0 }: Assessment): string {
  return (
    `The data had aged, and this drive renews data when it is read: a request took ${Math.round(typicalUs)} µs the first time and ` +
    `${Math.round(referenceUs)} µs the second. The rest of the old data needs reading once, which refresh does without writing anything. ` +
    'A cache in front of the drive would look the same.'
  );
}

export function conclude(evidence: Evidence, facts: Facts): Diagnosis & { isFirm: boolean } {
  const [cause, finding, isFirm = false] = causeOf(evidence, facts);
  // If the slow data lies past the part that the experiments cover, their gains say nothing about it.
  const isElsewhere =
    cause === 'aged-data' &&
    facts.readBytes < facts.sizeBytes - MIB &&
    !exceeds(evidence.addedShare, NOTABLE.addedShare);
  const { direct, large, rewrite }: Evidence['gains'] = isElsewhere ? {} : evidence.gains;
  const gains: [Remedy['name'], Estimate | undefined][] = [
    ['direct-io', direct],
    ['larger-reads', large],
    ['rewrite', rewrite],
  ];
  const isCure = ({ name }: Pick<Remedy, 'name'>): boolean =>
    name === 'rewrite' && ['aged-data', 'fragmentation'].includes(cause);
  const remedies = gains
    .flatMap(([name, gain]) =>
      gain
        ? {
            name,
            gain: round(gain.value, 3),
            gain_low: round(gain.low, 3),
            gain_high: round(gain.high, 3),
            how:
              name === 'rewrite'
                ? `Move it to fresh blocks: ${rewriteCommand(cause, facts.path)}`
                : WORKAROUNDS[name].how,
          }
        : [],
    )
    .sort((a, b) => Number(isCure(b)) - Number(isCure(a)) || b.gain - a.gain);
  const useful = remedies.filter(({ gain, gain_low }) => gain >= MIN_USEFUL_GAIN && gain_low > 0);
  // Report a cure by reading only if the experiments, which ran after the first sample, found no aging left.
  if (evidence.look?.proof === 'cured' && cause !== 'aged-data') {
    const summary = sentencesOnCure(evidence.look) + (cause === 'fragmentation' ? ` ${finding}` : '');
    return { cause: 'aged-data', summary, remedies, isFirm: true };
  }
  const withGain = ({ name, gain }: Remedy): string =>
    `${name === 'rewrite' ? 'a rewrite' : WORKAROUNDS[name].name} (+${formatPercent(gain)})`;
  const [cure, others] = [useful.find(isCure), useful.filter((remedy) => !isCure(remedy))];
  const cureSentence = (cure || cause === 'aged-data') && `The cure is ${cure ? withGain(cure) : 'a rewrite'}.`;
  const directLoss = evidence.modes[1]?.loss;
  const isHidden = cause === 'aged-data' && !isElsewhere && directLoss && directLoss.value < NOTABLE.loss / 2;
  const sentences = [
    finding,
    cureSentence,
    cause !== 'none' &&
      others.length > 0 &&
      `What helps${cureSentence ? ' until then' : ''}: ${others.map(withGain).join(', ')}.`,
    isHidden && 'Direct I/O hides it.',
  ];
  return { cause, summary: sentences.filter(Boolean).join(' '), remedies, isFirm };
}
