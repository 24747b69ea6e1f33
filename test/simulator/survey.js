import { packSlice } from '../../dist/formats/survey-slice.js';
import { DAY, HOUR, START } from './histories.js';

export const GIB = 2 ** 30;
const [FULL, SMALL] = [256 * 1024, 16 * 1024];

/** A drive whose requests take `fullUs` and `smallUs`. Each meets a queue with the chance `busy`. */
export const QUIET_SATA = { fullUs: 600, smallUs: 130, busy: 0.02, queueUs: 800 };
export const BUSY_NVME = { fullUs: 140, smallUs: 45, busy: 0.45, queueUs: 500 };

/**
 * The slices of a survey, one an hour. `addedUs` gives what a sample takes beyond the reference, and is told its `rank`: the
 * share of the data that is older. The data is up to `oldestDays` old at the start, and a quarter of it is in small files.
 */
export function* slices(random, options) {
  const { days, addedUs = () => 0, drive = QUIET_SATA, oldestDays = 500, referenceDays = 6, cures = false } = options;
  const {
    file = '/srv/data',
    bytes = () => 100 * GIB,
    locationOf = ({ rank }) => (rank < 0.5 ? 'archive/old' : 'live'),
  } = options;
  const { unmeasuredShare = () => 0 } = options;
  const request = (size, extraUs, ageS, location) => {
    const usualUs = size === FULL ? drive.fullUs : drive.smallUs;
    const readUs = (us) =>
      (usualUs + us) * Math.exp(random.normal(0.06)) +
      (random.chance(drive.busy) ? -drive.queueUs * Math.log(random.between(0, 1)) : 0);
    const limitUs = usualUs + drive.fullUs / 2;
    const firstUs = readUs(extraUs);
    let us = firstUs;
    for (let again = 0; again < 2 && us > limitUs; again++) us = Math.min(us, readUs(cures ? 0 : extraUs));
    const stepUs = usualUs + Math.min(500, drive.fullUs);
    const firstRatio = firstUs > stepUs && us <= stepUs ? firstUs / usualUs : undefined;
    return { bytes: size, ratio: us / usualUs, firstRatio, ageS, location: firstUs > stepUs ? location : undefined };
  };
  for (let t = 0; t < days * DAY; t += HOUR) {
    const sizes = Array.from({ length: 128 }, () => (random.chance(0.25) ? SMALL : FULL));
    const samples = sizes.map((size) => {
      const rank = random.between(0, 1);
      const about = { t, rank, ageS: (oldestDays * DAY * (1 - rank)) / 1000 };
      return request(size, addedUs(about), file.startsWith('range:') ? undefined : about.ageS, locationOf(about));
    });
    const slice = {
      ...{
        listedBytes: bytes(t),
        dataBytes: bytes(t) * (1 - unmeasuredShare(t)),
        unmeasuredBytes: bytes(t) * unmeasuredShare(t),
        samples,
      },
      referenceUs: [
        [FULL, drive.fullUs],
        [SMALL, drive.smallUs],
      ],
      references: sizes.map((size) => request(size, 0, (referenceDays * DAY) / 1000)),
    };
    yield {
      time: START + t,
      host: 'store-7',
      drive: 'ssd',
      file,
      mode: 'survey',
      throughput_mb_per_s: FULL / drive.fullUs,
      survey_samples: packSlice(slice),
    };
  }
}

/** The oldest `shareAt(t)` of the data takes 2.5 ms longer. */
export const oldestSlow =
  (shareAt, us = 2500) =>
  ({ t, rank }) =>
    rank < shareAt(t) ? us : 0;

/** Healthy flash: nine tenths of the data have left the SLC cache, and each write has landed well or badly. */
export const healthyFlash =
  (random, { fullUs }) =>
  ({ rank }) =>
    fullUs * ((rank < 0.9 ? 0.45 : 0) + random.between(0, 0.3));

/** The slices of a drive in the showcase, ending at `endMs`. */
export function surveyed(random, { drive, days, endMs, ...options }) {
  const about = { drive, model: 'Simulated SSD 960G' };
  return [...slices(random, { days, file: `/srv/${drive}`, ...options })].map((slice) => ({
    ...slice,
    ...about,
    time: slice.time - START + endMs - days * DAY,
  }));
}
