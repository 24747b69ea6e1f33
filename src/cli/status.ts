import { loadSettings } from '../config/load.js';
import { printable } from '../formats/text.js';
import { InputError } from '../model/errors.js';
import { ranked } from '../model/finding.js';
import type { Health } from '../model/health.js';
import { describeRun } from '../model/health.js';
import { describeRefresh } from '../model/refresh.js';
import { formatDuration, plural, SECOND_MS } from '../model/units.js';
import { agesOf, conclusionOf, dataNoteOf, sensitivityOf } from '../outputs/conclusion.js';
import { nagiosCheck } from '../outputs/nagios.js';
import type { DriveVerdict, Status } from '../outputs/status.js';
import { rankedDrives } from '../outputs/status.js';
import { coloured, findingLines, printResult, type SettingsOptions, table, whole } from './output.js';
import { currentStatus } from './state-requests.js';

/** Nagios gives a check 10 s by default. */
const DISK_WAIT_MS = { check: 7 * SECOND_MS, usual: 15 * SECOND_MS };
const COLOURS: Record<DriveVerdict, 'red' | 'yellow' | 'green'> = {
  unreadable: 'red',
  slow: 'red',
  'not-measurable': 'yellow',
  learning: 'yellow',
  healthy: 'green',
};

export async function status(
  options: SettingsOptions & { check?: boolean; ignoreAcknowledged?: boolean },
): Promise<number> {
  if (options.ignoreAcknowledged && !options.check) throw new InputError('--ignore-acknowledged needs --check');
  const settings = loadSettings(options.config);
  const waitMs = options.check ? DISK_WAIT_MS.check : DISK_WAIT_MS.usual;
  const document = await currentStatus(settings, waitMs);
  const check = nagiosCheck(document, Date.now(), options.ignoreAcknowledged);
  printResult(document, options, () => (options.check ? [check.line] : render(document, settings.state_dir)));
  return options.check ? check.exitStatus : 0;
}

function ago(time: string): string {
  return `${formatDuration(Math.max(0, Date.now() - Date.parse(time)))} ago`;
}

function render(status: Status, stateDir: string): string[] {
  const { files, findings, refreshes, health } = status;
  const refreshLines = refreshes.map((refresh) => printable(describeRefresh(refresh)));
  if (!health.started_at && !health.running && health.readings === 0) {
    return [
      `Nothing is stored in ${printable(stateDir)} yet. Start the monitor with "ssdwatch run DIR".`,
      ...refreshLines,
    ];
  }
  const sections = rankedDrives(status).map((drive) => {
    const own = files.filter((file) => file.drive === drive.drive && (file.role !== 'pulse' || file.problem));
    const rows = own.map((file) => [
      file.file,
      file.written_at && formatDuration(Date.now() - Date.parse(file.written_at)),
      file.latency_ratio?.toFixed(2),
      file.extents,
      whole(file.buffered_mb_per_s),
      whole(file.direct_mb_per_s),
      file.problem ?? (file.daily ? 'read daily' : ''),
    ]);
    const lines =
      own.length > 0
        ? table(['file', 'age', 'time vs young', 'extents', 'buffered MB/s', 'direct MB/s', 'note'], rows)
        : [];
    const onDrive = findings.filter((finding) => finding.drive === drive.drive);
    const conclusion = conclusionOf(onDrive, agesOf(status, drive.drive, Date.now()));
    const dataNote = dataNoteOf(drive, onDrive);
    const headlines = drive.verdict === 'healthy' ? [dataNote, conclusion?.headline] : [conclusion?.headline, dataNote];
    return [...driveLines(drive, headlines), ...lines.map((line) => `  ${line}`)];
  });
  return [
    ...sections,
    findingLines(ranked(findings).sort((a, b) => Number(b.status === 'active') - Number(a.status === 'active'))),
    refreshLines,
    healthLines(health),
  ].flatMap((lines, index) => (index > 0 && lines.length > 0 ? ['', ...lines] : lines));
}

function driveLines(drive: Status['drives'][number], headlines: readonly (string | undefined)[]): string[] {
  const { verdict, learning_s: seconds, temperature_c, wear_percent, media_errors } = drive;
  const wait = `, for about ${formatDuration(seconds * SECOND_MS)} more`;
  const facts = [
    drive.model,
    drive.link,
    drive.ranges && `${plural(drive.ranges.followed, 'range')} followed, ${drive.ranges.young} of them young`,
    drive.members && `made of ${drive.members.join(', ')}`,
    drive.firmware && `firmware ${drive.firmware}`,
    temperature_c !== undefined && `${Math.round(temperature_c)} °C`,
    wear_percent !== undefined && `${wear_percent}% worn`,
    media_errors !== undefined && plural(media_errors, 'media error'),
    drive.reader && `reader ${drive.reader}, source ${drive.source}`,
  ];
  const name = printable(
    [drive.label, drive.device ? `${drive.device} (${drive.drive})` : drive.drive].filter(Boolean).join(', '),
  );
  return [
    `${coloured('bold', name)}: ${coloured(COLOURS[verdict], verdict.replace('-', ' '))}${verdict === 'learning' ? wait : ''}`,
    ...headlines.flatMap((headline) => (headline ? `  ${printable(headline)}` : [])),
    ...[facts.filter(Boolean).join(', '), sensitivityOf(drive) ?? [], drive.limits]
      .flat()
      .map((line) => coloured('dim', `  ${printable(line)}`)),
  ];
}

function healthLines({ running, run, readings, last_reading_at, influxdb, problems }: Health): string[] {
  const facts = [
    `The monitor is ${running ? 'running' : coloured('red', 'not running')}.`,
    running && run && describeRun(run, Date.now()),
    `It has stored ${plural(readings, 'reading')}${last_reading_at ? `, the last ${ago(last_reading_at)}` : ''}.`,
    influxdb && `InfluxDB lacks ${influxdb.backlog_readings || 'none'} of them.`,
    influxdb?.rejected_points && `It refused ${plural(influxdb.rejected_points, 'point')}.`,
  ];
  const problemLines = problems.map((problem) => `${coloured('yellow', 'problem')}: ${printable(problem)}`);
  return [facts.filter(Boolean).join(' '), ...problemLines];
}
