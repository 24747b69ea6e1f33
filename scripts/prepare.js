// Builds dist/ for `npm ci`, `npm pack` and an install from git.
import { execFileSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';

const stdio = ['ignore', 2, 2];

// A global install from git does not fetch the compiler first. Its own options do not apply to this local install.
if (!existsSync('node_modules/.bin/tsc')) {
  const isGlobalOption = (name) => /^npm_config_(global|location|prefix|allow.scripts)$/i.test(name);
  const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => !isGlobalOption(name)));
  execFileSync('npm', ['ci', '--include=dev', '--ignore-scripts', '--no-audit'], { env, stdio });
}
const { build } = JSON.parse(readFileSync('package.json', 'utf8')).scripts;
execFileSync('sh', ['-c', `PATH="node_modules/.bin:$PATH"; ${build}`], { stdio });
