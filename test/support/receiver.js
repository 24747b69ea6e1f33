import { once } from 'node:events';
import { createServer } from 'node:http';
import { text } from 'node:stream/consumers';
import { onTestFinished } from 'vitest';

/** An HTTP server that records requests. `answer` gives `[status, body, headers]`, or nothing to hang. */
export async function receiver(answer = () => [204]) {
  const server = createServer(async (request, response) => {
    const seen = { url: request.url, headers: request.headers, body: await text(request).catch(() => '') };
    const [status, body = '', headers = {}] = result.answer(seen) ?? [];
    if (status < 300 && seen.body) result.accepted.push(seen);
    if (status) response.writeHead(status, headers).end(body);
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  onTestFinished(() => server.close().closeAllConnections());
  const result = {
    url: `http://127.0.0.1:${server.address().port}`,
    answer,
    accepted: [],
    messages: () => result.accepted.map(({ body }) => JSON.parse(body)),
  };
  return result;
}
