// The packages take a minute of a core to build, so a run builds them once, for whichever test asks first.
import { readFileSync } from 'node:fs';
import { inject } from 'vitest';
import { ROOT, runOrThrow } from './cli.js';

/** The commit of the last release. */
const RELEASED = 'f2245eb';

const SOURCES = {
  current: 'git ls-files -z --cached --others --exclude-standard | tar --null --ignore-failed-read -cT -',
  released: `git archive ${RELEASED}`,
};

/** Packaging rebuilds dist/, from which other tests are running, so it works on a copy of the checkout. */
export async function packages(version = 'current') {
  const checkout = `${inject('runDir')}/${version}`;
  const script = `test -s "$0/built" && exit
    mkdir -p "$0" && ${SOURCES[version]} | tar -xC "$0" && cp -aH node_modules "$0" &&
    "$0/scripts/package.sh" "$0/out" >"$0/building" && mv "$0/building" "$0/built"`;
  await runOrThrow('flock', ['--close', `${checkout}.lock`, 'sh', '-c', script, checkout], { cwd: ROOT });
  const [tarball, deb, rpm] = readFileSync(`${checkout}/built`, 'utf8').trim().split('\n');
  return { checkout, tarball, deb, rpm };
}
