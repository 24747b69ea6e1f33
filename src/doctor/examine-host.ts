import { accessSync, constants, existsSync, realpathSync } from 'node:fs';
import { hostname } from 'node:os';
import { dirname } from 'node:path';
import type { InfluxSettings } from '../config/output-settings.js';
import type { Settings } from '../config/settings.js';
import { volumeOf } from '../host/volume.js';
import { causeOf } from '../model/errors.js';
import { plural } from '../model/units.js';
import { connect, destinationOf } from '../outputs/influx/client.js';
import { point } from '../outputs/influx/points.js';
import { isDaemonRunning } from '../store/daemon-lock.js';
import { Store } from '../store/store.js';
import type { Check, Outcome } from './check.js';
import { examineWatch } from './examine-folder.js';

/** Tries all that the daemon would need. It writes nothing on this host. */
export async function examineHost(settings: Settings): Promise<Check[]> {
  const checks: Check[] = [];
  const add = (subject: string, outcomes: Outcome[]): void => {
    checks.push(...outcomes.map((outcome) => ({ subject, ...outcome })));
  };
  if (settings.watch.length === 0) {
    add('folders', [{ status: 'limited', detail: 'none to watch', remedy: 'Name one: ssdwatch doctor /srv/data1' }]);
  }
  for (const watch of settings.watch) add(watch.dir, await examineWatch(watch, settings));
  add(`state in ${settings.state_dir}`, [examineState(settings.state_dir), ...(await examineStateDrive(settings))]);
  if (settings.influxdb) add('InfluxDB', [await examineInflux(settings.influxdb)]);
  return checks;
}

function nearestExisting(path: string): string {
  return existsSync(path) ? realpathSync(path) : nearestExisting(dirname(path));
}

function examineState(stateDir: string): Outcome {
  try {
    const store = Store.forReading(stateDir);
    store?.checkIntegrity();
    const stored = store ? `sound, with ${plural(store.readings.lastId(), 'reading')}` : 'empty so far';
    store?.close();
    if (isDaemonRunning(stateDir)) return { status: 'ok', detail: `${stored}; a daemon is running` };
    accessSync(nearestExisting(stateDir), constants.W_OK);
    return { status: 'ok', detail: `${stored}; no daemon is running` };
  } catch (error) {
    return { status: 'failed', detail: causeOf(error), remedy: 'Put that right, or set state_dir to another folder.' };
  }
}

async function examineStateDrive({ state_dir: stateDir, watch }: Settings): Promise<Outcome[]> {
  const diskOf = async (path: string): Promise<string | undefined> =>
    (await volumeOf(nearestExisting(path)).catch(() => undefined))?.disk?.name;
  const stateDisk = await diskOf(stateDir);
  const watched = await Promise.all(watch.filter(({ dir }) => existsSync(dir)).map(({ dir }) => diskOf(dir)));
  if (!stateDisk || !watched.includes(stateDisk)) return [];
  const detail = `the state folder is on ${stateDisk}, a watched drive, where its writes can set off episodes`;
  return [{ status: 'limited', detail, remedy: 'Set state_dir to a folder on another drive, if there is one.' }];
}

/** Only a real write tries the address, the credentials and the database together. */
async function examineInflux(settings: InfluxSettings): Promise<Outcome> {
  const remedy = 'Check the server and [influxdb]. Readings wait in the store meanwhile.';
  try {
    const write = await connect(settings);
    await write(
      [point('ssdwatch_health', Date.now(), { host: hostname() }, { doctor: 1 })],
      AbortSignal.timeout(10_000),
    );
    return { status: 'ok', detail: `${destinationOf(settings)} accepts writes` };
  } catch (error) {
    return { status: 'failed', detail: `${destinationOf(settings)}: ${causeOf(error)}`, remedy };
  }
}
