import { type Dashboard, LONGEST_QUERY_H, type Panel } from './panels.js';

/** `:regex` escapes the value, so that a name stays a name. */
export function chosen(variable: string): string {
  return `"${variable}" =~ /^\${${variable}:regex}$/`;
}

export const THIS_DRIVE = `${chosen('host')} AND ${chosen('drive')}`;

/** With no such condition, InfluxDB 3 lists only what it has heard from in the last day. */
const SEEN_LATELY = 'time > now() - $seen_within';

export const DRIVE_VARIABLES: Dashboard['variables'] = [
  { name: 'seen_within', isFixed: true, query: `${LONGEST_QUERY_H.status}h,30d,365d` },
  { name: 'host', query: `SHOW TAG VALUES FROM "ssdwatch_drive" WITH KEY = "host" WHERE ${SEEN_LATELY}` },
  {
    name: 'drive',
    query: `SHOW TAG VALUES FROM "ssdwatch_drive" WITH KEY = "drive" WHERE ${chosen('host')} AND ${SEEN_LATELY}`,
  },
];

function over(mode: 'pulse' | 'passive', selection: string, alias: string): Panel['queries'][number] {
  const where = `${THIS_DRIVE} AND "mode" = '${mode}' AND $timeFilter`;
  return {
    alias,
    query: `SELECT ${selection} FROM "ssdwatch_reading" WHERE ${where} GROUP BY time($__interval) fill(none)`,
  };
}

export const DRIVE: Dashboard = {
  name: 'drive',
  title: 'Drive',
  from: 'now-24h',
  variables: DRIVE_VARIABLES,
  annotations: [
    {
      name: 'Episodes',
      colour: 'orange',
      // Grafana finds the text by a part of its field's name, but the end only by the whole.
      endColumn: 'ssdwatch_episode.end_ms',
      query: `SELECT "loss" AS "text", "end_ms" FROM "ssdwatch_episode" WHERE ${THIS_DRIVE} AND $timeFilter`,
    },
  ],
  panels: [
    {
      title: 'Slow data',
      description:
        'The share of the data that reads slowly, with its 95% interval; a line that rises shows that slowness is spreading.',
      type: 'timeseries',
      unit: 'percentunit',
      width: 24,
      queries: Object.entries({ slow_share: 'slow', slow_share_low: 'at least', slow_share_high: 'at most' }).map(
        ([field, alias]) => ({
          alias,
          query: `SELECT last("${field}") FROM "ssdwatch_data" WHERE ${THIS_DRIVE} AND $timeFilter GROUP BY time($__interval) fill(none)`,
        }),
      ),
    },
    {
      title: 'Pulses',
      description: 'Throughput of the pulses; dips under the orange marks are episodes of stalls.',
      type: 'timeseries',
      unit: 'MBs',
      width: 24,
      queries: [
        over('pulse', 'mean("throughput_mb_per_s")', 'mean'),
        over('pulse', 'min("throughput_mb_per_s")', 'slowest'),
      ],
    },
    {
      title: 'Tail latency',
      description: 'In an episode the slowest request of a pulse jumps while the median stays flat.',
      type: 'timeseries',
      unit: 'µs',
      width: 24,
      queries: [over('pulse', 'max("latency_p99_us")', 'p99'), over('pulse', 'median("latency_p50_us")', 'median')],
    },
    {
      title: 'Temperature',
      description: 'A slowdown that comes and goes with this line is heat; it is empty if the drive has no sensor.',
      type: 'timeseries',
      unit: 'celsius',
      width: 8,
      queries: [over('passive', 'max("temperature_c")', 'temperature')],
    },
    {
      title: 'Writes',
      description: 'Episodes that crowd together when this rises are set off by writes.',
      type: 'timeseries',
      unit: 'Bps',
      width: 8,
      queries: [over('passive', 'non_negative_derivative(last("drive_written_bytes"), 1s)', 'written')],
    },
    {
      title: 'Other I/O',
      description:
        "Other programs' reads and writes; a dip in the pulses under a peak here is contention, not the drive.",
      type: 'timeseries',
      unit: 'MBs',
      width: 8,
      queries: [over('passive', 'mean("throughput_mb_per_s")', 'other programs')],
    },
  ],
};
