import { ROOT, runOrThrow } from './cli.js';
import { scratch } from './scratch.js';

export const NOBODY = 65534;

/** Copies the working tree as it stands to `dir`, with nothing installed or built. */
export async function copySources(dir) {
  const copy =
    'git ls-files -z --cached --others --exclude-standard | tar --null --ignore-failed-read -cT - | tar -xC "$0"';
  await runOrThrow('sh', ['-c', copy, dir], { cwd: ROOT });
  return dir;
}

/** A copy to package from. Packaging rebuilds dist/, from which other tests are running. */
export async function copyCheckout(dir) {
  await runOrThrow('cp', ['-aH', `${ROOT}node_modules`, await copySources(dir)]);
  return dir;
}

/** Options that run the product as an ordinary user, from a copy, since that user may not be able to read the checkout. */
export async function asNobody() {
  const copy = scratch();
  await runOrThrow('cp', ['-aH', ...['dist', 'package.json', 'node_modules'].map((name) => ROOT + name), copy]);
  return { main: `${copy}/dist/main.js`, uid: NOBODY, gid: NOBODY, cwd: copy };
}
