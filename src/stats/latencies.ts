import { binomialTail } from './binomial.js';
import { lowerQuartile, mean } from './summary.js';

/** With fewer, load could hold up three quarters of a part's requests. */
const REQUESTS_PER_PART = 8;
/** Healthy data differs by a few percent; this ratio is a loss of an eighth. */
const CURE = { ratio: 8 / 7, level: 1e-3 };

/** Of latencies in file order: the mean of each part's lower quartile, so that load does not count and a slow part does. */
export function typicalOf(latencies: readonly number[]): number {
  const parts = Math.max(1, Math.floor(latencies.length / REQUESTS_PER_PART));
  const edge = (part: number): number => Math.round((part * latencies.length) / parts);
  return mean(Array.from({ length: parts }, (_, part) => lowerQuartile(latencies.slice(edge(part), edge(part + 1)))));
}

/** Latencies, taken by turns, of blocks that had not been read yet and of their neighbours that had. */
export interface SecondLook {
  unreadUs: readonly number[];
  rereadUs: readonly number[];
}

/** Whether data is slow the first time and fast the second, by a sign test in which small differences are ties. */
export function isFasterOnceRead(looks: readonly SecondLook[]): boolean {
  const ratios = looks.flatMap(({ unreadUs, rereadUs }) => unreadUs.map((us, at) => us / (rereadUs[at] ?? us)));
  const slower = ratios.filter((ratio) => ratio > CURE.ratio).length;
  const faster = ratios.filter((ratio) => 1 / ratio > CURE.ratio).length;
  return binomialTail(slower, slower + faster, 0.5) < CURE.level;
}
