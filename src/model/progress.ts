/** What every experiment is given by whoever runs it. */
export interface Watcher {
  signal: AbortSignal;
  onProgress(task: string, doneShare: number): void;
}
