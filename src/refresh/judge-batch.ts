import { SECTOR_BYTES } from '../model/units.js';
import { bytesIn, overlapOf } from '../probe/offsets.js';
import { sum } from '../stats/summary.js';
import type { Part } from './batch.js';
import { Stopped } from './budget.js';
import { judgeParts, type OpenPart, type Verdict } from './judge-parts.js';
import { canMoveInPieces } from './move.js';
import { openWithLayout } from './open-file.js';
import type { YoungData } from './references.js';

/** A part with its verdict. Its file is closed again, since an open descriptor would prevent the move. */
export interface JudgedPart {
  part: OpenPart;
  verdict: Verdict;
  isMovedInPieces: boolean;
}

export type Judged = JudgedPart | { failure: unknown };

export function slowBytesOf(judged: Judged | undefined): number {
  const isSlow = judged && 'verdict' in judged && judged.verdict.proof === 'slow';
  return isSlow ? bytesIn(overlapOf(judged.part.data, judged.verdict.ranges)) : 0;
}

/** What it takes to cure these slow parts. Where a file can be moved only as a whole, all of it counts, once. */
export function moveBytesOf(slow: readonly Judged[]): number {
  const wholeFiles = new Map<number, number>();
  let pieceBytes = 0;
  for (const one of slow) {
    if (!('part' in one)) continue;
    const { ino, size, blocks } = one.part.stats;
    if (one.isMovedInPieces) pieceBytes += slowBytesOf(one);
    else wholeFiles.set(ino, Math.min(size, blocks * SECTOR_BYTES));
  }
  return pieceBytes + sum([...wholeFiles.values()]);
}

/** Without `youngData` nothing is measured, and all the data counts as slow. */
export async function judgeBatch(
  parts: readonly Part[],
  youngData: (() => Promise<YoungData>) | undefined,
  surveyedRatio: number | undefined,
  signal: AbortSignal,
): Promise<Map<Part, Judged>> {
  const [judged, opened] = [new Map<Part, Judged>(), new Map<Part, OpenPart>()];
  try {
    for (const part of parts) {
      signal.throwIfAborted();
      await openWithLayout(part, part.span).then(
        (file) => opened.set(part, { ...part, ...file, data: overlapOf(file.data, part.wanted) }),
        (failure: unknown) => judged.set(part, { failure }),
      );
    }
    const withData = [...opened.values()].filter(({ data }) => data.length > 0);
    let verdicts = new Map<OpenPart, Verdict>();
    if (youngData && withData.length > 0) {
      const young = await youngData().catch((failure: unknown) => ({ failure }));
      signal.throwIfAborted();
      if (!('failure' in young)) verdicts = await judgeParts(withData, young, surveyedRatio, signal);
      else if (young.failure instanceof Stopped) throw young.failure;
      else verdicts = new Map(withData.map((part) => [part, { proof: undefined, failure: young.failure, ranges: [] }]));
    }
    for (const [listed, part] of opened) {
      const verdict = verdicts.get(part) ?? { proof: youngData ? undefined : 'slow', ranges: part.wanted };
      const isMovedInPieces = verdict.proof === 'slow' && (await canMoveInPieces(part));
      judged.set(listed, verdict.failure ? { failure: verdict.failure } : { part, verdict, isMovedInPieces });
    }
    return judged;
  } finally {
    await Promise.all([...opened.values()].map(({ handle }) => handle.close()));
  }
}
