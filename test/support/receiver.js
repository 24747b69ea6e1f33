import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { createServer as createTlsServer } from 'node:https';
import { text } from 'node:stream/consumers';
import { createGunzip } from 'node:zlib';
import { onTestFinished } from 'vitest';

const decoded = (request) => (request.headers['content-encoding'] === 'gzip' ? request.pipe(createGunzip()) : request);

/** An HTTP server that records requests. `answer` gives `[status, body, headers]`, or nothing to hang. */
export async function receiver(answer = () => [204], tls = undefined) {
  const options = tls ? { cert: readFileSync(tls.certFile), key: readFileSync(tls.keyFile) } : {};
  const server = (tls ? createTlsServer : createServer)(options, async (request, response) => {
    const { method, url } = request;
    const seen = { method, url, headers: request.headers, body: await text(decoded(request)).catch(() => '') };
    const [status, body = '', headers = {}] = (await result.answer(seen)) ?? [];
    if (status < 300 && seen.body) result.accepted.push(seen);
    if (status) response.writeHead(status, headers).end(body);
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  onTestFinished(() => server.close().closeAllConnections());
  const result = {
    url: `${tls ? 'https' : 'http'}://127.0.0.1:${server.address().port}`,
    answer,
    accepted: [],
    messages: () => result.accepted.map(({ body }) => JSON.parse(body)),
  };
  return result;
}
