import { cacheBeneath } from '../host/cache-beneath.js';
import { readTemperatureC } from '../host/drive.js';
import { type Volume, volumeOf } from '../host/volume.js';
import { isAged, type Proof } from '../judge/proof.js';
import type { Watcher } from '../model/progress.js';
import { plural, round, SECOND_MS } from '../model/units.js';
import { assess, FIRST_LOOK, firstLook, lossOf, mbPerSOf, REQUESTS } from '../probe/sampling/assess.js';
import { BudgetedReader } from '../probe/sampling/reader.js';
import { closeAll, FRESH_BYTES, writeFreshReference } from '../probe/sampling/references.js';
import { type OpenFile, openFile, type Skip, type Source } from '../probe/sampling/source.js';
import { clamp, sum } from '../stats/summary.js';
import { type AgeVerdict, cannotTell, hasYoungData, judgeAge, type Measured } from './age-verdict.js';
import { type Survey, survey } from './sample.js';

type MeasuredFile = OpenFile & Measured;

interface ScannedFile {
  file: string;
  age_s: number;
  /** Of single requests. */
  throughput_mb_per_s: number;
  slow: boolean;
  /** Slow where it had not been read, and fast where it had. */
  cured_by_reading: boolean;
  /** Null if it had nothing to be compared with, or looked slow and could not be read again. */
  proof: Proof | null;
  /** Against comparable data; null if there is none. */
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
  /** For a reference, which is gone again. */
  written_bytes: number;
  skipped: Survey['skipped'];
  errors: BudgetedReader['errors'];
  /** At the start and at the end. */
  temperatures_c: number[];
}

export interface ScanLimits {
  ms: number;
  bytes: number;
  mayWrite: boolean;
}

/** Of the time. */
const SHARES = { listing: 0.4, opening: 0.3 };

export async function scan(dir: string, limits: ScanLimits, watcher: Watcher): Promise<Scan> {
  const endMs = performance.now() + limits.ms;
  const volume = await volumeOf(dir);
  const { disk } = volume;
  const temperatures = [disk && (await readTemperatureC(disk))];
  const listing = await survey(dir, volume, SHARES.listing * limits.ms, watcher);
  const { candidates } = listing;
  const reader = new BudgetedReader({ endMs, bytes: limits.bytes }, watcher);
  const room = FIRST_LOOK.plannedShare * reader.requestsLeft;
  const requests = clamp(Math.floor(room / candidates.length), REQUESTS.least, REQUESTS.most);
  const chosen = candidates.slice(0, Math.ceil(room / requests));
  const opened = await reader.open(chosen, SHARES.opening, (candidate) => openFile(candidate, requests, volume));
  const references: Source[] = [];
  try {
    const obstacle = cacheBeneath(volume);
    const needsReference =
      opened.length > 0 &&
      !hasYoungData(
        opened.map(({ age }) => age),
        Date.now(),
      );
    if (needsReference && limits.mayWrite && !obstacle && !watcher.signal.aborted) {
      // On a file system that is full or read-only, or in another user's folder, the files must speak for themselves.
      const reference = await writeFreshReference(Buffer.from(dir), volume, watcher.signal).catch(() => undefined);
      if (reference) references.push({ ...reference, firstOffsets: reference.firstOffsets.slice(0, 2 * requests) });
    }
    const assessments = await assess(
      await firstLook([...opened, ...references], reader, 'reading files'),
      references,
      reader,
    );
    temperatures.push(disk && (await readTemperatureC(disk)));
    const files = opened.flatMap((file): MeasuredFile[] => {
      const assessment = assessments.get(file);
      const ageS = Math.max(0, Math.round((Date.now() - file.age.latestMs) / SECOND_MS));
      return assessment ? [{ ...file, ...assessment, ...(obstacle && { proof: undefined }), ageS }] : [];
    });
    const skipped = { ...listing.skipped };
    for (const [reason, count] of Object.entries(reader.skipped) as [Skip, number][])
      skipped[reason] = (skipped[reason] ?? 0) + count;
    const found = judgeAge(
      files,
      references.some((reference) => assessments.has(reference)),
      Date.now(),
    );
    const doubt =
      obstacle ?? (found.verdict === 'not-slower' && reader.errors.length > 0 && 'some of it could not be read');
    const verdict = doubt ? cannotTell(doubt) : found;
    return {
      ...verdict,
      summary: [verdict.summary, ...remarksOn(verdict, files, volume, skipped)].join(' '),
      files: files.map(describe).sort((a, b) => a.throughput_mb_per_s - b.throughput_mb_per_s),
      complete: listing.isComplete && chosen.length === candidates.length && !reader.isCutShort,
      files_seen: listing.seen,
      read_bytes: reader.readBytes,
      written_bytes: references.length * FRESH_BYTES,
      skipped,
      errors: reader.errors,
      temperatures_c: temperatures.filter((temperature) => temperature !== undefined),
    };
  } finally {
    // A read that hangs would hold up the close.
    void closeAll([...opened, ...references]);
  }
}

function remarksOn(
  { verdict }: AgeVerdict,
  files: readonly MeasuredFile[],
  { cache, disks }: Volume,
  skipped: Survey['skipped'],
): string[] {
  const cured = files.filter(({ proof }) => proof === 'cured').length;
  const { compressed, other_mounts: _folders, ...others } = skipped;
  const unmeasured = sum(Object.values(others)) + (compressed ?? 0);
  return [
    cured > 0 &&
      `Reading is the cure: the blocks of ${plural(cured, 'file')} were slow the first time and fast the second, ` +
        'so read all the old data once. A cache in front of the drive would look the same.',
    verdict === 'not-slower' &&
      unmeasured > 0 &&
      `That says nothing of the ${plural(unmeasured, 'file')} that it skipped.`,
    !!compressed && `Compression keeps ${plural(compressed, 'file')} from being timed.`,
    !!(cache || compressed) &&
      `Scan the drives themselves: ssdwatch scan ${disks[0] ? `/dev/${disks[0].name}` : 'DEVICE'}`,
  ].filter((remark) => remark !== false);
}

function describe(file: MeasuredFile): ScannedFile {
  const { name, ageS, typicalUs, proof, sizeBytes, extents } = file;
  const loss = lossOf(file);
  return {
    file: name,
    age_s: ageS,
    throughput_mb_per_s: round(mbPerSOf(typicalUs), 1),
    slow: isAged(proof),
    cured_by_reading: proof === 'cured',
    proof: proof ?? null,
    loss: loss === undefined ? null : round(loss, 3),
    size_bytes: sizeBytes,
    extents: extents ?? null,
  };
}
