import { type ChildProcess, fork } from 'node:child_process';
import { codeOf, messageOf } from '../model/errors.js';
import { childEnvironment } from './process.js';

type Reply = { id: number } & ({ result: unknown } | { failure: { message: string; code: string | undefined } });

interface HelperOptions {
  nodeFlags?: string[];
  /** With `inherit`, whoever reads this process's standard error also waits for the helper to end. */
  stderr?: 'ignore' | 'inherit';
}

/**
 * A Node process that answers requests in order, for work on a disk that may hang. A thread would not do: one that
 * waits in a page fault, as on SQLite's mapped index on a frozen file system, blocks `fork` in the whole process, and
 * one that waits in any call keeps the process from ending. It is started at the first request, and again if it dies.
 * It keeps this process alive only while an answer is awaited.
 */
export class Helper<Request> {
  readonly #entry: URL;
  readonly #options: HelperOptions;
  readonly #waiting = new Map<number, { resolve(result: unknown): void; reject(error: Error): void }>();
  #child: ChildProcess | undefined;
  #lastId = 0;

  constructor(entry: URL, options: HelperOptions = {}) {
    this.#entry = entry;
    this.#options = options;
  }

  get isBusy(): boolean {
    return this.#waiting.size > 0;
  }

  /** The request is copied before this returns. */
  ask<Result>(request: Request): Promise<Result> {
    return new Promise((resolve, reject) => {
      const child = this.#child ?? this.#start();
      for (const handle of [child, child.channel]) handle?.ref();
      child.send({ id: ++this.#lastId, request }, () => undefined);
      this.#waiting.set(this.#lastId, { resolve, reject });
    });
  }

  /** Rejects the requests that wait. The process still works through those that have reached it, and then ends. */
  dismiss(cause = 'it was given up'): void {
    if (this.#child?.connected) this.#child.disconnect();
    this.#child?.unref();
    this.#child = undefined;
    for (const { reject } of this.#waiting.values()) reject(new Error(cause));
    this.#waiting.clear();
  }

  kill(cause?: string): void {
    this.#child?.kill('SIGKILL');
    this.dismiss(cause);
  }

  #start(): ChildProcess {
    const { nodeFlags = [], stderr = 'ignore' } = this.#options;
    const child = fork(this.#entry, {
      execArgv: nodeFlags,
      env: childEnvironment(),
      serialization: 'advanced',
      stdio: ['ignore', 'ignore', stderr, 'ipc'],
      detached: true,
    });
    const onEnd = (cause: string): void => {
      if (this.#child === child) this.dismiss(`a helper process ${cause}`);
    };
    child.on('error', (error) => onEnd(`failed: ${messageOf(error)}`));
    child.on('exit', (status, signal) => onEnd(signal ? `was stopped by ${signal}` : `exited with ${status}`));
    child.on('message', (reply: Reply) => {
      const waiter = this.#waiting.get(reply.id);
      this.#waiting.delete(reply.id);
      if (!this.isBusy) for (const handle of [child, child.channel]) handle?.unref();
      if ('result' in reply) waiter?.resolve(reply.result);
      else waiter?.reject(Object.assign(new Error(reply.failure.message), { code: reply.failure.code }));
    });
    this.#child = child;
    return child;
  }
}

/**
 * Answers a `Helper`'s requests in the child process. When the parent disconnects or dies, the child calls `onEnd` and
 * exits.
 */
export function answerParent<Request>(answer: (request: Request) => unknown, onEnd?: () => void): void {
  // These signals are ignored. One that is sent to all of a service's processes is meant for the parent, which still
  // needs this helper while it shuts down.
  for (const name of ['SIGHUP', 'SIGINT', 'SIGTERM']) process.on(name, () => undefined);
  let queue: Promise<unknown> = Promise.resolve();
  process.on('message', ({ id, request }: { id: number; request: Request }) => {
    queue = queue
      .then(() => answer(request))
      .then(
        (result): Reply => ({ id, result: result ?? null }),
        (error: unknown): Reply => ({ id, failure: { message: messageOf(error), code: codeOf(error) } }),
      )
      .then((reply) => process.send?.(reply, undefined, undefined, () => undefined));
  });
  process.on('disconnect', () => setImmediate(() => queue.then(onEnd).finally(() => process.exit())));
}
