import { readTemperatureC } from '../host/drive.js';
import { volumeOf } from '../host/volume.js';
import type { Watcher } from '../model/progress.js';
import { MIB, round, SECOND_MS } from '../model/units.js';
import { type Estimate, estimateOf } from '../stats/estimate.js';
import { shuffled } from '../stats/random.js';
import { clamp, median } from '../stats/summary.js';
import { type AgeVerdict, judgeAge, type Measured, peersOf } from './judge.js';
import { BudgetedReader } from './reader.js';
import { type Candidate, type Survey, survey } from './sample.js';

interface ScannedFile {
  file: string;
  age_s: number;
  throughput_mb_per_s: number;
  slow: boolean;
  /** Against comparable files; null if there are too few. */
  loss: number | null;
  size_bytes: number;
  extents: number | null;
}

export interface Scan extends AgeVerdict {
  files: ScannedFile[];
  /** False if Ctrl-C or the budget cut the listing, the reading or the rereading short. */
  complete: boolean;
  files_seen: number;
  read_bytes: number;
  skipped: Survey['skipped'];
  errors: BudgetedReader['errors'];
  /** At the start and at the end. */
  temperatures_c: number[];
}

interface File extends Measured {
  candidate: Candidate;
  extents: number | undefined;
  isSlow: boolean;
}

const SHARES = { listing: 0.4, firstPass: 0.6, firstPassFiles: 0.5 };
const FILE_BYTES = { least: 2 * MIB, most: 32 * MIB };
/** One file is read again after every few, which shows how heat or load has moved the whole drive's speed. */
const YARDSTICK = { everyFiles: 4, nearest: 5, shareOfFile: 0.25 };
/** The thesis's slowdown costs a single request 25%; healthy files differ by a few percent. */
export const LOSS = { suspect: 0.08, slow: 0.125, certain: 0.04 };
const REREADS = { least: 3, most: 10 };

export async function scan(dir: string, limits: { ms: number; bytes: number }, watcher: Watcher): Promise<Scan> {
  const endMs = performance.now() + limits.ms;
  const { disk, mount } = await volumeOf(dir);
  const temperatures = [disk && (await readTemperatureC(disk))];
  const keepsAccessTimes = !/(^|,)(ro|noatime)(,|$)/.test(mount.options);
  const { candidates, seen, skipped, isComplete } = await survey(
    dir,
    keepsAccessTimes,
    SHARES.listing * limits.ms,
    watcher,
  );
  const reader = new BudgetedReader({ endMs, bytes: limits.bytes }, disk, skipped, watcher.signal);
  const roomBytes = SHARES.firstPassFiles * limits.bytes;
  const fileBytes = clamp(roomBytes / candidates.length, FILE_BYTES.least, FILE_BYTES.most);
  const chosen = shuffled(candidates.slice(0, Math.ceil(roomBytes / fileBytes)), Math.random);
  const { files, isWhole } = await firstPass(chosen, fileBytes, reader, watcher);
  const areAllReread = await rereadSuspects(files, fileBytes, reader, watcher);
  temperatures.push(disk && (await readTemperatureC(disk)));
  const peers = peersOf(files);
  return {
    ...judgeAge(files),
    files: files
      .map((file) => describe(file, peers.get(file)))
      .sort((a, b) => a.throughput_mb_per_s - b.throughput_mb_per_s),
    complete: isComplete && chosen.length === candidates.length && isWhole && areAllReread,
    files_seen: seen,
    read_bytes: reader.readBytes,
    skipped,
    errors: reader.errors,
    temperatures_c: temperatures.filter((temperature) => temperature !== undefined),
  };
}

async function firstPass(
  chosen: readonly Candidate[],
  fileBytes: number,
  reader: BudgetedReader,
  { onProgress }: Watcher,
): Promise<{ files: File[]; isWhole: boolean }> {
  const files: File[] = [];
  const marks: { at: number; mbPerS: number }[] = [];
  let yardstick: Candidate | undefined;
  let isWhole = true;
  for (const [done, candidate] of chosen.entries()) {
    isWhole = reader.spentShare() <= SHARES.firstPass;
    if (!isWhole) break;
    onProgress('reading files', Math.max(done / chosen.length, reader.spentShare() / SHARES.firstPass));
    const reading = await reader.read(candidate, fileBytes);
    if (!reading) continue;
    const ageS = Math.max(0, Math.round((Date.now() - candidate.writtenAtMs) / SECOND_MS));
    files.push({ ...reading, candidate, ageS, isSlow: false });
    yardstick ??= candidate;
    if (files.length % YARDSTICK.everyFiles !== 1) continue;
    const mark = await reader.read(yardstick, Math.max(MIB, YARDSTICK.shareOfFile * fileBytes));
    if (mark) marks.push({ at: files.length, mbPerS: mark.mbPerS });
  }
  const levelOf = (some: typeof marks): number => (some.length > 0 ? median(some.map(({ mbPerS }) => mbPerS)) : 1);
  for (const [at, file] of files.entries()) {
    const nearest = marks.toSorted((a, b) => Math.abs(a.at - at) - Math.abs(b.at - at)).slice(0, YARDSTICK.nearest);
    file.mbPerS *= levelOf(marks) / levelOf(nearest);
  }
  return { files, isWhole };
}

/** Reads each suspect by turns with its peer, the slowest first. False if the budget ran out before the last. */
async function rereadSuspects(
  files: readonly File[],
  fileBytes: number,
  reader: BudgetedReader,
  { onProgress }: Watcher,
): Promise<boolean> {
  const suspects = [...peersOf(files)]
    .map(([file, peer]) => ({ file, peer, peerMbPerS: peer.mbPerS, loss: 1 - file.mbPerS / peer.mbPerS }))
    .filter(({ loss }) => loss >= LOSS.suspect)
    .sort((a, b) => b.loss - a.loss);
  // Where most files are suspects, each gets a shorter look.
  const bytes = clamp((fileBytes * files.length) / (4 * REREADS.least * suspects.length), MIB, fileBytes);
  for (const [done, { file, peer, peerMbPerS }] of suspects.entries()) {
    onProgress('rereading slow files', done / suspects.length);
    const loss = await lossAgainst(file, peer, bytes, reader);
    if (!loss && reader.spentShare(bytes) > 1) return false;
    if (!loss) continue;
    file.mbPerS = peerMbPerS * (1 - loss.value);
    file.isSlow = isSlow(loss);
  }
  return true;
}

function isSlow({ value, low }: Estimate): boolean {
  return value >= LOSS.slow && low >= LOSS.certain;
}

/** Goes on for as long as the answer is in doubt. */
async function lossAgainst(
  file: File,
  peer: File,
  bytes: number,
  reader: BudgetedReader,
): Promise<Estimate | undefined> {
  const losses: number[] = [];
  let loss: Estimate | undefined;
  while (losses.length < REREADS.most && !(loss && (isSlow(loss) || loss.high < LOSS.slow))) {
    const [own, other] = [await reader.read(file.candidate, bytes), await reader.read(peer.candidate, bytes)];
    if (!own || !other) break;
    losses.push(1 - own.mbPerS / other.mbPerS);
    if (losses.length >= REREADS.least) loss = estimateOf(losses);
  }
  return loss;
}

function describe({ candidate, ageS, mbPerS, isSlow, extents }: File, peer: File | undefined): ScannedFile {
  return {
    file: candidate.path.toString(),
    age_s: ageS,
    throughput_mb_per_s: round(mbPerS, 1),
    slow: isSlow,
    loss: peer ? round(Math.max(0, 1 - mbPerS / peer.mbPerS), 3) : null,
    size_bytes: candidate.sizeBytes,
    extents: extents ?? null,
  };
}
