import type { Finding } from './finding.js';

/** An operator's decision for the detectors. It takes effect after reading `afterId`, both live and in a replay. */
export type Decision = { afterId: number } & ({ accepted: Finding } | { forgotten: string });
