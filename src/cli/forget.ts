import { createInterface } from 'node:readline/promises';
import { loadSettings } from '../config/load.js';
import { printable } from '../formats/text.js';
import { InputError, messageOf } from '../model/errors.js';
import { formatDuration, plural } from '../model/units.js';
import { SNAPSHOT_NOTE } from '../outputs/status.js';
import { isDaemonRunning } from '../store/daemon-lock.js';
import { Store } from '../store/store.js';
import { printResult, type SettingsOptions, warn } from './output.js';
import { assertDriveIsStored, openStored } from './stored.js';

export async function forget(options: SettingsOptions & { drive?: string }): Promise<void> {
  const { drive } = options;
  if (drive === undefined) throw new InputError('say which drive with --drive; "ssdwatch status" lists them');
  const { state_dir: stateDir } = loadSettings(options.config);
  const reader = openStored(stateDir);
  assertDriveIsStored(reader, drive);
  const { fromMs = 0, toMs = 0 } = reader.history.period({ drive }) ?? {};
  const findings = reader.findings.matching({ drive }).length;
  reader.close();
  const what = `${formatDuration(toMs - fromMs)} of history and ${plural(findings, 'finding')} of ${printable(drive)}`;
  if (process.stdin.isTTY && !(await agrees(`Delete ${what} for good? [y/N] `))) throw new Error('nothing was deleted');

  const store = Store.forWriting(stateDir);
  const readings = await store.forget(drive);
  const snapshot = store.note(SNAPSHOT_NOTE);
  // A running daemon updates the snapshot and frees the database's space by itself.
  if (!isDaemonRunning(stateDir)) {
    const isOther = (record: { drive: string }): boolean => record.drive !== drive;
    if (snapshot)
      store.setNote(SNAPSHOT_NOTE, {
        ...snapshot,
        drives: snapshot.drives.filter(isOther),
        files: snapshot.files.filter(isOther),
      });
    await store.compact().catch((error: unknown) => warn(`the space was not given back: ${messageOf(error)}`));
  }
  store.closeAtRest();
  printResult({ drive, readings, findings }, options, () => [`Deleted ${what}.`]);
}

async function agrees(question: string): Promise<boolean> {
  const terminal = createInterface({ input: process.stdin, output: process.stderr });
  const closed = new Promise<string>((resolve) => terminal.once('close', () => resolve('')));
  const answer = await Promise.race([terminal.question(question), closed]).catch(() => '');
  terminal.close();
  return /^y(es)?$/i.test(answer.trim());
}
