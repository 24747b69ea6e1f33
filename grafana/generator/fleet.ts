import { type Dashboard, LONGEST_QUERY_H } from './panels.js';

/** Only the last hour counts, so that a drive whose firmware has changed, or that has been taken out, is not counted twice. */
function slowBytesBy(tags: string): string {
  const latest = `SELECT last("slow_bytes") AS "slow", last("total_bytes") AS "data" FROM "ssdwatch_data" WHERE time > now() - 1h GROUP BY "host", "drive", "model", "firmware"`;
  return `SELECT sum("slow") AS "slow", sum("data") AS "data" FROM (${latest}) GROUP BY ${tags}`;
}

export const FLEET: Dashboard = {
  name: 'fleet',
  title: 'Fleet',
  from: 'now-24h',
  variables: [],
  annotations: [],
  panels: [
    {
      title: 'Slow data by host',
      description:
        "How much of each host's data reads slowly, the most first; it is empty until a survey has an estimate.",
      type: 'table',
      units: { slow: 'bytes', data: 'bytes' },
      width: 12,
      sortBy: { displayName: 'slow', desc: true },
      queries: [{ query: slowBytesBy('"host"') }],
    },
    {
      title: 'Slow data by model and firmware',
      description: 'Slow data on most drives of one firmware points to the firmware, not to one drive.',
      type: 'table',
      units: { slow: 'bytes', data: 'bytes' },
      width: 12,
      sortBy: { displayName: 'slow', desc: true },
      queries: [{ query: slowBytesBy('"model", "firmware"') }],
    },
    {
      title: 'Slow data over time',
      description:
        'The slow data of the whole fleet, by model and firmware; a line that rises shows that slowness is spreading.',
      type: 'timeseries',
      unit: 'bytes',
      units: { model: 'string', firmware: 'string' },
      width: 24,
      queries: [
        {
          alias: '$tag_model $tag_firmware',
          query: `SELECT sum("slow") FROM (SELECT last("slow_bytes") AS "slow" FROM "ssdwatch_data" WHERE $timeFilter GROUP BY time(1h), "host", "drive", "model", "firmware" fill(none)) WHERE $timeFilter GROUP BY time(1h), "model", "firmware" fill(none)`,
        },
      ],
    },
    {
      title: 'Active findings',
      description:
        'One row for each slowdown that still stands, worst first; an empty table is good news if no host is silent.',
      type: 'table',
      units: { loss: 'percentunit' },
      width: 24,
      sortBy: { displayName: 'loss', desc: true },
      queries: [
        {
          query: `SELECT "severity", "recovering", "loss", "summary", "since" FROM (SELECT last("active") AS "active", last("severity") AS "severity", last("recovering") AS "recovering", last("loss") AS "loss", last("summary") AS "summary", last("onset") AS "since" FROM "ssdwatch_finding" WHERE "event" = 'state' AND $timeFilter GROUP BY "host", "drive", "kind", "id") WHERE "active" = 1 GROUP BY "host", "drive", "kind", "id"`,
        },
      ],
    },
    {
      title: 'Drives',
      description: 'Each drive with its label, such as its bay, and the link that it has come up at.',
      type: 'table',
      units: { loss: 'percentunit' },
      width: 24,
      sortBy: { displayName: 'loss', desc: true },
      queries: [
        {
          query: `SELECT last("label") AS "label", last("link") AS "link", last("verdict") AS "verdict", last("loss") AS "loss" FROM "ssdwatch_drive" WHERE $timeFilter GROUP BY "host", "drive"`,
        },
      ],
    },
    {
      title: 'Drives against their peers: direct reads',
      description: 'Mean direct throughput, slowest first; a drive well below others of its model is the odd one.',
      type: 'table',
      units: { throughput: 'MBs' },
      width: 12,
      sortBy: { displayName: 'throughput', desc: false },
      queries: [
        {
          query: `SELECT mean("throughput_mb_per_s") AS "throughput" FROM "ssdwatch_reading" WHERE "mode" = 'direct' AND $timeFilter GROUP BY "model", "host", "drive"`,
        },
      ],
    },
    {
      title: 'Drives against their peers: own workload',
      description:
        'Latency beside load over the last hour; high latency at a load like that of its peers points to the drive.',
      type: 'table',
      units: { latency: 'µs', load: 'MBs' },
      width: 12,
      sortBy: { displayName: 'latency', desc: true },
      queries: [
        {
          query: `SELECT median("latency_mean_us") AS "latency", mean("throughput_mb_per_s") AS "load" FROM "ssdwatch_reading" WHERE "mode" = 'passive' AND time > now() - 1h GROUP BY "model", "host", "drive"`,
        },
      ],
    },
    {
      title: 'Loss by model and firmware',
      description:
        "The mean and the worst of each drive's largest active loss; a high mean points to the firmware, not to one drive.",
      type: 'table',
      units: { drives: 'none', 'mean loss': 'percentunit', 'worst loss': 'percentunit' },
      width: 12,
      sortBy: { displayName: 'mean loss', desc: true },
      queries: [
        {
          query: `SELECT count("loss") AS "drives", mean("loss") AS "mean loss", max("loss") AS "worst loss" FROM (SELECT last("loss") AS "loss" FROM "ssdwatch_drive" WHERE $timeFilter GROUP BY "host", "drive", "model", "firmware") GROUP BY "model", "firmware"`,
        },
      ],
    },
    {
      title: 'Silent hosts',
      description:
        'When each host was last heard from in three days, longest silence first; more than a few minutes means it is not being watched.',
      type: 'table',
      units: { 'last heard': 'dateTimeFromNow' },
      width: 12,
      sortBy: { displayName: 'last heard', desc: false },
      queries: [
        {
          query: `SELECT last("heartbeat_ms") AS "last heard" FROM "ssdwatch_health" WHERE time > now() - ${LONGEST_QUERY_H.status}h GROUP BY "host"`,
        },
      ],
    },
  ],
};
