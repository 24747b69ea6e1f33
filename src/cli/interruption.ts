/**
 * Aborts on the first Ctrl-C or termination signal, so that a command can clean up. A second signal ends the process.
 */
export function interruption(): AbortSignal {
  const controller = new AbortController();
  for (const name of ['SIGINT', 'SIGTERM']) process.once(name, () => controller.abort());
  return controller.signal;
}
