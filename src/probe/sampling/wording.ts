import { round } from '../../model/units.js';
import type { Assessment } from './assess.js';

// Wording that scan, diagnose and refresh share, so that they explain a verdict in the same way.

type Figures = Pick<Assessment, 'typicalUs' | 'referenceUs'>;

export function timesAsLong({ typicalUs, referenceUs = typicalUs }: Figures): string {
  return `${round(typicalUs / referenceUs, typicalUs < 2 * referenceUs ? 2 : 1)} times as long`;
}

export const CACHE_STEP =
  'which is normal for data that has left the SLC cache. It is harmless, and a rewrite would help only for a while';

export const UNPROVEN =
  'new data may be faster only because it is in an SLC cache, so a difference below a factor of four is no proof of aging. ' +
  'To prove a smaller loss, use "ssdwatch scan" on a folder that also holds files of a few days or weeks, ' +
  'or let "ssdwatch run" keep young data on this drive for four days';
