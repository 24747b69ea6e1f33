import { Counter, Gauge, Registry } from 'prom-client';
import { FINDING_KINDS, type Finding, isCacheStep } from '../model/finding.js';
import { ROUND_MODES } from '../model/reading.js';
import { SECOND_MS } from '../model/units.js';
import { DRIVE_VERDICTS, type Status } from './status.js';

type Labels = Record<string, string | null | undefined>;
type Sample = [labels: Labels, value: number | undefined];

function scaled(value: number | undefined, factor: number): number | undefined {
  return value === undefined ? undefined : value * factor;
}

export interface Intervals {
  /** The time between comparisons, or between rounds if that is shorter. */
  paceMs: number;
  roundMs: number;
}

/** Made afresh for each scrape, so that a file or finding that has gone leaves no series behind. */
export function metricsOf({ drives, files, findings, health }: Status, { paceMs, roundMs }: Intervals): Registry {
  const registry = new Registry();
  const add = (name: string, help: string, samples: Sample[]): void => {
    const known = samples.filter(([, value]) => value !== undefined);
    if (known.length === 0) return;
    const options = { name, help, labelNames: Object.keys(known[0]?.[0] ?? {}), registers: [registry] };
    const metric = name.endsWith('_total') ? new Counter(options) : new Gauge(options);
    const seen = new Set<string>();
    for (const [labels, value] of known) {
      const texts = Object.fromEntries(Object.entries(labels).map(([key, text]) => [key, text ?? '']));
      const series = JSON.stringify(texts);
      // A counter can only be set with `inc`, which would add up duplicate samples, so only the first of a series is
      // used.
      if (!seen.has(series)) metric.inc(texts, value);
      seen.add(series);
    }
  };
  const perDrive = (value: (drive: Status['drives'][number]) => number | undefined): Sample[] =>
    drives.map((drive) => [{ drive: drive.drive }, value(drive)]);
  const active = findings.filter(({ status }) => status === 'active');

  add(
    'ssdwatch_drive_info',
    'What a drive is, and how it is read.',
    drives.map(({ drive, device, model, firmware, reader, source, label, link }) => [
      { drive, device, model, firmware, reader, source, label, link },
      1,
    ]),
  );
  add(
    'ssdwatch_drive_verdict',
    '1 for the verdict that holds.',
    drives.flatMap(({ drive, verdict: held }) =>
      DRIVE_VERDICTS.map((verdict): Sample => [{ drive, verdict }, Number(verdict === held)]),
    ),
  );
  add(
    'ssdwatch_data_bytes',
    "The user's data that is surveyed.",
    perDrive(({ data }) => data?.total_bytes),
  );
  add(
    'ssdwatch_data_slow_bytes',
    'The part of it that reads slowly.',
    perDrive(({ data }) => data?.slow_bytes),
  );
  add(
    'ssdwatch_drive_temperature_celsius',
    'From hwmon or smartctl.',
    perDrive((drive) => drive.temperature_c),
  );
  add(
    'ssdwatch_drive_wear_ratio',
    'The share of its rated life that is used.',
    perDrive((drive) => scaled(drive.wear_percent, 0.01)),
  );
  add(
    'ssdwatch_drive_media_errors_total',
    'As the drive counts them.',
    perDrive((drive) => drive.media_errors),
  );
  add(
    'ssdwatch_file_throughput_bytes_per_second',
    "A file's latest reading.",
    files.flatMap((record) =>
      ROUND_MODES.map(
        (mode): Sample => [{ drive: record.drive, file: record.file, mode }, scaled(record[`${mode}_mb_per_s`], 1e6)],
      ),
    ),
  );
  add(
    'ssdwatch_file_latency_ratio',
    'How many times as long as young data a file took, in its latest comparison.',
    files.map(({ drive, file, role, latency_ratio }) => [{ drive, file, role }, latency_ratio]),
  );
  add(
    'ssdwatch_file_age_seconds',
    "The age of a file's data.",
    files.map(({ drive, file, role, written_at }) => [
      { drive, file, role },
      written_at ? Math.max(0, Math.round((Date.now() - Date.parse(written_at)) / SECOND_MS)) : undefined,
    ]),
  );
  add(
    'ssdwatch_findings',
    'Active findings, without those that only look like leaving the SLC cache.',
    drives.flatMap(({ drive }) =>
      FINDING_KINDS.map(
        (kind): Sample => [
          { drive, kind },
          active.filter((finding) => finding.drive === drive && finding.kind === kind && !isCacheStep(finding)).length,
        ],
      ),
    ),
  );
  const perFinding = (value: (finding: Finding) => number): Sample[] =>
    active.map((finding) => {
      const { id, kind, severity, drive, file, label } = finding;
      return [{ id, kind, severity, drive, file, label }, value(finding)];
    });
  add(
    'ssdwatch_finding_loss_ratio',
    'The share of throughput that an active finding costs.',
    perFinding(({ loss }) => loss),
  );
  add(
    'ssdwatch_finding_acknowledged',
    '1 while an active finding is acknowledged.',
    perFinding(({ acknowledged }) => Number(!!acknowledged)),
  );
  add(
    'ssdwatch_finding_recovering',
    '1 while the latest readings of an active finding are good.',
    perFinding(({ recovering }) => Number(!!recovering)),
  );

  const { influxdb, alerts = [] } = health;
  const lastReading = health.last_reading_at ?? health.started_at;
  const { user, system } = process.cpuUsage();
  add('ssdwatch_readings_total', 'Readings ever stored.', [[{}, health.readings]]);
  add('ssdwatch_last_reading_timestamp_seconds', 'When a file was last read; before that, the start.', [
    [{}, lastReading ? Date.parse(lastReading) / SECOND_MS : undefined],
  ]);
  add('ssdwatch_round_interval_seconds', 'The usual time between rounds.', [[{}, roundMs / SECOND_MS]]);
  add('ssdwatch_reading_interval_seconds', 'The usual time between comparisons, or rounds if those are closer.', [
    [{}, paceMs / SECOND_MS],
  ]);
  add('ssdwatch_problems', 'Things that keep the monitor from measuring, storing or delivering.', [
    [{}, health.problems.length],
  ]);
  add('ssdwatch_influxdb_backlog_readings', 'Readings that InfluxDB has not acknowledged.', [
    [{}, influxdb?.backlog_readings],
  ]);
  add('ssdwatch_influxdb_rejected_points_total', 'Points that InfluxDB refused for good.', [
    [{}, influxdb?.rejected_points],
  ]);
  add(
    'ssdwatch_alerts_pending_messages',
    'Messages that a destination has yet to accept.',
    alerts.map(({ destination, pending_messages }) => [{ destination }, pending_messages]),
  );
  add(
    'ssdwatch_alerts_set_aside_messages_total',
    'Messages that a destination refused for good.',
    alerts.map(({ destination, set_aside_messages }) => [{ destination }, set_aside_messages]),
  );
  add('process_resident_memory_bytes', 'Resident memory.', [[{}, process.memoryUsage.rss()]]);
  add('process_cpu_seconds_total', 'CPU time, without that of child processes.', [[{}, (user + system) / 1e6]]);
  return registry;
}
