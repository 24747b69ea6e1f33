import { answerParent } from '../host/helper.js';
import { Writer } from './writer.js';
import type { WriterRequest } from './writer-protocol.js';

const writer = new Writer();
answerParent(
  (request: WriterRequest) => writer.answer(request),
  () => writer.close(),
);
