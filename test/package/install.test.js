import { readdirSync } from 'node:fs';
import { describe, test } from 'vitest';
import { copyCheckout, copySources } from '../support/checkout.js';
import { runOrThrow } from '../support/cli.js';
import { lacks } from '../support/needs.js';
import { scratch } from '../support/scratch.js';
import { expectReadingsAndReport } from './installed.js';

// What npm tells its scripts about this checkout must not reach the installs.
const env = Object.fromEntries(
  Object.entries(process.env).filter(([name]) => !/^npm_(config_(local_)?prefix|package|lifecycle)/.test(name)),
);

/** A repository of the working tree as it stands, with nothing built. */
async function freshRepository() {
  const cwd = await copySources(scratch());
  await runOrThrow(
    'sh',
    ['-c', 'git init -q && git add -A && git -c user.name=test -c user.email=test@localhost commit -qm test'],
    { cwd },
  );
  return cwd;
}

async function npmInstall(source, prefix, ...options) {
  const allow = '--allow-scripts=better-sqlite3,koffi';
  await runOrThrow('npm', ['install', '--global', `--prefix=${prefix}`, '--no-audit', allow, ...options, source], {
    cwd: prefix,
    // Optimising SQLite would take most of the install's time.
    env: { ...env, CFLAGS: '-O0', CXXFLAGS: '-O0' },
  });
  return `${prefix}/bin/ssdwatch`;
}

const INSTALLS = {
  async 'npm pack'(prefix) {
    await runOrThrow('npm', ['pack', `--pack-destination=${prefix}`], { cwd: await copyCheckout(scratch()) });
    return npmInstall(`${prefix}/${readdirSync(prefix)[0]}`, prefix);
  },
  'a git URL': async (prefix) => npmInstall(`git+file://${await freshRepository()}`, prefix, '--install-links'),
};

describe.skipIf(lacks('git'))('outside the checkout', () => {
  test.each(Object.keys(INSTALLS))(
    'installed from %s, it takes readings and reports on them',
    { timeout: 1_200_000 },
    async (name) => {
      await expectReadingsAndReport(await INSTALLS[name](scratch()));
    },
  );
});
