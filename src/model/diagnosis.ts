export type Cause = 'aged-data' | 'fragmentation' | 'none' | 'unknown';

export interface Remedy {
  name: 'direct-io' | 'larger-reads' | 'rewrite';
  /** `after / before - 1` of throughput against plain buffered reads, and its 95% interval. */
  gain: number;
  gain_low: number;
  gain_high: number;
  how: string;
}

/** What experiments on a file showed. */
export interface Diagnosis {
  cause: Cause;
  summary: string;
  /** The cure first, and then the workarounds by their gain. */
  remedies: Remedy[];
}
