import { parentPort, workerData } from 'node:worker_threads';
import { InputError, messageOf } from '../model/errors.js';
import { Store } from '../store/store.js';
import { listFindings, listReadings } from './api.js';
import { renderPage, renderRefusal } from './page/page.js';
import { NotFound } from './parameters.js';
import type { Answer, Question } from './query-thread.js';

// The far side of `query-thread.ts`.

const store = Store.forThread(workerData);

function answer(question: Question): Answer {
  const { route, query } = question;
  try {
    if (route === 'page') return { code: 200, body: renderPage(store, query, question.status) };
    return { code: 200, body: JSON.stringify((route === 'findings' ? listFindings : listReadings)(store, query)) };
  } catch (error) {
    const code = error instanceof NotFound ? 404 : error instanceof InputError ? 400 : 500;
    const cause = messageOf(error);
    return { code, body: route === 'page' ? renderRefusal(cause, question.status) : JSON.stringify({ error: cause }) };
  }
}

parentPort?.on('message', (question: Question) => parentPort?.postMessage(answer(question)));
