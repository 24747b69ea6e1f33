import { chownSync, mkdirSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { loadSettings } from '../../dist/config/load.js';
import { lacks } from '../support/needs.js';
import { scratch } from '../support/scratch.js';

function settingsIn(files) {
  const dir = scratch();
  mkdirSync(`${dir}/conf.d`);
  const main = '[schedule]\ncompare = "2h"\nrounds = "1h"\n[[watch]]\ndir = "/srv/a"\n';
  for (const [name, text] of Object.entries({ '../config.toml': main, ...files }))
    writeFileSync(`${dir}/conf.d/${name}`, text);
  return { dir, load: () => loadSettings(`${dir}/config.toml`) };
}

test('watches and alerts add up, and a later file sets a key anew', () => {
  const { load } = settingsIn({
    '20-b.toml': '[[watch]]\ndir = "/srv/c"\n[schedule]\ncompare = "4h"',
    '10-a.toml': '[[watch]]\ndir = "/srv/b"\n[schedule]\ncompare = "3h"\n[[alert]]\ncommand = ["true"]',
    ...{ '.#10-a.toml': 'rubbish', 'old.toml.bak': 'rubbish' },
  });
  expect(load()).toMatchObject({
    watch: [{ dir: '/srv/a' }, { dir: '/srv/b' }, { dir: '/srv/c' }],
    alert: [{ command: ['true'] }],
    schedule: { compare: 4 * 3_600_000, rounds: { everyMs: 3_600_000 } },
  });
});

test.each([
  [
    '[[watch]]\ndir = "/srv/b"\n[[watch]]\ndir = "/srv/c"\nfils = 2',
    /conf.d\/a.toml: line 5: watch.fils is not a setting/,
  ],
  ['\n[schedule]\ncompare = "soon"', /conf.d\/a.toml: line 3: schedule.compare must be/],
  ['\n\nstate_dir = /var', /conf.d\/a.toml: line 3: state_dir/],
  ['\n[watch]\ndir = "/srv/b"', /conf.d\/a.toml: line 2: watch must be headed/],
  ['[[watch]]\ndir = "/srv/a/"', /conf.d\/a.toml: line 1: .* two \[\[watch\]\] tables; .*config.toml: line 4$/],
])('an error names its file and line: %j', (text, message) => {
  expect(settingsIn({ 'a.toml': text, 'b.toml': '[[watch]]\ndir = "/srv/z"\n[schedule]\npulse = "off"' }).load).toThrow(
    message,
  );
});

test.skipIf(lacks('root'))("another user's conf.d is refused", () => {
  const { dir, load } = settingsIn({ 'a.toml': '' });
  chownSync(`${dir}/conf.d`, 1234, 1234);
  expect(load).toThrow('must belong to root');
});
