import { existsSync, mkdirSync, mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { parseAllDocuments } from 'yaml';
import { parseSettings } from '../../dist/config/load.js';
import { ROOT, runOrThrow, start } from '../support/cli.js';
import { lacks } from '../support/needs.js';
import { packages } from '../support/packages.js';
import { scratch } from '../support/scratch.js';
import { expectReadingsAndReport } from './installed.js';

const linesOf = async (script, ...args) => (await runOrThrow('sh', ['-c', script, ...args])).trim().split('\n');

describe.skipIf(lacks('git', 'dpkg-deb', 'rpmbuild', 'objdump'))('the packages', () => {
  let [dir, checkout, tarball, deb, rpm] = [];

  beforeAll(async () => {
    dir = mkdtempSync('/var/tmp/ssdwatch-test-');
    ({ checkout, tarball, deb, rpm } = await packages());
    await runOrThrow('dpkg-deb', ['--extract', deb, `${dir}/deb`]);
  }, 600_000);

  afterAll(() => rmSync(dir, { recursive: true }));

  test('take readings and report on them, from wherever the tarball is unpacked', async () => {
    const cwd = scratch();
    await runOrThrow('tar', ['-xf', tarball], { cwd });
    expect(existsSync(`${cwd}/usr/share/ssdwatch/grafana/dashboards/fleet.json`)).toBe(true);
    await expectReadingsAndReport(`${cwd}/usr/bin/ssdwatch`);
  });

  test('have the same files, with the manual page and the completions', async () => {
    const inDeb = await linesOf('cd "$0" && find . ! -type d | cut -c2- | sort', `${dir}/deb`);
    const inTarball = await linesOf('tar -tf "$0" | grep -v /$ | sed s,^,/, | sort', tarball);
    const inRpm = await linesOf(
      `rpm -qp --qf '[%{FILEMODES:perms} %{FILENAMES}\\n]' "$0" | grep -v ^d | cut -d' ' -f2- |
        sed s/site-functions/vendor-completions/ | sort`,
      rpm,
    );
    expect(inRpm).toEqual(['/etc/ssdwatch/config.toml', ...inDeb]);
    expect(inTarball).toEqual(inDeb);
    expect(inDeb).toContain('/usr/share/man/man1/ssdwatch.1.gz');
    expect(inDeb.filter((name) => /^\/usr\/share\/.*completions/.test(name))).toHaveLength(3);
  });

  test('keep edited settings on an upgrade, and belong to root', async () => {
    const controlFiles = await linesOf('dpkg-deb --ctrl-tarfile "$0" | tar -t', deb);
    expect(controlFiles).toContain('./postinst');
    expect(controlFiles).not.toContain('./conffiles');
    const attributes = await linesOf(`rpm -qp --qf '[%{FILEUSERNAME} %{FILEFLAGS:fflags} %{FILENAMES}\\n]' "$0"`, rpm);
    expect(attributes).toContain('root cn /etc/ssdwatch/config.toml');
    expect(attributes.filter((line) => !line.startsWith('root '))).toEqual([]);
  });

  test('depend on the newest symbols that any of their binaries needs', async () => {
    const newest = (prefix) =>
      linesOf(
        `find "$0" -type f -size +8k -exec grep -lP '^\\x7fELF' {} + | xargs objdump -p |
          grep -oP " $1_\\K[\\d.]+" | sort -V | tail -1`,
        `${dir}/deb`,
        prefix,
      );
    const [[glibc], [glibcxx]] = [await newest('GLIBC'), await newest('GLIBCXX')];
    expect(glibc).toMatch(/^2\.\d+$/);
    expect((await linesOf('dpkg-deb --field "$0" Depends', deb))[0]).toContain(`libc6 (>= ${glibc}), libstdc++6 (>= `);
    expect(await linesOf('rpm -qp --requires "$0"', rpm)).toEqual(
      expect.arrayContaining([`libc.so.6(GLIBC_${glibc})(64bit)`, `libstdc++.so.6(GLIBCXX_${glibcxx})(64bit)`]),
    );
  });

  test.each([
    ['a newer glibc', '#include <unistd.h>\nint main() { return gettid(); }', [], /needs glibc 2\.3\d, above 2\.28/],
    [
      'a newer libstdc++',
      '#include <filesystem>\nauto here() { return std::filesystem::current_path(); }',
      ['-std=c++17', '-shared', '-fPIC'],
      /needs libstdc\+\+ \d+\S*, above 8/,
    ],
    ['another library', 'int main() {}', ['-Wl,--no-as-needed', '-lresolv'], /needs libresolv\.so/],
  ])('are not built for old hosts with a binary that needs %s', async (_, input, flags, message) => {
    const home = scratch();
    mkdirSync(`${home}/bin`);
    await runOrThrow('g++', ['-xc++', '-', '-o', `${home}/bin/node`, ...flags], { input });
    const { status, stderr } = await start(`${checkout}/scripts/package.sh`, ['--node', home, `${home}/out`]).ended;
    expect([status, stderr, existsSync(`${home}/out`)]).toEqual([1, expect.stringMatching(message), false]);
  });
});

test('the DaemonSet has valid settings, mounts what they name, and runs this version without privileges', () => {
  const read = (name) => readFileSync(`${ROOT}${name}`, 'utf8');
  const [, configMap, daemonSet] = parseAllDocuments(read('packaging/daemonset.yaml')).map((one) => one.toJS());
  const { state_dir, watch } = parseSettings(configMap.data['config.toml']);
  const { containers, volumes, securityContext } = daemonSet.spec.template.spec;
  const onHost = volumes.filter(({ hostPath }) => hostPath).map(({ name }) => name);
  const mounts = containers[0].volumeMounts.filter(({ name }) => onHost.includes(name));
  expect(mounts.map(({ mountPath }) => mountPath)).toEqual([state_dir, ...watch.map(({ dir }) => dir)]);
  expect(containers[0].image.split(':')[1]).toBe(JSON.parse(read('package.json')).version);
  expect([securityContext.runAsNonRoot, containers[0].securityContext.capabilities]).toEqual([true, { drop: ['ALL'] }]);
  expect(read('packaging/Containerfile')).toContain(`USER ${securityContext.runAsUser}:`);
});
