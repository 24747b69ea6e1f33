import { readdirSync } from 'node:fs';
import { expect, test } from 'vitest';
import { ssdwatch, ssdwatchJson } from '../support/cli.js';
import { scratch, scratchFile } from '../support/scratch.js';

const MISMATCH = `The module 'better_sqlite3.node'
was compiled against a different Node.js version using
NODE_MODULE_VERSION 108. Please try re-compiling`;

/** Makes the addon fail where Node loads it, as one for another version of Node does. */
function withStaleAddon() {
  const preload = `const { dlopen } = process;
    process.dlopen = (...values) => {
      if (values[1].endsWith('better_sqlite3.node')) throw new Error(${JSON.stringify(MISMATCH)});
      return dlopen(...values);
    };`;
  return { env: { ...process.env, NODE_OPTIONS: `--require ${scratchFile(preload, 'stale.cjs')}` } };
}

const settings = () => ['--config', scratchFile(`state_dir = "${scratch()}"\n[http]\nlisten = "off"`)];

test('doctor fails an empty state folder when the addon does not load, and run stops with the same words', async () => {
  const [options, watched] = [withStaleAddon(), scratch()];
  const { checks } = await ssdwatchJson(['doctor', ...settings()], options);
  const { status, detail, remedy } = checks.find(({ subject }) => subject.startsWith('state in'));
  expect(status).toBe('failed');
  expect(detail).toMatch(/^Node v\S+ cannot load SQLite's addon: .* NODE_MODULE_VERSION 108$/);
  expect(remedy).toContain('npm rebuild better-sqlite3');
  expect(await ssdwatch(['run', watched, ...settings()], options)).toMatchObject({
    status: 1,
    stderr: `ssdwatch: ${detail}\nssdwatch: ${remedy}\n`,
  });
  expect(readdirSync(watched)).toEqual([]);
});
