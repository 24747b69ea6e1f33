import { InputError } from '../model/errors.js';
import type { Finding } from '../model/finding.js';
import { Store } from '../store/store.js';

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
  const drives = store.history.drives().map((subject) => subject.drive);
  if (!drives.includes(drive))
    throw new InputError(`no drive is stored as ${drive}; the drives are: ${drives.join(', ') || 'none'}`);
}
