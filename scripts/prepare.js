// Builds dist/ for `npm ci`, `npm pack` and an install from git.
import { execFileSync } from 'node:child_process';
import { existsSync } from 'node:fs';

const run = (...args) => execFileSync('npm', args, { stdio: ['ignore', 2, 2] });

// A global install from git does not fetch the compiler first.
if (!existsSync('node_modules/.bin/tsc')) {
  run(
    'ci',
    '--global=false',
    '--location=project',
    `--prefix=${process.cwd()}`,
    '--include=dev',
    '--ignore-scripts',
    '--no-audit',
  );
}
execFileSync('node_modules/.bin/tsc', { stdio: ['ignore', 2, 2] });
