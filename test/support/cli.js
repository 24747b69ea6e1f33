import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { ownStateSettings } from './scratch.js';

export { freePort } from './ports.js';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));
export const MAIN = `${ROOT}dist/main.js`;

/** Starts a program. `output` fills as it runs, and `ended` resolves to it with the exit status. */
export function start(program, args, { input, ...options } = {}) {
  const child = spawn(program, args, options);
  const output = { stdout: '', stderr: '' };
  for (const name of ['stdout', 'stderr']) {
    child[name].setEncoding('utf8').on('data', (text) => {
      output[name] += text;
    });
  }
  child.stdin.on('error', () => {}).end(input);
  const ended = once(child, 'close').then(([status]) => ({ status, ...output }));
  const stop = (signal = 'SIGTERM') => {
    child.kill(signal);
    return ended;
  };
  return { child, output, ended, stop };
}

/** `refresh` keeps its place in the state folder, which must not be the host's own. */
export function withOwnState(args) {
  return args[0] === 'refresh' && !args.includes('--config') ? [...args, '--config', ownStateSettings()] : args;
}

export function ssdwatch(args, { main = MAIN, ...options } = {}) {
  return start(process.execPath, [main, ...withOwnState(args)], options).ended;
}

export async function ssdwatchJson(args, options) {
  const { status, stdout, stderr } = await ssdwatch([...args, '--json'], options);
  if (status !== 0) throw new Error(`ssdwatch ${args.join(' ')} exited with ${status}: ${stderr}`);
  return JSON.parse(stdout);
}

/** Polls until `check` gives something truthy, and returns that. */
export async function until(what, check, timeoutMs = 120_000) {
  const deadline = performance.now() + timeoutMs;
  let failure = '';
  while (performance.now() < deadline) {
    try {
      const result = await check();
      if (result) return result;
    } catch (error) {
      failure = `: ${error.message}`;
    }
    await sleep(100);
  }
  throw new Error(`timed out waiting for ${what}${failure}`);
}

export async function runOrThrow(program, args, options) {
  const { status, stdout, stderr } = await start(program, args, options).ended;
  if (status !== 0) throw new Error(`${program} exited with ${status}: ${stderr.slice(-3000)}`);
  return stdout;
}
