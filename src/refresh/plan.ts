import type { Stats } from 'node:fs';
import { statfs } from 'node:fs/promises';
import { isWithin } from '../formats/mountinfo.js';
import { bytesOfPath, pathOfBytes } from '../formats/path-bytes.js';
import { writtenAtMs } from '../host/files.js';
import { walk } from '../host/walk.js';
import type { Watcher } from '../model/progress.js';
import type { MoveTimes } from '../model/refresh.js';
import type { DataSummary } from '../model/survey.js';
import { plural, SECOND_MS, SECTOR_BYTES } from '../model/units.js';
import { type Catalog, CatalogBuilder, holdsUserData } from '../probe/survey/catalog.js';
import { FolderPopulation } from '../probe/survey/folder-population.js';
import type { Population, Reference } from '../probe/survey/population.js';
import { isTestFile } from '../probe/test-files.js';
import { surveyNow } from '../scan/survey-now.js';
import { clamp, sum } from '../stats/summary.js';
import { catalogOf, type Listing } from '../store/listing.js';
import type { MoveTable } from '../store/refresh/moves.js';
import type { Pass, Stage } from '../store/refresh/passes.js';
import { BATCH, idOf } from './batch.js';
import type { Job } from './jobs.js';

// Plans a pass from a quick look at the tree: how much there is to move, and where to begin.

export type Plan = Pick<
  Pass,
  'stages' | 'oldBeforeMs' | 'limitRatio' | 'estimatedBytes' | 'renewal' | 'isEstimateOfPart'
>;

export interface Planning {
  /** The daemon's lists of the folders that it watches. */
  listings: readonly Listing[];
  moves: MoveTable | undefined;
  /** The time that the run has left. The listing and the survey each take a share of it. */
  msLeft: number;
  watcher: Watcher;
}

/**
 * The time limits of the listing and the survey. They leave time to judge a first batch, so that writing begins within
 * 30 s on a tree of any size.
 */
const LOOK = { listingMs: 5 * SECOND_MS, surveyMs: 6 * SECOND_MS, shareOfRun: 1 / 8 };
/** If the daemon's listing has fewer files than this in a subfolder, the subfolder is listed again. */
const LEAST_CATALOG_FILES = 256;

interface Cataloged {
  /** The folder that the catalog's paths start from. */
  dir: string;
  catalog: Catalog;
  isComplete: boolean;
  /** The whole job fits in one batch. Judging that batch shows more than a survey would. */
  isOneBatch: boolean;
}

/** Plans a pass that moves data without measuring it. */
export async function planByAge(job: Job, olderThanMs: number | undefined, planning: Planning): Promise<Plan> {
  const cutOffMs = Date.now() - (olderThanMs ?? Number.NEGATIVE_INFINITY);
  let oldBytes = 0;
  const { catalog, isComplete } = await list(job, planning, (stats) => {
    if (writtenAtMs(stats) > cutOffMs) return;
    const moved = (olderThanMs && planning.moves?.within(idOf({ stats, volume: job.volume }), 0, stats.size)) || [];
    const youngBytes = sum(
      moved.map(({ fromBytes, toBytes, movedMs }) => (movedMs > cutOffMs ? toBytes - fromBytes : 0)),
    );
    oldBytes += clamp(stats.size - youngBytes, 0, stats.blocks * SECTOR_BYTES) / stats.nlink;
  });
  const scale = isComplete ? 1 : await scaleToWhole(job, catalog);
  return {
    stages: [stageOf(job.dir, true)],
    estimatedBytes: Math.round(oldBytes * (scale ?? 1)),
    isEstimateOfPart: scale === undefined,
    renewal: olderThanMs ? { bytes: catalog.bytes * (scale ?? 1), everyMs: olderThanMs } : undefined,
  };
}

/** The slowest folders come first, and where age explains the slow data, all the old data comes before the young. */
export async function planBySurvey(
  job: Job,
  references: () => Promise<readonly Reference[]>,
  planning: Planning,
): Promise<Plan> {
  const { listings, moves, msLeft, watcher } = planning;
  const moveTimes: MoveTimes = async (drive, blocks) => moves?.timesOf(drive, blocks) ?? [];
  const { dir, catalog, isComplete, isOneBatch } = catalogOfDaemon(job, listings) ?? (await list(job, planning));
  const unsurveyed = { stages: [stageOf(job.dir, true)] };
  if (isOneBatch || !holdsUserData(catalog)) return unsurveyed;
  const open = async (): Promise<Population> => new FolderPopulation(dir, catalog, job.volume, moveTimes);
  const young = await references();
  const endMs = performance.now() + Math.min(LOOK.surveyMs, LOOK.shareOfRun * msLeft);
  const { estimate } = await surveyNow(dir, open, young, { endMs, bytes: Number.MAX_SAFE_INTEGER }, watcher);
  if (!estimate) return unsurveyed;
  const { slow_share, total_bytes, unmeasured_bytes, from_age_s } = estimate.data;
  const scale = isComplete ? 1 : await scaleToWhole(job, catalog);
  const everyMs = from_age_s && !job.files ? from_age_s * SECOND_MS : undefined;
  return {
    stages: job.files ? unsurveyed.stages : stagesOf(job, estimate.data, everyMs !== undefined),
    oldBeforeMs: everyMs && Date.now() - everyMs,
    limitRatio: estimate.limitRatio,
    estimatedBytes: estimate.isSlow ? Math.round(slow_share * total_bytes * (scale ?? 1)) : undefined,
    isEstimateOfPart: scale === undefined,
    renewal: everyMs ? { bytes: (total_bytes + unmeasured_bytes) * (scale ?? 1), everyMs } : undefined,
  };
}

function stageOf(dir: Buffer, isOld: boolean): Stage {
  return { dir: dir.toString('latin1'), isOld };
}

function stagesOf({ dir }: Job, { slowest_folders }: DataSummary, goesByAge: boolean): Stage[] {
  const slowest = slowest_folders.map((folder) => bytesOfPath(folder.dir)).filter((folder) => !folder.equals(dir));
  return (goesByAge ? [true, false] : [true]).flatMap((isOld) =>
    [...slowest, dir].map((folder) => stageOf(folder, isOld)),
  );
}

/** Reuses the daemon's listing where there is one, since a large tree takes minutes to list. */
function catalogOfDaemon({ dir: bytes, files, volume }: Job, listings: readonly Listing[]): Cataloged | undefined {
  const dir = bytes.toString();
  const listing = listings.find((one) => one.isComplete && one.drive === volume.drive.drive && isWithin(dir, one.dir));
  if (files || !listing) return undefined;
  const prefix =
    dir === listing.dir ? '' : `${bytes.toString('latin1', Buffer.byteLength(listing.dir.replace(/\/?$/, '/')))}/`;
  const whole = catalogOf(listing);
  const own = whole.files.flatMap(([path, weight]): Catalog['files'] =>
    path.startsWith(prefix) ? [[path.slice(prefix.length), weight]] : [],
  );
  if (own.length < LEAST_CATALOG_FILES) return undefined;
  const catalog = {
    ...whole,
    files: own,
    bytes: prefix ? sum(own.map(([, weight]) => weight)) : whole.bytes,
    forbiddenBytes: 0,
  };
  return { dir, catalog, isComplete: true, isOneBatch: false };
}

async function list(job: Job, { msLeft, watcher }: Planning, onFile?: (stats: Stats) => void): Promise<Cataloged> {
  const dir = job.files ? '/' : pathOfBytes(job.dir);
  const [builder, endMs] = [
    new CatalogBuilder(dir, job.volume),
    performance.now() + Math.min(LOOK.listingMs, LOOK.shareOfRun * msLeft),
  ];
  let [count, bytes, isComplete] = [0, 0, true];
  for await (const { path, stats } of job.files ?? walk(job.dir, () => undefined)) {
    isComplete = performance.now() < endMs && !watcher.signal.aborted;
    if (!isComplete) break;
    if (!stats.isFile()) continue;
    if (count++ % 1000 === 0) watcher.onProgress(`listing, ${plural(count, 'file')} so far`, 0);
    bytes += stats.size;
    onFile?.(stats);
    if (!isTestFile(path)) builder.add(path, stats);
  }
  return {
    dir,
    catalog: builder.catalog(),
    isComplete,
    isOneBatch: isComplete && count <= BATCH.largeParts && bytes <= BATCH.bytes,
  };
}

/**
 * The factor that scales an incomplete listing up to all of the job's data. It is known only if the job is a whole file
 * system.
 */
async function scaleToWhole({ dir, volume }: Job, { bytes }: Catalog): Promise<number | undefined> {
  if (dir.toString() !== volume.mount.mountPoint || bytes === 0) return undefined;
  const { blocks, bfree, bsize } = await statfs(dir);
  return Math.max(1, ((blocks - bfree) * bsize) / bytes);
}
