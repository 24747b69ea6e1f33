import { readdirSync, readFileSync } from 'node:fs';
import { describe, test } from 'vitest';
import { copyCheckout, copySources } from '../support/checkout.js';
import { ROOT, runOrThrow } from '../support/cli.js';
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

/** Users get SQLite's binding prebuilt. Here the one that `npm ci` compiled is offered in that form. */
async function prebuiltBinding() {
  const [dir, cwd] = [scratch(), `${ROOT}node_modules/better-sqlite3`];
  const { version } = JSON.parse(readFileSync(`${cwd}/package.json`, 'utf8'));
  const name = `better-sqlite3-v${version}-node-v${process.versions.modules}-linux-${process.arch}.tar.gz`;
  await runOrThrow('tar', ['-czf', `${dir}/${name}`, 'build/Release/better_sqlite3.node'], { cwd });
  return dir;
}

async function npmInstall(source, prefix, ...options) {
  const allow = '--allow-scripts=better-sqlite3,koffi';
  await runOrThrow('npm', ['install', '--global', `--prefix=${prefix}`, '--no-audit', allow, ...options, source], {
    cwd: prefix,
    env: { ...env, npm_config_better_sqlite3_local_prebuilds: await prebuiltBinding() },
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
