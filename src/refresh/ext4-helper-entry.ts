import { answerParent } from '../host/helper.js';
import { type Exchange, exchangeDurably } from './ext4-exchange.js';

// The far side of `ext4-helper.ts`.

answerParent((exchange: Exchange | undefined) => exchange && exchangeDurably(exchange));
