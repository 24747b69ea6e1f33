import { loadSettings } from '../config/load.js';
import type { Settings } from '../config/settings.js';
import { examineHost } from '../doctor/examine-host.js';
import { printable } from '../formats/text.js';
import { takeInventory } from '../host/inventory.js';
import { causeOf } from '../model/errors.js';
import { describeInventory } from '../model/inventory.js';
import { SECOND_MS } from '../model/units.js';
import { STORE_TOPIC } from '../outputs/problems.js';
import { coloured, printResult, type SettingsOptions } from './output.js';
import { currentStatus } from './state-requests.js';

const MARKS = { ok: ['green', 'ok     '], limited: ['yellow', 'limited'], failed: ['red', 'failed '] } as const;
const DISK_WAIT_MS = 15 * SECOND_MS;

/**
 * Why the daemon cannot store readings, if it cannot. An integrity check does not show whether the database is
 * writable, and would never end on a disk that hangs.
 */
function whyNotStoring(settings: Settings): Promise<string | undefined> {
  const prefix = `${STORE_TOPIC.name}: `;
  return currentStatus(settings, DISK_WAIT_MS).then(
    ({ health }) => health.problems.find((problem) => problem.startsWith(prefix))?.slice(prefix.length),
    causeOf,
  );
}

export async function doctor(dirs: string[], options: SettingsOptions & { check?: boolean }): Promise<number> {
  const settings = loadSettings(options.config, dirs);
  const checks = await examineHost(settings, dirs.length === 0, await whyNotStoring(settings));
  const inventory = await takeInventory();
  printResult({ checks, inventory }, options, () => [
    coloured('bold', `host ${printable(inventory.host)}`),
    ...Object.entries(describeInventory(inventory)).map(([label, text]) => `  ${label.padEnd(7)}  ${printable(text)}`),
    ...checks.flatMap(({ subject, status, detail, remedy }, index) => [
      ...(subject === checks[index - 1]?.subject ? [] : [coloured('bold', printable(subject))]),
      `  ${coloured(MARKS[status][0], MARKS[status][1])}  ${printable(detail)}`,
      ...(remedy ? [coloured('dim', `           ${printable(remedy)}`)] : []),
    ]),
  ]);
  return Number(!!options.check && checks.some(({ status }) => status === 'failed'));
}
