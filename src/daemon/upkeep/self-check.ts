import { mountOf } from '../../formats/mountinfo.js';
import { pause } from '../../host/clock.js';
import { probeThreadPool } from '../../host/own-tasks.js';
import { readMounts } from '../../host/volume.js';
import { causeOf } from '../../model/errors.js';
import { MINUTE_MS, SECOND_MS } from '../../model/units.js';
import { destinationsOf } from '../../outputs/alerts/destinations.js';
import { deadlineMs } from '../../probe/deadline.js';
import { NotMounted } from '../../probe/expected-mount.js';
import { clamp } from '../../stats/summary.js';
import type { Context } from '../dependencies.js';
import type { Devices, NamedDevice } from '../devices/devices.js';
import { STUCK } from '../drives/drive-monitor.js';
import { STORE_TOPIC } from '../recorder.js';
import { alertsTopic, INFLUX_TOPIC } from '../start-outputs.js';
import type { Watch } from '../watches/watched-folder.js';
import { DAMAGE_TOPIC } from './integrity.js';
import { MonitorFindings, type Trouble } from './monitor-findings.js';

/** A tick is a minute at the default schedule, and shorter at a quick one. */
const TICK = { leastMs: SECOND_MS, mostMs: MINUTE_MS };
/** Enough to count a trouble's relapses. */
const RECENT_FINDINGS = 50;
/** ext4 shows `emergency_ro` since Linux 6.15, where it used to remount itself. */
const READ_ONLY = /(^|,)(emergency_)?ro(,|$)/;
const POOL_FULL = "all of ssdwatch's threads for file operations are stuck, perhaps on another drive";

/** Raises and resolves the `monitor` findings. It reads no drive, so a hung one cannot hold it up. */
export async function keepCheckingSelf(watches: readonly Watch[], devices: Devices, context: Context): Promise<void> {
  const { settings, store, recorder, problems, host, paceMs, signal, publish } = context;
  const dirs = [...watches.map((watch) => watch.settings.dir), ...devices.named.map(({ device }) => device)];
  const findings = new MonitorFindings(host, dirs);
  const outputs = [
    { topic: STORE_TOPIC, problem: 'state-unwritable' as const },
    { topic: DAMAGE_TOPIC, problem: 'state-damaged' as const },
    { topic: INFLUX_TOPIC, problem: 'influxdb-failing' as const },
    ...destinationsOf(settings).map(({ id, name }) => ({
      topic: alertsTopic(name),
      problem: 'alerts-failing' as const,
      destination_id: id,
    })),
  ];
  while (await pause(clamp(paceMs, TICK.leastMs, TICK.mostMs), signal)) {
    try {
      const isPoolFull = probeThreadPool().waitMs > deadlineMs(0);
      const troubles: Trouble[] = [
        ...watches.flatMap(
          (watch) => troubleOf(watch, isPoolFull, context) ?? lossOf(watch.settings.dir, devices) ?? [],
        ),
        ...devices.named.flatMap(
          (named) => troubleOfDevice(named, isPoolFull, context) ?? lossOf(named.device, devices) ?? [],
        ),
        ...outputs.flatMap(({ topic, ...trouble }) => {
          const cause = problems.get(topic);
          return cause
            ? { ...trouble, drive: null, summary: `${topic.replace(/^./, (first) => first.toUpperCase())}: ${cause}.` }
            : [];
        }),
      ];
      const stored = store.findings.current(RECENT_FINDINGS).filter((finding) => finding.kind === 'monitor');
      const news = findings.tick(troubles, stored, Date.now());
      if (news.length === 0) continue;
      recorder.report(news);
      publish();
    } catch (error) {
      problems.set(STORE_TOPIC, `cannot be read (${causeOf(error)})`);
    }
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
  if (home && problems.has(home.volume.drive.drive)) return trouble('no-readings', `gives no readings: ${STUCK}`);
  if (isPoolFull) return trouble('no-readings', `gives no readings: ${POOL_FULL}`);
  // As many in a row as it has files, so that one bad file is not enough.
  if (misses.count > entries.length) return trouble('no-readings', `gives no usable readings: ${misses.cause}`);
  if (READ_ONLY.test(mount?.options ?? '') && entries.some(({ tracked }) => tracked.role === 'control'))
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
    problems.get(device) ?? drives.map((drive) => problems.get(drive)).find(Boolean) ?? (isPoolFull && POOL_FULL);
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
