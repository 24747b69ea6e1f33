import { answerParent } from '../host/helper.js';
import { leaveIdleIoPriority } from '../host/io-priority.js';
import { type Exchange, exchangeDurably } from './ext4-exchange.js';

// The entry point of the helper process that `ext4-helper.ts` starts.

// Other programs wait for each step. At the idle I/O priority of the timer's unit, a busy drive could delay a step, and
// so those programs, for a long time.
leaveIdleIoPriority();

answerParent((exchange: Exchange | undefined) => exchange && exchangeDurably(exchange));
