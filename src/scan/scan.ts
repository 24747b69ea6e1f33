import { readTemperatureC } from '../host/drive.js';
import { type Volume, volumeOf } from '../host/volume.js';
import type { Watcher } from '../model/progress.js';
import { plural, round, SECOND_MS } from '../model/units.js';
import { TURN_BYTES } from '../probe/by-turns.js';
import { typicalOf } from '../stats/latencies.js';
import { clamp } from '../stats/summary.js';
import { type Confirmation, confirmSuspects } from './confirm.js';
import { type AgeVerdict, judgeAge, type Measured, peersOf } from './judge.js';
import type { OpenFile } from './open-file.js';
import { BudgetedReader } from './reader.js';
import { type Survey, survey } from './sample.js';

type MeasuredFile = OpenFile & Measured;

interface ScannedFile {
  file: string;
  age_s: number;
  throughput_mb_per_s: number;
  slow: boolean;
  /** Slow where it had not been read, and fast where it had. */
  cured_by_reading: boolean;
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

/** Of the time, and of the bytes. */
const SHARES = { listing: 0.4, opening: 0.3, firstPass: 0.6, firstPassBytes: 0.45 };
/** For each file in the first pass. One that was cut short needs two, since a single request can be held up by chance. */
const REQUESTS = { measured: 2, least: 8, most: 64 };

export async function scan(dir: string, limits: { ms: number; bytes: number }, watcher: Watcher): Promise<Scan> {
  const endMs = performance.now() + limits.ms;
  const volume = await volumeOf(dir);
  const { disk, mount } = volume;
  const temperatures = [disk && (await readTemperatureC(disk))];
  const keepsAccessTimes = !/(^|,)(ro|noatime)(,|$)/.test(mount.options);
  const { candidates, seen, skipped, isComplete } = await survey(
    dir,
    keepsAccessTimes,
    SHARES.listing * limits.ms,
    watcher,
  );
  const reader = new BudgetedReader({ endMs, bytes: limits.bytes }, skipped, watcher);
  const room = SHARES.firstPassBytes * reader.requestsLeft;
  const requests = clamp(Math.floor(room / candidates.length), REQUESTS.least, REQUESTS.most);
  const chosen = candidates.slice(0, Math.ceil(room / requests));
  const opened = await reader.open(chosen, volume, requests, SHARES.opening);
  try {
    const files = await firstPass(opened, reader);
    const confirmed = await confirmSuspects(files, reader);
    temperatures.push(disk && (await readTemperatureC(disk)));
    const [peers, verdict] = [peersOf(files), judgeAge(files)];
    return {
      ...verdict,
      summary: verdict.summary + sentenceOnCure(confirmed) + sentenceOnCache(volume, skipped),
      files: files
        .map((file) => describe(file, peers.get(file), confirmed.get(file)))
        .sort((a, b) => a.throughput_mb_per_s - b.throughput_mb_per_s),
      complete: isComplete && chosen.length === candidates.length && !reader.isCutShort,
      files_seen: seen,
      read_bytes: reader.readBytes,
      skipped,
      errors: reader.errors,
      temperatures_c: temperatures.filter((temperature) => temperature !== undefined),
    };
  } finally {
    for (const { handle } of opened) void handle.close();
  }
}

async function firstPass(files: readonly OpenFile[], reader: BudgetedReader): Promise<MeasuredFile[]> {
  const samples = files.map((file) => ({ file, offsets: file.firstOffsets }));
  const latencies = await reader.read(samples, 'reading files', SHARES.firstPass);
  return samples.flatMap((sample) => {
    const [{ file }, latenciesUs = []] = [sample, latencies.get(sample)];
    const ageS = Math.max(0, Math.round((Date.now() - file.candidate.writtenAtMs) / SECOND_MS));
    return latenciesUs.length >= REQUESTS.measured
      ? { ...file, ageS, mbPerS: TURN_BYTES / typicalOf(latenciesUs) }
      : [];
  });
}

function sentenceOnCache({ cache, disks }: Volume, { compressed }: Survey['skipped']): string {
  const reason = cache ?? (compressed ? `Compression keeps ${plural(compressed, 'file')} from being timed` : undefined);
  return reason
    ? ` ${reason}. Scan the drives themselves: ssdwatch scan ${disks[0] ? `/dev/${disks[0].name}` : 'DEVICE'}`
    : '';
}

function sentenceOnCure(confirmed: ReadonlyMap<MeasuredFile, Confirmation>): string {
  const cured = [...confirmed.values()].filter((confirmation) => confirmation === 'cured').length;
  if (cured === 0) return '';
  return (
    ` Reading is the cure: the blocks of ${plural(cured, 'file')} were slow the first time and fast the second, ` +
    'so read all the old data once. A cache in front of the drive would look the same.'
  );
}

function describe(file: MeasuredFile, peer: MeasuredFile | undefined, confirmation?: Confirmation): ScannedFile {
  const { candidate, ageS, mbPerS, extents } = file;
  return {
    file: candidate.path.toString(),
    age_s: ageS,
    throughput_mb_per_s: round(mbPerS, 1),
    slow: confirmation === 'slow' || confirmation === 'cured',
    cured_by_reading: confirmation === 'cured',
    loss: peer ? round(Math.max(0, 1 - mbPerS / peer.mbPerS), 3) : null,
    size_bytes: candidate.sizeBytes,
    extents: extents ?? null,
  };
}
