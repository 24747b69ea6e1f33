import { isSurelyYoung } from '../judge/references.js';
import { closeAll, openDaemonReferences, writeFreshReference } from '../probe/sampling/references.js';
import type { Source } from '../probe/sampling/source.js';
import type { Reference } from '../probe/survey/population.js';
import { bestReferences, referenceOf } from '../probe/survey/references.js';
import type { Budget } from './budget.js';
import type { Job } from './jobs.js';

/** The young data that a job is measured against, in two forms: one for `SlowRequests`, and one for `assess`. */
export interface YoungData {
  sources: Source[];
  references: readonly Reference[];
}

/** The daemon's young files, if it keeps some in or above the job's folder, or else data that is written now. */
export async function openYoungData(
  { dir, device, volume }: Job,
  budget: Budget,
  onWrite: (bytes: number) => void,
): Promise<YoungData> {
  const sources = await openDaemonReferences(dir.toString(), device, volume);
  try {
    if (!sources.some(({ age }) => isSurelyYoung(age, Date.now()))) {
      const bytes = budget.takeForReference();
      onWrite(bytes);
      sources.push(await writeFreshReference(dir, volume, budget.signal, { room: budget.room, bytes }));
    }
    const references = await Promise.all(sources.map(({ name, handle }) => referenceOf(name, handle)));
    return { sources, references: bestReferences(references.filter((one) => one !== undefined)) };
  } catch (error) {
    await closeAll(sources);
    throw error;
  }
}
