import { chosen, DRIVE_VARIABLES, THIS_DRIVE } from './drive.js';
import { type Dashboard, LONGEST_QUERY_H, type Panel } from './panels.js';

const THESE_FILES = `${THIS_DRIVE} AND ${chosen('file')}`;

function readings(mode: string): string {
  return `FROM "ssdwatch_reading" WHERE ${THESE_FILES} AND "mode" = '${mode}' AND $timeFilter`;
}

function inBothModes(panel: (mode: string) => Omit<Panel, 'width'>): Panel[] {
  return ['buffered', 'direct'].map((mode) => ({ ...panel(mode), width: 12 }));
}

export const FILES: Dashboard = {
  name: 'files',
  title: 'Files',
  from: `now-${LONGEST_QUERY_H.history}h`,
  variables: [
    ...DRIVE_VARIABLES,
    {
      name: 'file',
      isMultiple: true,
      query: `SHOW TAG VALUES FROM "ssdwatch_reading" WITH KEY = "file" WHERE ${THIS_DRIVE} AND ("mode" = 'direct' OR "mode" = 'paired') AND $timeFilter`,
    },
  ],
  annotations: [
    {
      name: 'Onsets',
      colour: 'red',
      query: `SELECT "summary" AS "text" FROM "ssdwatch_finding" WHERE ${THIS_DRIVE} AND "event" = 'onset' AND $timeFilter`,
    },
  ],
  panels: [
    {
      title: 'Speed against the age of the data',
      description:
        'Young data is 100%. A fall to the right means that data slows as it ages; a drop within the first four days that stops there is an SLC cache, and no fault.',
      type: 'xychart',
      unit: 'percentunit',
      units: { age: 's' },
      width: 12,
      x: 'age',
      y: 'speed',
      queries: [
        {
          query: `SELECT "age_s" AS "age", 1 / "latency_ratio" AS "speed", "file" ${readings('paired')} AND "latency_ratio" > 0`,
        },
      ],
    },
    {
      title: 'Against young data',
      description:
        'How many times as long as young data each file takes; a line that rises and stays up is a permanent slowdown.',
      type: 'timeseries',
      unit: 'none',
      width: 12,
      queries: [
        {
          alias: '$tag_file',
          query: `SELECT median("latency_ratio") ${readings('paired')} GROUP BY time($__interval), "file" fill(none)`,
        },
      ],
    },
    ...inBothModes((mode) => ({
      title: `Against each file's baseline, ${mode}`,
      description:
        '100% is healthy; a line that leaves the others at a red mark and stays low is a permanent slowdown.',
      type: 'timeseries',
      unit: 'percentunit',
      queries: [
        {
          alias: '$tag_file',
          query: `SELECT median("throughput_mb_per_s") / mean("baseline_mb_per_s") ${readings(mode)} GROUP BY time($__interval), "file" fill(none)`,
        },
      ],
    })),
    ...inBothModes((mode) => ({
      title: `Against the age of the data, ${mode}`,
      description: 'One point for each reading; points that fall towards the right mean that data slows as it ages.',
      type: 'xychart',
      unit: 'MBs',
      units: { age: 's' },
      x: 'age',
      queries: [{ query: `SELECT "age_s" AS "age", "throughput_mb_per_s" AS "throughput", "file" ${readings(mode)}` }],
    })),
    ...inBothModes((mode) => ({
      title: `Against the number of extents, ${mode}`,
      description: 'Buffered points that fall towards the right while direct ones stay level mean slow extent starts.',
      type: 'xychart',
      unit: 'MBs',
      units: { extents: 'none' },
      x: 'extents',
      queries: [{ query: `SELECT "extents", "throughput_mb_per_s" AS "throughput", "file" ${readings(mode)}` }],
    })),
  ],
};
