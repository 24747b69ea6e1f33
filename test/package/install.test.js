import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { describe, expect, onTestFinished, test } from 'vitest';
import { copyCheckout, copySources } from '../support/checkout.js';
import { runOrThrow, start } from '../support/cli.js';
import { daemonOn } from '../support/daemon.js';
import { lacks } from '../support/needs.js';
import { scratch } from '../support/scratch.js';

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

const MODES = ['buffered', 'direct', 'pulse'];
const INSTALLS = {
  async 'npm pack'(prefix) {
    await runOrThrow('npm', ['pack', `--pack-destination=${prefix}`], { cwd: await copyCheckout(scratch()) });
    return npmInstall(`${prefix}/${readdirSync(prefix)[0]}`, prefix);
  },
  'a git URL': async (prefix) => npmInstall(`git+file://${await freshRepository()}`, prefix, '--install-links'),
  async 'the tarball'(prefix) {
    const built = await runOrThrow(`${await copyCheckout(scratch())}/scripts/package.sh`, [prefix]);
    await runOrThrow('tar', ['-xf', built.split('\n').find((name) => name.endsWith('.tar.gz'))], { cwd: prefix });
    expect(existsSync(`${prefix}/usr/share/ssdwatch/grafana/dashboards/fleet.json`)).toBe(true);
    return `${prefix}/usr/bin/ssdwatch`;
  },
};

describe.skipIf(lacks('git', 'dpkg-deb'))('outside the checkout', () => {
  test.each(Object.keys(INSTALLS))(
    'installed from %s, it takes readings and reports on them',
    { timeout: 1_200_000 },
    async (name) => {
      const command = await INSTALLS[name](scratch());
      const daemon = await daemonOn(scratch(), { schedule: { pulse: '200ms' } });
      const running = start(command, ['run', '--config', daemon.config], { cwd: daemon.home });
      onTestFinished(() => running.stop());
      await daemon.untilReadings(1, ...MODES);
      expect(await running.stop()).toMatchObject({ status: 0 });
      const { readings } = JSON.parse(
        await runOrThrow(command, ['export', '--json', '--config', daemon.config], { cwd: daemon.home }),
      );
      expect(readings.map(({ mode }) => mode)).toEqual(expect.arrayContaining(MODES));
      await runOrThrow(command, ['report', '--out', 'report.html', '--config', daemon.config], { cwd: daemon.home });
      expect(readFileSync(`${daemon.home}/report.html`, 'utf8')).toMatch(/--series-0.*uPlot/s);
    },
  );
});
