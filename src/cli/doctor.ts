import { loadSettings } from '../config/load.js';
import { examineHost } from '../doctor/examine-host.js';
import { printable } from '../formats/text.js';
import { takeInventory } from '../host/inventory.js';
import { describeInventory } from '../model/inventory.js';
import { coloured, printResult, type SettingsOptions } from './output.js';

const MARKS = { ok: ['green', 'ok     '], limited: ['yellow', 'limited'], failed: ['red', 'failed '] } as const;

export async function doctor(dirs: string[], options: SettingsOptions): Promise<void> {
  const checks = await examineHost(loadSettings(options.config, dirs), dirs.length === 0);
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
}
