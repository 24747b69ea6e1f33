import { constants } from 'node:fs';
import { type FileHandle, lstat } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { SETTLED_MS, YOUNG_MS } from '../detect/young-data.js';
import { isWithin } from '../formats/mountinfo.js';
import { openForReading, pathOfHandle, using, writtenAtMs } from '../host/files.js';
import { syncNameless } from '../host/nameless-file.js';
import { openFileWithoutLinks } from '../host/open-without-links.js';
import type { Watcher } from '../model/progress.js';
import { MIB } from '../model/units.js';
import { TURN_BYTES } from '../probe/by-turns.js';
import { KEPT_FOLDER } from '../probe/kept-files.js';
import { alternate, bytesIn, insides, type Stretch, spreadOver } from '../probe/offsets.js';
import type { RoomBeneath } from '../probe/room-beneath.js';
import { fill } from '../probe/write-kept-files.js';
import { type Confirmation, LOSS, lookAgain } from '../scan/confirm.js';
import type { Source } from '../scan/open-file.js';
import { BudgetedReader } from '../scan/reader.js';
import { typicalOf } from '../stats/latencies.js';
import { cutAt, openBeside } from './donor.js';
import type { Listed, Subject } from './subject.js';

/** In each of the two samples: enough to judge each sixteenth, as the daemon does. */
const REQUESTS = 128;
const REFERENCE_BYTES = 32 * MIB;
export const LEAST_MEASURED_BYTES = MIB;

export interface Reference extends Source {
  /** It has just been written, so it may be in the SLC cache. */
  isFresh: boolean;
  writtenBytes: number;
}

export interface Measurement {
  mbPerS?: number;
  verdict?: Confirmation;
  error?: string;
}

function sourceOf(path: Buffer, handle: FileHandle, data: readonly Stretch[], writtenAtMs: number): Source {
  const long = insides(data, TURN_BYTES);
  // Away from seams and slow starts, unless that leaves too little.
  const isEnough = bytesIn(long) >= Math.min(REFERENCE_BYTES, bytesIn(data) / 2);
  const stretches = isEnough ? long : cutAt(Number.MAX_SAFE_INTEGER, data);
  const [firstOffsets, spareOffsets] = alternate(spreadOver(stretches, TURN_BYTES, 2 * REQUESTS, Math.random()));
  return { candidate: { path, writtenAtMs }, handle, firstOffsets, spareOffsets };
}

/** The daemon's young data that has left the SLC cache, if it keeps some above this file; otherwise a file with no name. */
export async function openReference(near: Listed, room: RoomBeneath, signal: AbortSignal): Promise<Reference> {
  const whole = (handle: FileHandle, lengthBytes: number): Source =>
    sourceOf(Buffer.from('young data'), handle, [{ logicalBytes: 0, lengthBytes }], Date.now());
  const { mountPoint } = near.volume.mount;
  for (let dir = near.path.toString(); dir !== mountPoint && isWithin(dirname(dir), mountPoint); ) {
    dir = dirname(dir);
    for (const name of ['reference-2', 'reference-3']) {
      const path = join(dir, KEPT_FOLDER, name);
      const stats = await lstat(path).catch(() => undefined);
      const ageMs = stats?.isFile() && stats.dev === near.stats.dev ? Date.now() - writtenAtMs(stats) : 0;
      if (!stats || ageMs < SETTLED_MS || ageMs > YOUNG_MS) continue;
      const kept = await openFileWithoutLinks(Buffer.from(path), constants.O_DIRECT).catch(() => undefined);
      if (kept) return { ...whole(kept, stats.size), isFresh: false, writtenBytes: 0 };
    }
  }
  await room.take(near.volume.mount.device, REFERENCE_BYTES);
  return using(await openBeside(near, REFERENCE_BYTES), async (file) => {
    const sync = (): Promise<void> => syncNameless(file);
    await fill(file, REFERENCE_BYTES, signal, () => undefined, sync);
    const direct = await openForReading(pathOfHandle(file), constants.O_DIRECT);
    return { ...whole(direct, REFERENCE_BYTES), isFresh: true, writtenBytes: REFERENCE_BYTES };
  });
}

/** Reads the files and the reference by turns. With `judges`, those that look slow get a second look, as in a scan. */
export async function measure(
  subjects: readonly Subject[],
  reference: Source | undefined,
  watcher: Watcher,
  judges: boolean,
): Promise<Measurement[]> {
  const reader = new BudgetedReader({ endMs: Number.POSITIVE_INFINITY, bytes: Number.MAX_SAFE_INTEGER }, {}, watcher);
  const sources = subjects.map(({ path, handle, data }) => sourceOf(path, handle, data, 0));
  const samples = [...sources, ...(reference ? [reference] : [])].map((file) => ({ file, offsets: file.firstOffsets }));
  const latencies = await reader.read(samples, '', 1);
  const rates = samples.map((sample) => TURN_BYTES / typicalOf(latencies.get(sample) ?? []) || undefined);
  const youngMbPerS = rates[sources.length];
  const lossOf = (at: number): number => 1 - Number(rates[at]) / Number(youngMbPerS);
  const suspects = sources.flatMap((file, at) =>
    judges && reference && lossOf(at) >= LOSS.suspect ? { file, peer: reference } : [],
  );
  const confirmed = await lookAgain(suspects, REQUESTS, reader);
  watcher.signal.throwIfAborted();
  return sources.map((source, at) => ({
    mbPerS: rates[at],
    verdict: lossOf(at) < LOSS.suspect ? 'cleared' : confirmed.get(source),
    error: reader.errors.find(({ file }) => file === source.candidate.path.toString())?.error,
  }));
}
