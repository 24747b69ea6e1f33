import { resampled } from '../probe/offsets.js';
import { isFasterOnceRead, typicalOf } from '../stats/latencies.js';
import { clamp } from '../stats/summary.js';
import { type Measured, peersOf } from './judge.js';
import type { Source } from './open-file.js';
import type { BudgetedReader, Sample } from './reader.js';

export type Suspect = Source & Measured;

/** `cured` is slow too, but only where it has not been read. */
export type Confirmation = 'slow' | 'cured' | 'cleared';

/** The thesis's slowdown costs a single request 25%; healthy files differ by a few percent. */
export const LOSS = { suspect: 0.08, slow: 0.125 };
/** For each sample. */
const REQUESTS = { least: 8, most: 32 };

/** Gives a second look to those that have lost speed against their kind, as far as the budget allows. */
export async function confirmSuspects<File extends Suspect>(
  files: readonly File[],
  reader: BudgetedReader,
): Promise<Map<File, Confirmation>> {
  const all = [...peersOf(files)]
    .map(([file, peer]) => ({ file, peer, loss: 1 - file.mbPerS / peer.mbPerS }))
    .filter(({ loss }) => loss >= LOSS.suspect)
    .sort((a, b) => b.loss - a.loss);
  const peers = [...new Set(all.map(({ peer }) => peer))];
  const count = clamp(Math.floor(reader.requestsLeft / (2 * all.length + peers.length)), REQUESTS.least, REQUESTS.most);
  const affordable = all.slice(0, Math.max(0, Math.floor((reader.requestsLeft / count - peers.length) / 2)));
  reader.isCutShort ||= affordable.length < all.length;
  return lookAgain(affordable, count, reader);
}

/**
 * Reads by turns each suspect's unread blocks, the blocks of it that the first pass read, and its fast peer.
 * A suspect is slow if both of its samples are, or if the unread one is and reading proves to be the cure.
 */
export async function lookAgain<File extends Source>(
  pairs: readonly { file: File; peer: Source }[],
  count: number,
  reader: BudgetedReader,
): Promise<Map<File, Confirmation>> {
  const peerSamples = new Map<Source, Sample>();
  const suspects = pairs.map(({ file, peer }) => {
    const peerSample = peerSamples.get(peer) ?? { file: peer, offsets: resampled(peer.spareOffsets, count) };
    peerSamples.set(peer, peerSample);
    const unread = { file, offsets: resampled(file.spareOffsets, Math.min(count, file.spareOffsets.length)) };
    return { file, samples: [unread, { file, offsets: resampled(file.firstOffsets, count) }, peerSample] };
  });
  const latencies = await reader.read([...new Set(suspects.flatMap(({ samples }) => samples))], 'confirming', 1);
  const looks = suspects.map(({ file, samples }) => {
    const [unreadUs = [], rereadUs = [], peerUs = []] = samples.map((sample) => latencies.get(sample));
    return { file, unreadUs, rereadUs, peerUs };
  });

  // Small files have too few blocks to prove a cure one by one.
  const doesReadingCure = isFasterOnceRead(looks);
  const confirmed = new Map<File, Confirmation>();
  for (const look of looks) {
    const { file, unreadUs, rereadUs, peerUs } = look;
    const [unreadLoss = 0, rereadLoss = 0] = [unreadUs, rereadUs].map((us) => 1 - typicalOf(peerUs) / typicalOf(us));
    if (Math.min(rereadUs.length, peerUs.length) < REQUESTS.least) continue;
    const isCured = rereadLoss < unreadLoss / 2 && (doesReadingCure || isFasterOnceRead([look]));
    if (!(unreadLoss >= LOSS.slow)) confirmed.set(file, 'cleared');
    else confirmed.set(file, isCured ? 'cured' : rereadLoss >= LOSS.slow ? 'slow' : 'cleared');
  }
  return confirmed;
}
