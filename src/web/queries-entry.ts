import { answerParent } from '../host/helper.js';
import { InputError, messageOf } from '../model/errors.js';
import type { Finding } from '../model/finding.js';
import { Store } from '../store/store.js';
import { listFindings, listReadings } from './api.js';
import { renderPage, renderRefusal } from './page/page.js';
import { NotFound } from './parameters.js';
import type { Answer, Inquiry, Question } from './queries.js';

// The entry point of the process in which `queries.ts` runs its queries.

function refusal(question: Question, code: number, cause: string): Answer {
  const body = question.route === 'page' ? renderRefusal(cause, question.status) : JSON.stringify({ error: cause });
  return { code, body };
}

/**
 * The store is opened for each query, so that it is never held open after its file is gone and never blocks an unmount.
 */
function answerFrom(open: () => Store, question: Question): Answer {
  const { route, query } = question;
  let store: Store | undefined;
  try {
    store = open();
    if (route === 'page') return { code: 200, body: renderPage(store, query, question.status) };
    return { code: 200, body: JSON.stringify((route === 'findings' ? listFindings : listReadings)(store, query)) };
  } catch (error) {
    const code = error instanceof NotFound ? 404 : error instanceof InputError ? 400 : store ? 500 : 503;
    return refusal(question, code, messageOf(error));
  } finally {
    store?.close();
  }
}

function storeOf(findings: readonly Finding[]): Store {
  const store = Store.temporary();
  store.findings.save(findings, [], Date.now());
  for (const finding of findings) {
    if (finding.diagnosis) store.findings.setDiagnosis(finding.id, finding.diagnosis, Date.now());
    if (finding.acknowledged) store.findings.acknowledge(finding);
  }
  return store;
}

answerParent(({ question, stateDir, findings }: Inquiry): Answer => {
  const fromMemory = (): Answer => answerFrom(() => storeOf(findings ?? []), question);
  if (findings && question.route === 'findings') return fromMemory();
  const answer =
    stateDir === undefined
      ? refusal(question, 503, 'the disk of the state folder does not answer')
      : answerFrom(() => Store.forQueries(stateDir), question);
  // If the history cannot be read, the page can still be served, without its charts.
  return findings && question.route === 'page' && answer.code !== 200 ? fromMemory() : answer;
});
