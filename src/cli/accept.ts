import { loadSettings } from '../config/load.js';
import { printable } from '../formats/text.js';
import { InputError } from '../model/errors.js';
import { Store } from '../store/store.js';
import { printResult, type SettingsOptions } from './output.js';
import { activeFinding } from './stored.js';

export function accept(id: string, options: SettingsOptions): void {
  const { state_dir: stateDir } = loadSettings(options.config);
  const finding = activeFinding(stateDir, id);
  if (finding.kind === 'unreadable' || finding.kind === 'monitor')
    throw new InputError(`${id} is no slowdown, so it has no speed to accept; "ssdwatch alerts ack ${id}" silences it`);
  const store = Store.forWriting(stateDir);
  const accepted = store.accept(finding, Date.now());
  store.closeAtRest();
  printResult(accepted, options, () => [
    `Accepted as the new normal: ${printable(finding.summary)}`,
    'A further slowdown will be a new finding.',
  ]);
}
