import { expect, test } from 'vitest';
import { loadSettings, parseSettings } from '../../dist/config/load.js';
import { msUntilNextRound, paceMsOf } from '../../dist/config/schedule.js';
import { scratchFile } from '../support/scratch.js';

test('the defaults', () => {
  expect(parseSettings('[[watch]]\ndir = "/a"')).toMatchObject({
    watch: [{ dir: '/a', files: 8, file_size: 268435456, track: [] }],
    probe: { reader: 'auto', tracer: 'auto' },
    schedule: { rounds: { everyMs: 12 * 3600_000 }, pulse: 'auto', io_budget: 0.01 },
    http: { listen: { host: '127.0.0.1', port: 9798 } },
  });
});

test.each([
  ['[schedule]\n\nround = "1h"', 'line 3: schedule.round is not a setting; did you mean rounds?'],
  ['\n[shedule]\nrounds = "1h"', 'line 2: shedule is not a setting; did you mean schedule?'],
  ['[http]\nstate_dir = "/a"', 'line 2: http.state_dir is not a setting; it belongs above the first table'],
  ['pulse = "1s"', 'line 1: pulse is not a setting; it belongs under [schedule]'],
  ['[[watch]]\ndir = "/a"\nfiles = 1\n[[watch]]\ndir = "/b"\nfiles = -1', 'line 6: watch.files must be a whole number'],
  ['[[watch]]\ndir = "/a"\nfilesize = "1GiB"', 'line 3: watch.filesize is not a setting; did you mean file_size?'],
  ['\n[[watch]]\nfiles = 1', 'line 2: watch.dir is missing; it must be an absolute path'],
  ['[watch]\ndir = "/a"', 'line 1: watch must be headed [[watch]]'],
  ['schedule.pulse = 20', 'line 1: schedule.pulse must be a duration'],
  ['[schedule]\nrounds = "hourly"', 'line 2: schedule.rounds must be a duration such as "1h", or a cron'],
  ['[schedule]\nrounds = "0 0 30 2 *"', 'line 2: schedule.rounds must be'],
  ['[schedule]\nrounds = 1h', 'line 2: rounds:'],
  ['[probe]\nreader = "dd"', 'line 2: probe.reader must be one of "auto", "fio", "builtin"'],
  ['[http]\nlisten = "0.0.0.0:9798"', 'line 2: http.listen is not a loopback address, so it needs a token_file'],
  ['[influxdb]\nurl = "localhost:8086"', 'line 2: influxdb.url must be an http:// or https:// address'],
  ['[influxdb]\nurl = "http://a:b@c"', 'line 2: influxdb.url must hold no password'],
  ['[influxdb]\nurl = "http://c"\nbucket = "b"\ndatabase = "d"', 'line 4: influxdb.database is for InfluxDB 1.x'],
])('%j is explained', (toml, message) => {
  expect(() => parseSettings(toml)).toThrow(message);
});

test('a file saved on Windows gives the same settings', () => {
  const toml = '[[watch]]\ndir = "/srv/é"\n';
  for (const encoding of ['utf8', 'utf16le']) {
    expect(loadSettings(scratchFile(Buffer.from(`\uFEFF${toml.replaceAll('\n', '\r\n')}`, encoding)))).toEqual(
      parseSettings(toml),
    );
  }
});

test('folders on the command line replace those in the file, and keep their settings', () => {
  const file = scratchFile('[[watch]]\ndir = "/a/"\nfiles = 2\n[[watch]]\ndir = "/b"');
  expect(loadSettings(file, ['/a', '/c']).watch.map(({ dir, files }) => [dir, files])).toEqual([
    ['/a/', 2],
    ['/c', 8],
  ]);
});

test('a cron expression is in UTC, and a round that overruns is followed at once', () => {
  expect(msUntilNextRound({ cron: '30 2 * * *' }, 0, new Date('2026-03-29T00:30:00Z'))).toBe(2 * 3600_000);
  expect(paceMsOf({ cron: '*/15 * * * *' })).toBe(900_000);
  expect([400, 1400].map((ms) => msUntilNextRound({ everyMs: 1000 }, ms, new Date()))).toEqual([600, 0]);
});
