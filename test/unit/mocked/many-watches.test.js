import { readFileSync, readlinkSync } from 'node:fs';
import { afterEach, expect, test, vi } from 'vitest';
import { loadSettings, parseSettings } from '../../../dist/config/load.js';
import { ReloadRequests } from '../../../dist/daemon/reload-requests.js';
import { scratchFile } from '../../support/scratch.js';

vi.mock('node:fs', async (original) => {
  const fs = await original();
  return { ...fs, readFileSync: vi.fn(fs.readFileSync), readlinkSync: vi.fn(fs.readlinkSync) };
});
afterEach(() => vi.useRealTimers());

const dirsOf = (count) => Array.from({ length: count }, (_, at) => `/srv/data${at}`);
const tablesOf = (dirs, more = '') => dirs.map((dir) => `[[watch]]\ndir = "${dir}"\n${more}`).join('');

test.each([
  ['the file', false],
  ['the command line', true],
])('ten times the watches in %s cost at most ten times the system calls', (_, areNamed) => {
  const callsFor = (count) => {
    const file = scratchFile(tablesOf(dirsOf(count)));
    vi.clearAllMocks();
    expect(loadSettings(file, areNamed ? dirsOf(count) : []).watch).toHaveLength(count);
    return readFileSync.mock.calls.length + readlinkSync.mock.calls.length;
  };
  expect(callsFor(100)).toBeLessThanOrEqual(10 * callsFor(10));
});

test('a folder that is given twice is found among many, and each of many mistakes gets its line', () => {
  expect(() => loadSettings(scratchFile(tablesOf([...dirsOf(2000), '/srv/data7/'])))).toThrow(
    '/srv/data7/ is in two [[watch]] tables',
  );
  expect(() => parseSettings(tablesOf(dirsOf(2000), 'fils = 1\n'))).toThrow(/^line 3: .*\nline 6000: [^\n]*files\?$/s);
});

test('an endless stream of reload requests is served now and then, and one that came too early is kept', () => {
  vi.useFakeTimers();
  const [requests, reload, stop] = [new ReloadRequests(), vi.fn(), new AbortController()];
  requests.add();
  vi.advanceTimersByTime(60_000);
  requests.serveWith(reload, stop.signal);
  vi.advanceTimersByTime(60_000);
  expect(reload).toHaveBeenCalledTimes(1);
  for (let sent = 0; sent < 350; sent++) {
    requests.add();
    vi.advanceTimersByTime(100);
  }
  expect(reload).toHaveBeenCalledTimes(1 + 4);
  stop.abort();
  vi.advanceTimersByTime(60_000);
  expect(reload).toHaveBeenCalledTimes(1 + 4);
});
