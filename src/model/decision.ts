import type { Finding } from './finding.js';

/** What an operator has told the detectors. It takes effect after the reading with this id, in a replay too. */
export type Decision = { afterId: number } & ({ accepted: Finding } | { forgotten: string });
