import { codeOf, messageOf } from '../model/errors.js';
import { type Exchange, exchangeDurably } from './ext4-exchange.js';

export type Reply = { failure?: { message: string; code: string | undefined } };

// A step that has begun must reach the drive. This process ends by itself once refresh has gone and the step is done.
for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => undefined);

function answer(reply: Reply): void {
  // With a callback, it is no error that refresh has gone.
  process.send?.(reply, undefined, undefined, () => undefined);
}

process.on('message', async (exchange: Exchange) => {
  const reply: Reply = await exchangeDurably(exchange).then(
    () => ({}),
    (error: unknown) => ({ failure: { message: messageOf(error), code: codeOf(error) } }),
  );
  answer(reply);
});
answer({});
