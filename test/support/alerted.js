import { until } from './cli.js';
import { daemonOn } from './daemon.js';
import { withoutDriveWide } from './findings.js';
import { lab } from './lab.js';
import { receiver } from './receiver.js';
import { SMALL } from './two-drives.js';

/** A daemon on one lab drive, not yet started, and what its webhook has been told. */
export async function alertedDaemon(settings = {}) {
  const [drive, hook] = [lab(), await receiver()];
  const quick = { watch: SMALL, probe: { reader: 'builtin', tracer: 'none' } };
  const daemon = await daemonOn(drive.dir, { ...quick, alert: [{ webhook: hook.url }], ...settings });
  const told = () =>
    hook
      .messages()
      .filter(({ event }) => event !== 'test')
      .flatMap(({ event, findings }) =>
        withoutDriveWide(findings).map(({ kind, problem }) => `${event} ${problem ?? kind}`),
      );
  return { drive, daemon, told, untilTold: (what) => until(what, () => told().includes(what)) };
}
