import { answerParent } from '../host/helper.js';
import { leaveIdleIoPriority } from '../host/io-priority.js';
import { type Exchange, exchangeDurably } from './ext4-exchange.js';

// The far side of `ext4-helper.ts`.

// Other programs wait for each step, so under the timer's idle priority a busy drive could hold them up for long.
leaveIdleIoPriority();

answerParent((exchange: Exchange | undefined) => exchange && exchangeDurably(exchange));
