import { styleText } from 'node:util';
import { printable } from '../formats/text.js';
import type { Cell } from '../model/figure.js';
import type { Finding } from '../model/finding.js';
import { knownOnsetOf } from '../model/finding.js';
import { toMinute } from '../model/units.js';
import { adviceFor, adviceLines } from '../outputs/advice.js';
import { summaryOf } from '../outputs/impact.js';

export interface OutputOptions {
  json?: boolean;
}

export interface SettingsOptions extends OutputOptions {
  config?: string;
}

/** Prints the document as JSON, or else the lines that `render` makes of it. */
export function printResult<T>(document: T, { json }: OutputOptions, render: (document: T) => string[]): void {
  process.stdout.write(`${json ? JSON.stringify(document, null, 2) : render(document).join('\n')}\n`);
}

export function warn(message: string): void {
  process.stderr.write(`ssdwatch: ${printable(message)}\n`);
}

export function coloured(colour: 'red' | 'yellow' | 'green' | 'dim' | 'bold', text: string): string {
  return process.stdout.isTTY && !process.env.NO_COLOR ? styleText(colour, text) : text;
}

/** Columns of numbers are aligned right, and columns with nothing in them are left out. */
export function table(headings: readonly string[], rows: readonly Cell[][]): string[] {
  const columns = headings.flatMap((heading, index) => {
    const cells = rows.map((row) => row[index]);
    if (cells.every((cell) => cell === undefined || cell === '')) return [];
    const texts = [heading, ...cells.map((cell) => printable(String(cell ?? '-')))];
    const width = Math.max(...texts.map(({ length }) => length));
    const isNumeric = cells.some((cell) => typeof cell === 'number');
    return [texts.map((text) => (isNumeric ? text.padStart(width) : text.padEnd(width)))];
  });
  const [header = '', ...lines] = [headings, ...rows].map((_, line) =>
    columns
      .map((column) => column[line])
      .join('  ')
      .trimEnd(),
  );
  return [coloured('dim', header), ...lines];
}

export function whole(value: number | undefined): number | undefined {
  return value === undefined ? undefined : Math.round(value);
}

export function findingLines(findings: readonly Finding[]): string[] {
  return findings.flatMap((finding, index) => {
    const { id, kind, status, severity, host, drive, label, detected_at, resolved_at, resolution, diagnosis } = finding;
    const isActive = status === 'active';
    const onset = knownOnsetOf(finding);
    const when = [
      onset ? `since ${toMinute(onset)}` : detected_at && `found ${toMinute(detected_at)}`,
      resolved_at && `resolved ${toMinute(resolved_at)}`,
    ];
    const marks = [finding.acknowledged && 'acknowledged', finding.recovering && 'recovering'];
    const details = [severity, host, drive, label, ...when, ...marks, id].filter(Boolean).join(', ');
    const alike = findings.filter(
      (other) => other.kind === kind && other.host === host && other.drive === drive && other.status === 'active',
    );
    return [
      `${coloured(!isActive ? 'dim' : severity === 'info' ? 'yellow' : 'red', isActive ? kind : `${kind} (${resolution && resolution !== 'recovered' ? resolution.replaceAll('-', ' ') : 'resolved'})`)}: ${printable(summaryOf(finding))}`,
      coloured('dim', `  ${printable(details)}`),
      ...(diagnosis && isActive ? [`  ${printable(diagnosis.summary)}`] : []),
      ...(alike.at(-1) === findings[index] ? adviceLines(adviceFor(alike)).map((line) => `  ${line}`) : []),
    ];
  });
}
