// Stands in for InfluxDB and for a webhook.
import { once } from 'node:events';
import { createServer } from 'node:http';
import { text } from 'node:stream/consumers';

/** Enough of line protocol for names that have no commas or spaces but escaped ones. */
export function parsePoint(line) {
  const [, series, fields, time] = /^((?:\\.|[^ \\])+) (.*) (\d+)$/.exec(line);
  const pairs = (list) =>
    Object.fromEntries([...list.matchAll(/(\w+)=("(?:\\.|[^"\\])*"|[^,]*)/g)].map((pair) => pair.slice(1)));
  return { measurement: series.split(',')[0], tags: pairs(series), fields: pairs(fields), time: Number(time) };
}

export async function startReceiver() {
  const received = { points: [], messages: [] };
  const server = createServer(async (request, response) => {
    const body = await text(request).catch(() => '');
    if (body && request.url === '/hook') received.messages.push(JSON.parse(body));
    else received.points.push(...body.split('\n').filter(Boolean).map(parsePoint));
    response.writeHead(204).end();
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  return { server, received, url: `http://127.0.0.1:${server.address().port}` };
}
