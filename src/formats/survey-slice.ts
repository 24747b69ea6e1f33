// Packs a slice (one batch of the survey's sampled requests) for storage. Ages and latency ratios are rounded to
// logarithmic classes, so that a year of slices takes a few megabytes.

import { InputError } from '../model/errors.js';
import { REQUEST_BYTES } from '../model/reading.js';
import type { RequestGroup, Slice, StoredSlice, SurveyRequest } from '../model/survey.js';
import { DAY_S, KIB } from '../model/units.js';
import { sum } from '../stats/summary.js';

const STEPS_PER_DOUBLING = 8;
const AGE_CLASSES_PER_DOUBLING = 4;
/**
 * The most requests accepted in an imported list. ssdwatch never writes more, and an unchecked repeat count could take
 * any amount of memory to unpack.
 */
const MOST_REQUESTS = 4096;

const stepOf = (ratio: number): number => Math.round(STEPS_PER_DOUBLING * Math.log2(ratio)) || 0;
const ratioOf = (step: number): number => 2 ** (step / STEPS_PER_DOUBLING);

/** The lowest age class. It holds all data up to 53 minutes old, and is unpacked as an age of zero. */
const NEWEST_CLASS = -19;

const classOf = (ageS: number): number =>
  Math.max(NEWEST_CLASS, Math.floor(AGE_CLASSES_PER_DOUBLING * Math.log2(ageS / DAY_S)));
const youngestAgeS = (ageClass: number): number =>
  ageClass <= NEWEST_CLASS ? 0 : Math.round(DAY_S * 2 ** (ageClass / AGE_CLASSES_PER_DOUBLING));

function groupsOf(requests: readonly SurveyRequest[]): RequestGroup[] {
  const groups = new Map<string, RequestGroup>();
  for (const { bytes, ratio, ageS, location, firstRatio } of requests.toSorted((a, b) => a.ratio - b.ratio)) {
    const [ageClass, firstStep, step] = [
      ageS === undefined ? null : classOf(ageS),
      firstRatio && stepOf(firstRatio),
      stepOf(ratio),
    ];
    const key = `${bytes} ${ageClass} ${firstStep} ${location === undefined ? '' : `/${location}`}`;
    let group = groups.get(key);
    if (!group) {
      group = [bytes / KIB, ageClass, []];
      if (location !== undefined || firstStep !== undefined) group[3] = location ?? null;
      if (firstStep !== undefined) group[4] = firstStep;
      groups.set(key, group);
    }
    const [steps, last] = [group[2], group[2].at(-1)];
    if (Array.isArray(last) && last[0] === step) last[1]++;
    else if (last === step) steps[steps.length - 1] = [step, 2];
    else steps.push(step);
  }
  return [...groups.values()];
}

function requestsOf(groups: readonly RequestGroup[]): SurveyRequest[] {
  const requests: SurveyRequest[] = [];
  for (const [kib, ageClass, steps, location, firstStep] of groups) {
    for (const entry of steps) {
      const [step, count] = typeof entry === 'number' ? [entry, 1] : entry;
      const request = {
        bytes: kib * KIB,
        ratio: ratioOf(step),
        firstRatio: firstStep === undefined ? undefined : ratioOf(firstStep),
        ageS: ageClass === null ? undefined : youngestAgeS(ageClass),
        location: location ?? undefined,
      };
      for (let made = 0; made < count; made++) requests.push(request);
    }
  }
  return requests;
}

export function packSlice(slice: Slice): StoredSlice {
  return {
    listed_bytes: Math.round(slice.listedBytes),
    data_bytes: Math.round(slice.dataBytes),
    unmeasured_bytes: Math.round(slice.unmeasuredBytes),
    reference_us: slice.referenceUs.map(([bytes, us]) => [bytes / KIB, Math.max(1, Math.round(us))]),
    references: groupsOf(slice.references),
    samples: groupsOf(slice.samples),
  };
}

export function unpackSlice(stored: StoredSlice): Slice {
  return {
    listedBytes: stored.listed_bytes,
    dataBytes: stored.data_bytes,
    unmeasuredBytes: stored.unmeasured_bytes,
    referenceUs: stored.reference_us.map(([kib, us]) => [kib * KIB, us]),
    references: requestsOf(stored.references),
    samples: requestsOf(stored.samples),
  };
}

/** Parses and validates the `survey_samples` cell of an exported series. */
export function parseSlice(cell: string): StoredSlice {
  try {
    const stored: StoredSlice = JSON.parse(cell);
    if (isWellFormed(stored)) return stored;
  } catch {
    // Invalid JSON and JSON of the wrong shape both lead to the error below.
  }
  throw new InputError('is not as "ssdwatch export" wrote it; was the cell cut short or edited?');
}

function isWellFormed({
  listed_bytes,
  data_bytes,
  unmeasured_bytes,
  reference_us,
  references,
  samples,
}: StoredSlice): boolean {
  const isSize = (value: number): boolean => Number.isFinite(value) && value >= 0;
  const isStep = (step: number): boolean => Number.isInteger(step) && Math.abs(step) < 32 * STEPS_PER_DOUBLING;
  const hasReference = (kib: number): boolean =>
    kib > 0 && reference_us.some(([size, us]) => size === kib && isSize(us) && us > 0);
  const areGroups = (groups: readonly RequestGroup[]): boolean => {
    const runs = groups.flatMap(([, , steps]) =>
      steps.map((entry) => (Array.isArray(entry) ? entry : ([entry, 1] as const))),
    );
    return (
      groups.every(
        ([kib, ageClass, , location, firstStep]) =>
          hasReference(kib) &&
          (ageClass === null || isStep(ageClass)) &&
          typeof (location ?? '') === 'string' &&
          (firstStep === undefined || isStep(firstStep)),
      ) &&
      runs.length > 0 &&
      runs.every(([step, count]) => isStep(step) && Number.isInteger(count) && count > 0) &&
      sum(runs.map(([, count]) => count)) <= MOST_REQUESTS
    );
  };
  return (
    [listed_bytes, data_bytes, unmeasured_bytes].every(isSize) &&
    Math.min(listed_bytes, data_bytes) > 0 &&
    hasReference(REQUEST_BYTES / KIB) &&
    [references, samples].every(areGroups)
  );
}
