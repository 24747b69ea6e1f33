import { printable } from '../formats/text.js';
import { type Finding, isCacheStep, isOfData, isUrgent } from '../model/finding.js';
import { formatDuration, MINUTE_MS, plural } from '../model/units.js';
import { RECOVERING } from './conclusion.js';
import type { Status } from './status.js';

const EXIT_STATUS = { OK: 0, WARNING: 1, CRITICAL: 2, UNKNOWN: 3 };
/** The daemon stores its status once a minute, so a status older than this is CRITICAL. */
const MAX_SILENCE_MS = 5 * MINUTE_MS;

/** The worst thing about a status, as a Nagios plugin reports it. Too little data is UNKNOWN, never OK. */
export function nagiosCheck(
  status: Status,
  nowMs: number,
  ignoresAcknowledged = false,
): { exitStatus: number; line: string } {
  const [state, text] = judge(status, nowMs, ignoresAcknowledged);
  const active = status.findings.filter((finding) => finding.status === 'active').length;
  // In a plugin's output `|` starts the performance data, so it is escaped in the text.
  const line = `SSDWATCH ${state} - ${printable(text).replaceAll('|', '\\x7c')} | findings=${active}`;
  return { exitStatus: EXIT_STATUS[state], line };
}

function judge(
  { drives, findings, health }: Status,
  nowMs: number,
  ignoresAcknowledged: boolean,
): [keyof typeof EXIT_STATUS, string] {
  const all = findings.filter((finding) => finding.status === 'active' && !isCacheStep(finding));
  const ignored = all.filter(({ acknowledged }) => ignoresAcknowledged && acknowledged);
  const active = all.filter((finding) => !ignored.includes(finding));
  const more = active.length > 1 ? ` (${plural(active.length, 'finding')} in all)` : '';
  const describe = ({ drive, label, summary, recovering }: Finding): string =>
    `${drive ? `${drive}${label ? ` (${label})` : ''}: ` : ''}${summary}${recovering ? ` ${RECOVERING}` : ''}${more}`;
  const urgent = active.find((one) => one.kind === 'unreadable') ?? active.find(isOfData) ?? active.find(isUrgent);
  if (urgent) return ['CRITICAL', describe(urgent)];
  if (!health.updated_at) return ['UNKNOWN', 'the monitor has not stored anything yet'];
  if (!health.running) return ['CRITICAL', 'the monitor is not running'];
  const silenceMs = nowMs - Date.parse(health.updated_at);
  if (silenceMs > MAX_SILENCE_MS)
    return ['CRITICAL', `the monitor has stored nothing for ${formatDuration(silenceMs)}`];
  if (active[0]) return ['WARNING', describe(active[0])];
  if (health.problems[0]) return ['WARNING', health.problems[0]];
  const unknown = drives.find(
    ({ drive, verdict }) => verdict !== 'healthy' && !ignored.some((one) => one.drive === drive),
  );
  if (unknown)
    return ['UNKNOWN', `${unknown.drive} is ${unknown.verdict === 'learning' ? 'still learning' : 'not measurable'}`];
  if (ignored.length > 0) return ['OK', `${plural(ignored.length, 'finding')} acknowledged`];
  return drives.length > 0
    ? ['OK', `${plural(drives.length, 'drive')} healthy`]
    : ['UNKNOWN', 'no drive is being read'];
}
