import { accessSync, constants, existsSync, realpathSync } from 'node:fs';
import { hostname } from 'node:os';
import { dirname } from 'node:path';
import { fileURLToPath } from 'node:url';
import type { InfluxSettings } from '../config/output-settings.js';
import type { Settings } from '../config/settings.js';
import { timeoutSignal } from '../host/clock.js';
import { runProcess } from '../host/process.js';
import { causeOf } from '../model/errors.js';
import { plural, SECOND_MS } from '../model/units.js';
import { connect, destinationOf } from '../outputs/influx/client.js';
import { point } from '../outputs/influx/points.js';
import { TIMED_OUT, withDeadline } from '../probe/deadline.js';
import { disksOfFolder, watchedDisks } from '../setup/choose-drives.js';
import { addonFault } from '../store/addon.js';
import { isDaemonRunning } from '../store/daemon-lock.js';
import { Store } from '../store/store.js';
import type { Check, Outcome } from './check.js';
import { listDrives } from './examine-device.js';

const ENTRY = fileURLToPath(new URL('./examine-entry.js', import.meta.url));
/** How long the examination of one folder or device may take. It matches the kernel's default timeout for a request. */
const PATIENCE_MS = 30 * SECOND_MS;

/**
 * Checks all that the daemon would need. It writes nothing on this host, and skips the store if `stateFault` is set.
 */
export async function examineHost(
  settings: Settings,
  listsDrives: boolean,
  stateFault: string | undefined,
): Promise<Check[]> {
  const checks: Check[] = [];
  const add = (subject: string, outcomes: Outcome[]): void => {
    checks.push(...outcomes.map((outcome) => ({ subject, ...outcome })));
  };
  if (settings.watch.length + settings.devices.length === 0) {
    add('folders', [{ status: 'limited', detail: 'none to watch', remedy: 'Name one: ssdwatch doctor /srv/data1' }]);
  }
  if (listsDrives) checks.push(...(await listDrives([...(await watchedDisks(settings)).keys()])));
  for (const { device } of settings.devices) add(device, await examineApart(device, settings));
  for (const watch of settings.watch) add(watch.dir, await examineApart(watch.dir, settings));
  add(`state in ${settings.state_dir}`, [
    examineState(settings.state_dir, stateFault),
    ...(await examineStateDrive(settings)),
  ]);
  if (settings.influxdb) add('InfluxDB', [await examineInflux(settings.influxdb)]);
  return checks;
}

async function examineApart(path: string, { watch, schedule, probe }: Settings): Promise<Outcome[]> {
  const input = JSON.stringify({ path, settings: { watch, schedule, probe } });
  const result = await withDeadline(PATIENCE_MS, new AbortController().signal, (signal) =>
    runProcess(process.execPath, [ENTRY], { input, signal }),
  ).outcome;
  if (result !== TIMED_OUT && !result.failure) return JSON.parse(result.stdout);
  const detail = result === TIMED_OUT ? `it does not answer within ${PATIENCE_MS / SECOND_MS} s` : `${result.failure}`;
  return [{ status: 'failed', detail, remedy: 'Check the kernel log for this drive.' }];
}

function nearestExisting(path: string): string {
  return existsSync(path) ? realpathSync(path) : nearestExisting(dirname(path));
}

function examineState(stateDir: string, knownFault: string | undefined): Outcome {
  const fault = addonFault();
  if (fault) return { status: 'failed', ...fault };
  const remedy = 'Fix that problem, or set state_dir to another folder.';
  if (knownFault) return { status: 'failed', detail: knownFault, remedy };
  try {
    const store = Store.forReading(stateDir);
    store?.checkIntegrity();
    const stored = store ? `sound, with ${plural(store.readings.lastId(), 'reading')}` : 'empty so far';
    store?.close();
    if (isDaemonRunning(stateDir)) return { status: 'ok', detail: `${stored}; a daemon is running` };
    accessSync(nearestExisting(stateDir), constants.W_OK);
    return { status: 'ok', detail: `${stored}; no daemon is running` };
  } catch (error) {
    return { status: 'failed', detail: causeOf(error), remedy };
  }
}

async function examineStateDrive(settings: Settings): Promise<Outcome[]> {
  const watched = await watchedDisks(settings);
  const stateDisk = (await disksOfFolder(settings.state_dir)).find((name) => watched.has(name));
  if (!stateDisk) return [];
  const detail = `the state folder is on ${stateDisk}, a watched drive, where its writes can set off episodes`;
  return [{ status: 'limited', detail, remedy: 'Set state_dir to a folder on another drive, if there is one.' }];
}

/** Only a real write tries the address, the credentials and the database together. */
async function examineInflux(settings: InfluxSettings): Promise<Outcome> {
  const remedy = 'Check the server and [influxdb]. Readings wait in the store meanwhile.';
  try {
    const write = await connect(settings);
    await write([point('ssdwatch_health', Date.now(), { host: hostname() }, { doctor: 1 })], timeoutSignal(10_000));
    return { status: 'ok', detail: `${destinationOf(settings)} accepts writes` };
  } catch (error) {
    return { status: 'failed', detail: `${destinationOf(settings)}: ${causeOf(error)}`, remedy };
  }
}
