import { mountOf } from '../formats/mountinfo.js';
import { pathOfBytes } from '../formats/path-bytes.js';
import { writtenAtMs } from '../host/files.js';
import { openFolderWithoutLinks } from '../host/open-without-links.js';
import { readMounts } from '../host/volume.js';
import { entriesFrom } from '../host/walk.js';
import { causeOf, codeOf } from '../model/errors.js';
import type { Pass, PassPosition, PassTable, Stage } from '../store/refresh/passes.js';
import type { Job } from './jobs.js';
import { type Listed, REPLACED } from './open-file.js';
import type { Refusal } from './result.js';

/**
 * One entry of a folder, or the end of a folder. Most visits have a `file`, and some have a `refusal` for a path that
 * cannot be refreshed.
 */
export interface Visit {
  at: PassPosition;
  /** The position after this visit; undefined at the end of the pass. */
  next: PassPosition | undefined;
  file?: Listed;
  refusal?: Refusal;
}

export function startOf(stages: readonly Stage[], stage: number): PassPosition | undefined {
  return stages[stage] && { stage, folder: stages[stage].dir, position: '0' };
}

/** Continues from the saved position of the pass. Under a folder it follows no links, and stays on that file system. */
export async function* filesInOrder(job: Job, pass: Pass, passes: PassTable): AsyncGenerator<Visit> {
  const { files } = job;
  for (let at = pass.place; at; ) {
    if (files) {
      const index = Number(at.position);
      const next = index + 1 < files.length ? { stage: 0, folder: at.folder, position: String(index + 1) } : undefined;
      yield { at, next, file: files[index] };
      at = next;
      continue;
    }
    const refusal: Refusal | undefined = yield* visitFolder(job, pass, at, passes);
    const folder = passes.folderAfter(pass, at);
    const next = folder === undefined ? startOf(pass.stages, at.stage + 1) : { stage: at.stage, folder, position: '0' };
    yield { at, next, refusal };
    at = next;
  }
}

/** Queues the subfolders, and returns why the folder could not be listed to its end, if it could not. */
async function* visitFolder(
  { volume, device }: Job,
  pass: Pass,
  start: PassPosition,
  passes: PassTable,
): AsyncGenerator<Visit, Refusal | undefined> {
  const { stage } = start;
  const [folderPath, { isOld }] = [Buffer.from(start.folder, 'latin1'), pass.stages[stage] as Stage];
  const subfolders: Buffer[] = [];
  let [at, refusal]: [PassPosition, Refusal | undefined] = [start, undefined];
  // A pass that takes old data first visits each folder twice, but reports a problem with the folder only once.
  const refuse = (path: Buffer, reason: string): Refusal | undefined =>
    isOld ? { file: pathOfBytes(path), reason } : undefined;
  const onUnreadable = (error: unknown, path: Buffer): void => {
    const code = codeOf(error) ?? '';
    if (code !== 'ENOENT') refusal = refuse(path, ['ENOTDIR', 'ELOOP'].includes(code) ? REPLACED : causeOf(error));
  };
  const folder = await openFolderWithoutLinks(folderPath).catch((error: unknown) => onUnreadable(error, folderPath));
  if (!folder) return refusal;
  try {
    if ((await folder.stat()).dev !== device) return undefined;
    for await (const { path, stats, next: position } of entriesFrom(
      folder,
      folderPath,
      BigInt(start.position),
      onUnreadable,
    )) {
      const visit: Visit = { at, next: { stage, folder: start.folder, position: String(position) } };
      if (stats.isDirectory() && stats.dev !== device) visit.refusal = refuse(path, whyNotEntered(path));
      else if (stats.isDirectory() && !pass.stages.some(({ dir }) => dir === path.toString('latin1')))
        subfolders.push(path);
      else if (
        stats.isFile() &&
        stats.dev === device &&
        writtenAtMs(stats) <= (pass.oldBeforeMs ?? Number.POSITIVE_INFINITY) === isOld
      )
        visit.file = { path, stats, volume };
      yield visit;
      at = visit.next as PassPosition;
    }
  } catch (error) {
    onUnreadable(error, folderPath);
  } finally {
    passes.addFolders(pass, stage, subfolders);
    await folder.close();
  }
  return refusal;
}

function whyNotEntered(folder: Buffer): string {
  const { type = 'another' } = mountOf(readMounts(), folder.toString()) ?? {};
  return `it is a file system of its own (${type}); name it to have it refreshed`;
}
