import { type ChildProcess, spawn } from 'node:child_process';
import { codeOf, messageOf } from '../model/errors.js';
import { MIB } from '../model/units.js';

/** A program that prints without end must not fill the daemon's memory. */
const MAX_OUTPUT_CHARS = 8 * MIB;
const DRAIN_MS = 200;
/** Where distributions put blktrace, dmsetup and smartctl; an ordinary user's PATH lacks them. */
const ADMIN_PATH = '/usr/local/sbin:/usr/sbin:/sbin';

interface ProcessOptions {
  /** Becomes the child's descriptor 3. */
  fd?: number;
  input?: string;
  env?: Record<string, string>;
  /** Gives the child a pipe that stays open until the caller ends it. */
  keepsInputOpen?: boolean;
  /** Kills the child. */
  signal?: AbortSignal;
}

interface ProcessResult {
  /** Why the program did not succeed; undefined if it did. */
  failure?: string;
  stdout: string;
  stderr: string;
}

export interface RunningProcess {
  child: ChildProcess;
  /** Never rejects. It stays pending while the child is stuck in a read, since even SIGKILL cannot end such a child. */
  result: Promise<ProcessResult>;
}

/** The environment for a child process. It omits the SSDWATCH_ variables, which can hold secrets. */
export function childEnvironment(): NodeJS.ProcessEnv {
  const inherited = Object.entries(process.env).filter(([name]) => !name.startsWith('SSDWATCH_'));
  const path = `${process.env.PATH ?? '/usr/bin:/bin'}:${ADMIN_PATH}`;
  return { ...Object.fromEntries(inherited), LC_ALL: 'C.UTF-8', PATH: path };
}

/** Starts a program with no shell, outside the terminal's process group so that Ctrl-C cannot cut a reading short. */
export function startProcess(program: string, args: readonly string[], options: ProcessOptions = {}): RunningProcess {
  const { fd, input, keepsInputOpen, signal } = options;
  const child = spawn(program, args, {
    stdio: [
      input === undefined && !keepsInputOpen ? 'ignore' : 'pipe',
      'pipe',
      'pipe',
      ...(fd === undefined ? [] : [fd]),
    ],
    env: { ...childEnvironment(), ...options.env },
    detached: true,
    killSignal: 'SIGKILL',
    signal,
  });
  const output = { stdout: '', stderr: '' };
  for (const stream of ['stdout', 'stderr'] as const) {
    child[stream]?.setEncoding('utf8').on('data', (text: string) => {
      if (output[stream].length < MAX_OUTPUT_CHARS) output[stream] += text;
    });
  }
  // A program need not read its input.
  child.stdin?.on('error', () => undefined);
  if (!keepsInputOpen) child.stdin?.end(input);
  // A user's script may leave a child behind that holds its output open.
  if (input !== undefined) {
    child.on('exit', () => setTimeout(() => [child.stdout, child.stderr].map((stream) => stream?.destroy()), DRAIN_MS));
  }
  const result = new Promise<ProcessResult>((resolve) => {
    let startFailure: string | undefined;
    child.on('error', (error) => {
      if (error.name === 'AbortError') return;
      startFailure = codeOf(error) === 'ENOENT' ? `${program} is not installed` : messageOf(error);
    });
    child.on('close', (status, killedBy) => {
      const ending = killedBy ? `was stopped by ${killedBy}` : `exited with ${status}`;
      const said = output.stderr.trim().split('\n')[0]?.slice(0, 200);
      const failure = status === 0 ? undefined : `${program} ${ending}${said ? `: ${said}` : ''}`;
      resolve({ failure: startFailure ?? failure, ...output });
    });
  });
  return { child, result };
}

export function runProcess(program: string, args: readonly string[], options?: ProcessOptions): Promise<ProcessResult> {
  return startProcess(program, args, options).result;
}
