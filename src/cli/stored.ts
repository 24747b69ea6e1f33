import { hostname } from 'node:os';
import { loadSettings, parseSettings } from '../config/load.js';
import type { Settings } from '../config/settings.js';
import { takeInventory } from '../host/inventory.js';
import { type DriveSetup, setupOfRecord } from '../model/drive.js';
import { InputError, messageOf } from '../model/errors.js';
import type { Finding } from '../model/finding.js';
import { driveKeyOf } from '../model/reading.js';
import type { MoveTimes } from '../model/refresh.js';
import { SNAPSHOT_NOTE } from '../outputs/status.js';
import type { DriveId } from '../store/history.js';
import { askRefreshState } from '../store/refresh/state.js';
import { Store } from '../store/store.js';
import { warn } from './output.js';

export function openStored(stateDir: string): Store {
  const store = Store.forReading(stateDir);
  if (!store) throw new InputError(`nothing is stored in ${stateDir} yet`);
  return store;
}

export function activeFinding(stateDir: string, id: string): Finding {
  const store = Store.forReading(stateDir);
  const finding = store?.findings.get(id);
  store?.close();
  if (!finding) throw new InputError(`no finding has the id ${id}; "ssdwatch status" lists them`);
  if (finding.status !== 'active') throw new InputError(`${id} has resolved already`);
  return finding;
}

export function assertDriveIsStored(store: Store, drive: string): void {
  const drives = store.history.drives().map((driveId) => driveId.drive);
  if (!drives.includes(drive))
    throw new InputError(`no drive is stored as ${drive}; the drives are: ${drives.join(', ') || 'none'}`);
}

/** For the commands that can work without settings, so that a mistake in the default file does not stop them. */
export function settingsIfUsable(file: string | undefined): Settings {
  try {
    return loadSettings(file);
  } catch (error) {
    if (file !== undefined) throw error;
    warn(`going on with the default settings: ${messageOf(error)}`);
    return parseSettings('');
  }
}

export function moveTimesIn(stateDir: string): MoveTimes {
  return async (drive, blocks) => askRefreshState(stateDir, ({ moves }) => moves.timesOf(drive, blocks)) ?? [];
}

/** The set-up of each drive in the store, keyed by `driveKeyOf`. */
export function storedSetups(store: Store): Promise<Map<string, DriveSetup>> {
  const [records, driveIds] = [store.note(SNAPSHOT_NOTE)?.drives ?? [], store.history.driveIds()];
  const known = driveIds.flatMap((driveId): [string, DriveSetup][] => {
    const record = records.find(({ drive }) => drive === driveId.drive);
    return record ? [[driveKeyOf(driveId), setupOfRecord(record)]] : [];
  });
  return withOwnInventory(new Map(known), driveIds);
}

/** Adds this host's hardware to the set-up of each drive that was measured here and has no record of it yet. */
export async function withOwnInventory(
  setups: ReadonlyMap<string, DriveSetup>,
  driveIds: readonly DriveId[],
): Promise<Map<string, DriveSetup>> {
  const keys = driveIds
    .filter(({ host }) => host === hostname())
    .map(driveKeyOf)
    .filter((key) => !setups.get(key)?.inventory);
  const inventory = keys.length > 0 ? await takeInventory() : undefined;
  return new Map([...setups, ...keys.map((key): [string, DriveSetup] => [key, { ...setups.get(key), inventory }])]);
}
