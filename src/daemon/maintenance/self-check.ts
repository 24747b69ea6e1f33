import { mountOf } from '../../formats/mountinfo.js';
import { pause } from '../../host/clock.js';
import { probeThreadPool } from '../../host/own-tasks.js';
import { readMounts } from '../../host/volume.js';
import type { MonitorFinding } from '../../model/finding.js';
import { MINUTE_MS, SECOND_MS } from '../../model/units.js';
import { destinationsOf } from '../../outputs/alerts/destinations.js';
import { driveTopic, pathTopic, STORE_TOPIC } from '../../outputs/problems.js';
import { deadlineMs } from '../../probe/deadline.js';
import { NotMounted } from '../../probe/expected-mount.js';
import { clamp } from '../../stats/summary.js';
import type { Context } from '../context.js';
import type { Devices, NamedDevice } from '../devices/devices.js';
import { STUCK } from '../drives/drive-monitor.js';
import { INCIDENT_TOPICS } from '../incidents.js';
import { alertsTopic, INFLUX_TOPIC } from '../start-outputs.js';
import type { WatchSet } from '../watch-set.js';
import type { Watch } from '../watches/watched-folder.js';
import { DAMAGE_TOPIC } from './integrity.js';
import { MonitorFindings, type Trouble } from './monitor-findings.js';

/** A tick is a minute at the default schedule, and shorter at a quick one. */
const TICK = { leastMs: SECOND_MS, mostMs: MINUTE_MS };
/** A tick that is due at a reload waits this long, so that the restarted tasks have time to report their problems. */
const AFTER_RELOAD_MS = SECOND_MS / 2;
/** How many resolved findings each tick loads, which is enough to count a trouble's relapses. */
const RECENT_FINDINGS = 50;
/** ext4 shows `emergency_ro` since Linux 6.15, where it used to remount itself. */
const READ_ONLY = /(^|,)(emergency_)?ro(,|$)/;
const POOL_FULL = "all of ssdwatch's threads for file operations are stuck, perhaps on another drive";

export function tickMsOf(paceMs: number): number {
  return clamp(paceMs, TICK.leastMs, TICK.mostMs);
}

/** Raises and resolves the `monitor` findings. It reads no drive, so a hung one cannot hold it up. */
export async function keepCheckingSelf(watches: WatchSet, context: Context): Promise<void> {
  const { devices } = watches;
  const { settings, store, recorder, incidents, selfCheck, problems, host, paceMs, signal, publish } = context;
  const dirs = (): string[] => [
    ...watches.folders.map((watch) => watch.settings.dir),
    ...devices.named.map(({ device }) => device),
  ];
  const findings = new MonitorFindings(host, dirs, selfCheck.pending);
  const outputs = [
    { topic: STORE_TOPIC, problem: 'state-unwritable' as const },
    { topic: DAMAGE_TOPIC, problem: 'state-damaged' as const },
    { topic: INCIDENT_TOPICS.replaced, problem: 'state-replaced' as const },
    { topic: INCIDENT_TOPICS.internal, problem: 'internal-error' as const },
    { topic: INFLUX_TOPIC, problem: 'influxdb-failing' as const },
    ...destinationsOf(settings).map(({ id, name }) => ({
      topic: alertsTopic(name),
      problem: 'alerts-failing' as const,
      destination_id: id,
    })),
  ];
  const tickMs = tickMsOf(paceMs);
  selfCheck.lastTickMs ??= performance.now();
  while (await pause(Math.max(AFTER_RELOAD_MS, selfCheck.lastTickMs + tickMs - performance.now()), signal)) {
    selfCheck.lastTickMs = performance.now();
    let stored = store.findings.current(RECENT_FINDINGS).filter((one): one is MonitorFinding => one.kind === 'monitor');
    const troubles: Trouble[] = [];
    try {
      const isPoolFull = probeThreadPool().waitMs > deadlineMs(0);
      troubles.push(
        ...watches.folders.flatMap(
          (watch) => troubleOf(watch, isPoolFull, context) ?? lossOf(watch.settings.dir, devices) ?? [],
        ),
        ...devices.named.flatMap(
          (named) => troubleOfDevice(named, isPoolFull, context) ?? lossOf(named.device, devices) ?? [],
        ),
      );
    } catch (error) {
      incidents.internalError(error);
      // The watches could not be checked, so their findings are left out of this tick and stay as they are.
      stored = stored.filter(({ dir }) => dir === undefined);
    }
    for (const { topic, ...trouble } of outputs) {
      const cause = problems.get(topic);
      const subject = topic.name.replace(/^./, (first) => first.toUpperCase());
      if (cause) troubles.push({ ...trouble, drive: null, summary: `${subject}: ${cause}.` });
    }
    const news = findings.tick(troubles, stored, Date.now());
    if (news.length === 0) continue;
    recorder.report(news);
    publish();
  }
}

function troubleOf(watch: Watch, isPoolFull: boolean, { problems }: Context): Trouble | undefined {
  const { home, failure, entries } = watch;
  const { misses } = watch.reads;
  const { dir } = watch.settings;
  const trouble = (problem: Trouble['problem'], what: string): Trouble => ({
    ...{ problem, dir, drive: watch.lastDrive() ?? null },
    summary: `${dir} ${what}.`,
  });
  const mount = home && mountOf(readMounts(), home.volume.mount.mountPoint);
  if (home && !home.monitor.isPresent()) return trouble('vanished', 'is not being watched: its drive has vanished');
  if (failure instanceof NotMounted || (home && mount?.mountPoint !== home.volume.mount.mountPoint))
    return trouble('unmounted', 'is not being watched: its file system is not mounted');
  const blindness = watch.isHung() && !isPoolFull ? 'its drive does not answer' : watch.whyBlind();
  if (blindness) return trouble('no-readings', `is not being watched: ${blindness}`);
  if (home && problems.has(driveTopic(home.volume.drive.drive)))
    return trouble('no-readings', `gives no readings: ${STUCK}`);
  if (isPoolFull) return trouble('no-readings', `gives no readings: ${POOL_FULL}`);
  // The failures in a row must outnumber the watch's files, so that one bad file does not raise this.
  if (misses.count > entries.length) return trouble('no-readings', `gives no usable readings: ${misses.cause}`);
  // The systemd unit makes the root file system read-only except for the folder of the test files, so the mount to
  // check is that of the control file.
  const control = entries.find(({ tracked }) => tracked.role === 'control')?.tracked.file;
  if (control && READ_ONLY.test(mountOf(readMounts(), control)?.options ?? ''))
    return trouble('read-only', 'has turned read-only, so its young data cannot be renewed');
  return undefined;
}

function lossOf(dir: string, devices: Devices): Trouble | undefined {
  const lost = devices.lost.get(dir) ?? [];
  const [drive] = lost;
  return drive === undefined
    ? undefined
    : { problem: 'vanished', dir, drive, summary: `${dir} has lost ${lost.join(' and ')}.` };
}

function troubleOfDevice(
  { device, drives, isMissing }: NamedDevice,
  isPoolFull: boolean,
  { problems }: Context,
): Trouble | undefined {
  const cause =
    problems.get(pathTopic(device)) ??
    drives.map((drive) => problems.get(driveTopic(drive))).find(Boolean) ??
    (isPoolFull && POOL_FULL);
  const drive = drives.length === 1 ? (drives[0] ?? null) : null;
  return cause
    ? {
        problem: isMissing ? 'vanished' : 'no-readings',
        dir: device,
        drive,
        summary: `${device} is not being watched: ${cause}.`,
      }
    : undefined;
}
