import { once } from 'node:events';
import { startProcess } from './process.js';

interface Janitor {
  pid: number;
  /** Resolves once it has cleared up. */
  finish(): Promise<void>;
}

/**
 * Runs the shell command `setUp`, and `clearUp` when this process is done or dies, even by `kill -9`: either closes the
 * pipe on which the shell waits. `args` are their `$1` and on, and `prefix` is a program that runs the shell.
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
