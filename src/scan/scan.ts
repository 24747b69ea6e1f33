import { cacheBeneath } from '../host/cache-beneath.js';
import { readTemperatureC } from '../host/drive.js';
import { type Volume, volumeOf } from '../host/volume.js';
import { isAged, type Proof } from '../judge/proof.js';
import type { Watcher } from '../model/progress.js';
import type { MoveTimes } from '../model/refresh.js';
import type { DataSummary } from '../model/survey.js';
import { plural, round, SECOND_MS } from '../model/units.js';
import { assess, FIRST_LOOK, firstLook, lossOf, mbPerSOf, REQUESTS } from '../probe/sampling/assess.js';
import { BudgetedReader } from '../probe/sampling/reader.js';
import { closeAll, FRESH_BYTES, writeFreshReference } from '../probe/sampling/references.js';
import { type OpenFile, openFile, type Skip, type Source } from '../probe/sampling/source.js';
import { clamp, sum } from '../stats/summary.js';
import { type AgeVerdict, cannotTell, hasYoungData, judgeAge, type Measured } from './age-verdict.js';
import { type FileListing, listFiles } from './sample.js';
import { surveyFolder, withSurvey } from './survey-folder.js';
import { budgetBesideSurvey } from './survey-now.js';

type MeasuredFile = OpenFile & Measured;

interface ScannedFile {
  file: string;
  age_s: number;
  /** The throughput of single requests. */
  throughput_mb_per_s: number;
  slow: boolean;
  /** The file's blocks were slow on their first read and fast afterwards. */
  cured_by_reading: boolean;
  /** Null if it had nothing to be compared with, or looked slow and could not be read again. */
  proof: Proof | null;
  /** Against comparable data; null if there is none. */
  loss: number | null;
  size_bytes: number;
  extents: number | null;
}

export interface Scan extends AgeVerdict {
  /** Null if too little could be sampled. */
  data: DataSummary | null;
  files: ScannedFile[];
  /** False if Ctrl-C or the budget cut the listing, the reading or the rereading short. */
  complete: boolean;
  files_seen: number;
  read_bytes: number;
  /** The bytes written for a temporary reference file, which has since been freed. */
  written_bytes: number;
  skipped: FileListing['skipped'];
  errors: BudgetedReader['errors'];
  /** The drive's temperature at the start and at the end of the scan. */
  temperatures_c: number[];
}

export interface ScanLimits {
  ms: number;
  bytes: number;
  mayWrite: boolean;
  moveTimes?: MoveTimes;
}

/** The shares of the time limit for listing files and for opening them. */
const SHARES = { listing: 0.4, opening: 0.3 };

export async function scan(dir: string, limits: ScanLimits, watcher: Watcher): Promise<Scan> {
  const endMs = performance.now() + limits.ms;
  const volume = await volumeOf(dir);
  const { disk } = volume;
  const temperatures = [disk && (await readTemperatureC(disk))];
  const listing = await listFiles(dir, volume, SHARES.listing * limits.ms, watcher);
  const { candidates } = listing;
  const reader = new BudgetedReader(budgetBesideSurvey({ endMs, bytes: limits.bytes }), watcher);
  const room = FIRST_LOOK.plannedShare * reader.requestsLeft;
  const requests = clamp(Math.floor(room / candidates.length), REQUESTS.least, REQUESTS.most);
  const chosen = candidates.slice(0, Math.ceil(room / requests));
  const opened = await reader.open(chosen, SHARES.opening, (candidate) => openFile(candidate, requests, volume));
  const obstacle = cacheBeneath(volume);
  let written: Source | undefined;
  const fresh = async (): Promise<Source | undefined> => {
    // If no reference can be written (full, read-only or another user's folder), files are compared with each other.
    if (limits.mayWrite && !obstacle && !watcher.signal.aborted)
      written ??= await writeFreshReference(Buffer.from(dir), volume, watcher.signal).catch(() => undefined);
    return written;
  };
  try {
    const needsReference =
      opened.length > 0 &&
      !hasYoungData(
        opened.map(({ age }) => age),
        Date.now(),
      );
    const reference = needsReference ? await fresh() : undefined;
    const references = reference ? [{ ...reference, firstOffsets: reference.firstOffsets.slice(0, 2 * requests) }] : [];
    const assessments = await assess(
      await firstLook([...opened, ...references], reader, 'reading files'),
      references,
      reader,
    );
    const healthy = opened.filter((file) => assessments.get(file)?.proof === 'healthy');
    const left = { endMs, bytes: obstacle || reader.hasHung ? 0 : limits.bytes - reader.readBytes };
    const survey = await surveyFolder(
      { dir, volume, catalog: listing.catalog, fresh, moveTimes: limits.moveTimes, healthy },
      left,
      watcher,
    );
    const errors = [...new Map([...survey.errors, ...reader.errors].map((one) => [one.file, one])).values()];
    temperatures.push(disk && (await readTemperatureC(disk)));
    const files = opened.flatMap((file): MeasuredFile[] => {
      const assessment = assessments.get(file);
      const ageS = Math.max(0, Math.round((Date.now() - file.age.latestMs) / SECOND_MS));
      return assessment ? [{ ...file, ...assessment, ...(obstacle && { proof: undefined }), ageS }] : [];
    });
    const skipped = { ...listing.skipped };
    for (const [reason, count] of Object.entries(reader.skipped) as [Skip, number][])
      skipped[reason] = (skipped[reason] ?? 0) + count;
    const byFile = judgeAge(
      files,
      references.some((one) => assessments.has(one)),
      Date.now(),
    );
    const found = withSurvey(
      byFile,
      survey,
      files.some(({ isUnconfirmed, proof }) => isUnconfirmed || proof === 'unproven'),
    );
    const doubt = obstacle ?? (found.verdict === 'not-slower' && errors.length > 0 && 'some of it could not be read');
    const verdict = doubt ? cannotTell(doubt) : found;
    return {
      ...verdict,
      summary: [
        verdict.summary,
        ...remarksOn(verdict, files, volume, survey.estimate ? { ...skipped, tiny: 0, sparse: 0 } : skipped),
      ].join(' '),
      data: survey.estimate?.data ?? null,
      files: files.map(describe).sort((a, b) => a.throughput_mb_per_s - b.throughput_mb_per_s),
      complete:
        listing.isComplete && chosen.length === candidates.length && !reader.isCutShort && !watcher.signal.aborted,
      files_seen: listing.seen,
      read_bytes: reader.readBytes + survey.readBytes,
      written_bytes: written ? FRESH_BYTES : 0,
      skipped,
      errors,
      temperatures_c: temperatures.filter((temperature) => temperature !== undefined),
    };
  } finally {
    // Not awaited, because a hung read would block the close.
    void closeAll(written ? [...opened, written] : opened);
  }
}

function remarksOn(
  { verdict }: AgeVerdict,
  files: readonly MeasuredFile[],
  { cache, disks }: Volume,
  skipped: FileListing['skipped'],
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
