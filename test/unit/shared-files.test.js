import { expect, test } from 'vitest';
import { SharedFiles } from '../../dist/daemon/watches/shared-files.js';
import { metricsOf } from '../../dist/outputs/prometheus.js';

test('a file stays with the first of equal watches, yields to a higher rank, and returns when that one lets go', () => {
  const files = new SharedFiles();
  const offers = [
    { path: '/a', inode: '1', rank: [0, 1] },
    { path: '/a', inode: undefined, rank: [0, 1] },
    { path: '/b', inode: '1', rank: [1, 0] },
  ];
  const watches = offers.map(() => ({}));
  const taken = () => offers.map((offer) => files.isTaken(offer));
  for (const at of [0, 1, 0]) files.offer(watches[at], [offers[at]]);
  expect(taken()).toEqual([true, false, false]);
  files.offer(watches[1], []);
  files.offer(watches[2], [offers[2]]);
  expect(taken()).toEqual([false, false, true]);
  files.offer(watches[2], []);
  expect(taken()).toEqual([true, false, false]);
});

test('samples with the same labels are never added up', async () => {
  const twice = (record) => [record, { ...record }];
  const status = {
    drives: twice({ drive: 'd', verdict: 'healthy', temperature_c: 40, media_errors: 3 }),
    files: twice({ drive: 'd', file: '/f', role: 'user', direct_mb_per_s: 5, latency_ratio: 1.5 }),
    findings: [],
    health: { readings: 0, problems: [] },
  };
  const lines = (await metricsOf(status, { paceMs: 1, roundMs: 1 }).metrics()).split('\n');
  expect(lines).toEqual(
    expect.arrayContaining([
      'ssdwatch_drive_temperature_celsius{drive="d"} 40',
      'ssdwatch_drive_media_errors_total{drive="d"} 3',
      'ssdwatch_file_throughput_bytes_per_second{drive="d",file="/f",mode="direct"} 5000000',
      'ssdwatch_file_latency_ratio{drive="d",file="/f",role="user"} 1.5',
    ]),
  );
});
