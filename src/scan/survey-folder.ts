import { stat } from 'node:fs/promises';
import type { Volume } from '../host/volume.js';
import type { Watcher } from '../model/progress.js';
import type { MoveTimes } from '../model/refresh.js';
import type { Budget } from '../probe/sampling/reader.js';
import { closeAll, openDaemonReferences } from '../probe/sampling/references.js';
import type { Source } from '../probe/sampling/source.js';
import { UNPROVEN } from '../probe/sampling/wording.js';
import type { Catalog } from '../probe/survey/catalog.js';
import { holdsUserData } from '../probe/survey/catalog.js';
import { FolderPopulation } from '../probe/survey/folder-population.js';
import type { Population } from '../probe/survey/population.js';
import { bestReferences, referenceOf } from '../probe/survey/references.js';
import type { AgeVerdict } from './age-verdict.js';
import { cannotTell } from './age-verdict.js';
import type { SurveyResult } from './survey-now.js';
import { canAffordSlice, describeSurvey, NO_SURVEY, surveyNow } from './survey-now.js';

export interface FolderSurvey extends SurveyResult {
  /** The references are ssdwatch's own, so they cannot have slowed with the data. */
  hasOwnReference: boolean;
}

/** The scan's catalog, and the data that it has open. */
interface Material {
  dir: string;
  volume: Volume;
  catalog: Catalog;
  /** Gives data that has just been written, if any can be. The caller closes it. */
  fresh(): Promise<Source | undefined>;
  moveTimes?: MoveTimes;
  /** The user's files that read well. */
  healthy: readonly Source[];
}

/** The reference is the daemon's young data, or else data that is written now, or else the user's healthy files. */
export async function surveyFolder(
  { dir, volume, catalog, fresh, moveTimes, healthy }: Material,
  budget: Budget,
  watcher: Watcher,
): Promise<FolderSurvey> {
  if (!holdsUserData(catalog) || !canAffordSlice(budget, watcher)) return { ...NO_SURVEY, hasOwnReference: false };
  const kept = await openDaemonReferences(dir, (await stat(dir)).dev, volume);
  try {
    const own = kept.length > 0 ? kept : [(await fresh()) ?? []].flat();
    const references = await Promise.all(
      (own.length > 0 ? own : healthy).map(({ name, handle }) => referenceOf(name, handle)),
    );
    const open = async (): Promise<Population> => new FolderPopulation(dir, catalog, volume, moveTimes);
    const result = await surveyNow(
      dir,
      open,
      bestReferences(references.filter((one) => one !== undefined)),
      budget,
      watcher,
    );
    return { ...result, hasOwnReference: own.length > 0 };
  } finally {
    void closeAll(kept);
  }
}

/**
 * Merges the survey into the per-file verdict. The survey can overrule that verdict, because it also covers files too
 * small to be judged one by one.
 */
export function withSurvey(byFile: AgeVerdict, survey: FolderSurvey, hasDoubtfulFiles: boolean): AgeVerdict {
  const { estimate, hasOldData, hasOwnReference, errors } = survey;
  const lead = describeSurvey(survey);
  if (!estimate) return byFile;
  if (byFile.verdict.endsWith('data-slower'))
    return estimate.isSlow ? { ...byFile, summary: `${lead} ${byFile.summary}` } : byFile;
  const { loss, from_age_s } = estimate.data;
  if (estimate.isSlow)
    return { verdict: from_age_s ? 'old-data-slower' : 'some-data-slower', summary: lead as string, loss, from_age_s };
  if (estimate.isUnproven)
    return hasDoubtfulFiles ? byFile : cannotTell(`some data is slower than the newest, but ${UNPROVEN}`);
  if (byFile.verdict === 'not-slower') return { ...byFile, summary: `${lead} ${byFile.summary}` };
  const clears = estimate.isClear && hasOwnReference && hasOldData && !hasDoubtfulFiles && errors.length === 0;
  return clears ? { ...byFile, verdict: 'not-slower', summary: lead as string } : byFile;
}
