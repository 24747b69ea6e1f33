import { writtenAtMs } from '../host/files.js';
import type { Proof } from '../judge/proof.js';
import { REQUEST_BYTES } from '../model/reading.js';
import { DAY_MS, MIB, SECOND_MS } from '../model/units.js';
import {
  bytesIn,
  endOf,
  type FileRange,
  hasManyExtents,
  insides,
  joined,
  overlapOf,
  rangeBetween,
  spreadOver,
  without,
} from '../probe/offsets.js';
import { type Assessment, assess, firstLook, REQUESTS } from '../probe/sampling/assess.js';
import { BudgetedReader, NO_BUDGET } from '../probe/sampling/reader.js';
import { closeAll, folderOf, openNeighbours } from '../probe/sampling/references.js';
import { candidateOf, KINDS, MIN_FILE_BYTES, planOver, type Source } from '../probe/sampling/source.js';
import { requestAt } from '../probe/survey/population.js';
import { groupBy } from '../stats/curves.js';
import { mean } from '../stats/summary.js';
import type { Part } from './batch.js';
import type { OpenFile } from './open-file.js';
import type { YoungData } from './references.js';
import { type Request, SlowRequests, type TimedRequest } from './slow-requests.js';

// Decides what to move, in three steps: sample every part, assess the parts that showed no slow request more precisely,
// and locate the slow ranges. Each step reads only what the earlier ones have left in doubt. docs/refresh.md has the
// method.

export type OpenPart = OpenFile & Part;

export interface Verdict {
  /** Undefined if it could not be measured, and `failure` may say why. */
  proof: Proof | undefined;
  failure?: unknown;
  /** What to move, if it is slow. */
  ranges: FileRange[];
  /** The typical latency of a request of 256 KiB. */
  typicalUs?: number;
  isAgainstFresh?: boolean;
}

/** The first step reads one request for every `everyBytes` of a part, and at least `leastRequests`. */
const SAMPLE = { everyBytes: 4 * MIB, leastRequests: 4 };
/**
 * A gap of healthy data between slow ranges is moved with them if it is shorter than this, so that the file is not cut
 * into short extents.
 */
const LEAST_GAP_BYTES = 8 * MIB;
/**
 * All flash has an occasional weak page. A part with fewer slow requests than this is below the slow share at which the
 * survey's finding ends.
 */
const LEAST_SLOW_REQUESTS = 3;
/** A batch with fewer parts is too small to show how fast data of its age is, so neighbouring files are read too. */
const LEAST_FOR_PEERS = 8;

const isTiny = ({ data }: OpenPart): boolean => bytesIn(data) < MIN_FILE_BYTES;
const isMovedWhole = ({ data }: OpenPart): boolean => bytesIn(data) <= LEAST_GAP_BYTES;

export async function judgeParts(
  parts: readonly OpenPart[],
  young: YoungData,
  surveyedRatio: number | undefined,
  signal: AbortSignal,
): Promise<Map<OpenPart, Verdict>> {
  const timer = new SlowRequests<OpenPart>(young.references, surveyedRatio, signal);
  const sampled = groupBy(await timer.judge(parts.flatMap(sampleOf)), ({ owner }) => owner);
  const slowIn = (part: OpenPart): TimedRequest<OpenPart>[] => sampled.get(part)?.filter(({ isSlow }) => isSlow) ?? [];
  const readable = parts.filter((part) => !timer.failures.has(part));

  const undecided = readable.filter((part) => !isTiny(part) && slowIn(part).length === 0);
  const assessments = await assessParts(undecided, parts, young, timer.failures, signal);

  const needsMap = (part: OpenPart): boolean => {
    const { proof, slowestUs = 0 } = assessments.get(part) ?? {};
    if (isTiny(part) || proof === 'cured' || timer.failures.has(part)) return false;
    const hasSlowRequest = slowIn(part).length > 0 || slowestUs > timer.limitUs;
    return isMovedWhole(part) ? slowIn(part).length === 0 && proof !== 'slow' : hasSlowRequest;
  };
  const unknown = readable
    .filter(needsMap)
    .flatMap((part) => requestsOver(part, without(timedRangesOf(part), rangesOf(slowIn(part), part))));
  const mapped = groupBy(await timer.judge(unknown), ({ owner }) => owner);

  return new Map(
    parts.map((part): [OpenPart, Verdict] => {
      if (timer.failures.has(part)) return [part, { proof: undefined, failure: timer.failures.get(part), ranges: [] }];
      const slow = [...slowIn(part), ...(mapped.get(part)?.filter(({ isSlow }) => isSlow) ?? [])];
      const assessment = assessments.get(part);
      const fullSized = sampled.get(part)?.filter(({ bytes }) => bytes === REQUEST_BYTES) ?? [];
      const typicalUs =
        assessment?.typicalUs ?? (fullSized.length > 0 ? mean(fullSized.map(({ latencyUs }) => latencyUs)) : undefined);
      if (slow.length >= (isMovedWhole(part) ? 1 : LEAST_SLOW_REQUESTS))
        return [part, { proof: 'slow', typicalUs, ranges: isMovedWhole(part) ? part.wanted : rangesOf(slow, part) }];
      const proof = undecided.includes(part) ? assessment?.proof : sampled.has(part) ? 'healthy' : undefined;
      return [part, { proof, typicalUs, ranges: part.wanted, isAgainstFresh: assessment?.isAgainstFresh }];
    }),
  );
}

/** Slow extent starts are a separate kind of finding, so in a file with many extents the starts are not timed. */
function timedRangesOf({ data }: OpenPart): FileRange[] {
  const inside =
    hasManyExtents(data, bytesIn(data)) && bytesIn(data) >= MIN_FILE_BYTES ? insides(data, REQUEST_BYTES) : [];
  return inside.length > 0 ? inside : joined(data);
}

function writtenMsOf({ stats, movedMs }: OpenPart): number {
  return Math.max(writtenAtMs(stats), movedMs);
}

/** A file that is too small to judge by itself is judged with the others of its folder and age. */
function requestOf(part: OpenPart, request: Pick<Request<OpenPart>, 'offset' | 'bytes'>): Request<OpenPart> {
  const { path, handle, span } = part;
  const ageMs = Math.max(0, Date.now() - writtenMsOf(part));
  const ageClass = Math.round(Math.log2(1 + ageMs / DAY_MS));
  const location = isTiny(part) ? `${ageClass} ${folderOf(path)}` : `${path} ${span.logicalBytes}`;
  return {
    ...request,
    name: path.toString(),
    path: path.toString('latin1'),
    file: handle,
    ageS: ageMs / SECOND_MS,
    location,
    owner: part,
  };
}

/** Requests that cover the ranges. */
function requestsOver(part: OpenPart, ranges: readonly FileRange[]): Request<OpenPart>[] {
  return ranges.flatMap((range) => {
    const { bytes } = requestAt([range], 0);
    const count = Math.ceil(range.lengthBytes / bytes);
    return Array.from({ length: count }, (_, at) =>
      requestOf(part, requestAt([range], (at * bytes + 1) / range.lengthBytes)),
    );
  });
}

function sampleOf(part: OpenPart): Request<OpenPart>[] {
  const ranges = timedRangesOf(part);
  if (isTiny(part)) return requestsOver(part, ranges);
  const count = Math.max(SAMPLE.leastRequests, Math.ceil(bytesIn(part.data) / SAMPLE.everyBytes));
  const offsets = spreadOver(ranges, REQUEST_BYTES, count, Math.random());
  if (offsets.length > 0) return offsets.map((offset) => requestOf(part, { offset, bytes: REQUEST_BYTES }));
  return Array.from({ length: count }, (_, at) => requestOf(part, requestAt(ranges, at / count)));
}

/**
 * The ranges that contain these requests, extended over short gaps between them and over untimed data just before them.
 */
function rangesOf(requests: readonly Request<OpenPart>[], part: OpenPart): FileRange[] {
  const untimed = without([part.span], timedRangesOf(part));
  const ranges: FileRange[] = [];
  for (const { offset, bytes } of requests.toSorted((a, b) => a.offset - b.offset)) {
    const last = ranges.at(-1);
    const fromBytes = untimed.find((range) => endOf(range) === offset)?.logicalBytes ?? offset;
    if (last && fromBytes - endOf(last) < LEAST_GAP_BYTES)
      last.lengthBytes = Math.max(endOf(last), offset + bytes) - last.logicalBytes;
    else ranges.push(rangeBetween(fromBytes, offset + bytes));
  }
  return overlapOf(ranges, part.wanted);
}

/**
 * Judges the parts by the more precise method of `scan` and `diagnose`, which can prove a small loss of speed, or that
 * reading cures the data.
 */
async function assessParts(
  parts: readonly OpenPart[],
  batch: readonly OpenPart[],
  young: YoungData,
  failures: Map<OpenPart, unknown>,
  signal: AbortSignal,
): Promise<Map<OpenPart, Assessment & { slowestUs: number }>> {
  const [first] = parts;
  const assessed = new Map<OpenPart, Assessment & { slowestUs: number }>();
  if (!first) return assessed;
  const reader = new BudgetedReader(NO_BUDGET, { signal, onProgress: () => undefined });
  const sources = new Map(parts.map((part) => [part, sourceOf(part)]));
  const isInBatch = (inode: number): boolean => batch.some(({ stats }) => stats.ino === inode);
  const neighbours =
    batch.length < LEAST_FOR_PEERS
      ? await openNeighbours(candidateOf(first.path, first.stats), first.volume, isInBatch)
      : [];
  try {
    // The daemon's reference files may themselves be among the parts or the neighbours, and must not be read twice.
    const others = [
      ...new Map([...neighbours, ...young.sources].map((source) => [source.name, source])).values(),
    ].filter(({ name }) => !parts.some(({ path }) => name === path.toString()));
    const looks = await firstLook([...sources.values(), ...others], reader, '');
    const assessments = await assess(looks, others, reader);
    signal.throwIfAborted();
    const hasYoungData = young.sources.some(({ name }) => !reader.failures.has(name));
    for (const [part, source] of sources) {
      const [assessment, failure] = [assessments.get(source), reader.failures.get(source.name)];
      if (failure) failures.set(part, failure);
      else if (assessment && hasYoungData)
        assessed.set(part, { ...assessment, slowestUs: Math.max(...(looks.get(source)?.confirmedUs ?? [])) });
    }
    return assessed;
  } finally {
    await closeAll(neighbours);
  }
}

/** A move also undoes fragmentation, so a fragmented file is compared with contiguous ones. */
function sourceOf(part: OpenPart): Source {
  const { path, stats, handle, data } = part;
  const age = { ...candidateOf(path, stats).age, latestMs: writtenMsOf(part) };
  return { name: path.toString(), age, handle, ...planOver(data, REQUESTS.most), kind: KINDS.long };
}
