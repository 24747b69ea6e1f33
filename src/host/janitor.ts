import { once } from 'node:events';
import { startProcess } from './process.js';

interface Janitor {
  pid: number;
  /** Makes the shell run `clearUp`, and resolves when that has finished. */
  finish(): Promise<void>;
}

/**
 * Starts a shell that runs `setUp`, waits for its input pipe to close, and then runs `clearUp`. The pipe closes when
 * `finish` is called or this process dies, even by `kill -9`. Both commands get `args` as `$1`, `$2` and so on.
 * `prefix` is a command under which the shell is run.
 */
export async function startJanitor(
  { setUp, clearUp }: { setUp: string; clearUp: string },
  args: readonly string[],
  { prefix = [], fd }: { prefix?: readonly string[]; fd?: number } = {},
): Promise<Janitor> {
  const script = `trap '' INT TERM HUP PIPE; ${setUp} || exit; echo; read -r _; ${clearUp}`;
  const [program = '', ...rest] = [...prefix, 'sh', '-c', script, 'ssdwatch', ...args];
  const { child, result } = startProcess(program, rest, { fd, keepsInputOpen: true });
  const finish = async (): Promise<void> => {
    child.stdin?.end();
    const { failure } = await result;
    if (failure) throw new Error(failure);
  };
  await Promise.race([once(child.stdout ?? child, 'data'), result.then(finish)]);
  return { pid: child.pid ?? 0, finish };
}
