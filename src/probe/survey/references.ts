import type { FileHandle } from 'node:fs/promises';
import { readLayout } from '../../host/extents.js';
import { writtenAtMs } from '../../host/files.js';
import type { DataAge } from '../../judge/references.js';
import { isSettled, isSurelyYoung, writtenAt } from '../../judge/references.js';
import { REQUEST_BYTES } from '../../model/reading.js';
import { SECOND_MS } from '../../model/units.js';
import type { Reference } from './population.js';

/** Makes a reference of an open file, and leaves the file open. Undefined if no extent can hold a whole request. */
export async function referenceOf(name: string, file: FileHandle): Promise<Reference | undefined> {
  const stats = await file.stat();
  const extents = (await readLayout(file, stats.size))?.plain ?? [];
  const fileRanges = extents.filter(({ lengthBytes }) => lengthBytes >= REQUEST_BYTES);
  const ageS = Math.max(0, (Date.now() - writtenAtMs(stats)) / SECOND_MS);
  return fileRanges.length > 0
    ? { name, path: Buffer.from(name).toString('latin1'), file, fileRanges, ageS }
    : undefined;
}

/**
 * Picks the best references: the young ones that have left the SLC cache. If there are none it picks all young ones,
 * and if none is young, all of them.
 */
export function bestReferences<One extends Pick<Reference, 'ageS'>>(all: readonly One[]): readonly One[] {
  const ageOf = ({ ageS = Number.POSITIVE_INFINITY }: One): DataAge => writtenAt(-ageS * SECOND_MS);
  const young = all.filter((one) => isSurelyYoung(ageOf(one), 0));
  const settled = young.filter((one) => isSettled(ageOf(one), 0));
  return [settled, young].find(({ length }) => length > 0) ?? all;
}
