/** How a caller cancels an experiment and follows its progress. */
export interface Watcher {
  signal: AbortSignal;
  onProgress(task: string, doneShare: number): void;
}
