import { once } from 'node:events';
import type { AddressInfo } from 'node:net';
import express, { type ErrorRequestHandler, type Express } from 'express';
import { readSecret } from '../config/secrets.js';
import type { ListenAddress } from '../config/settings.js';
import { InputError, messageOf } from '../model/errors.js';
import type { Intervals } from '../outputs/prometheus.js';
import type { Status } from '../outputs/status.js';
import { guard } from './guard.js';
import { ASSET_NAMES, readAsset, securityPolicy } from './html/assets.js';
import { Queries, type QuerySource } from './queries.js';

interface ServerOptions extends Intervals, QuerySource {
  listen: ListenAddress;
  tokenFile: string | undefined;
  status(): Status;
}

export interface Server {
  url: string;
  close(): Promise<void>;
}

const HEADERS = {
  'Cache-Control': 'no-store',
  'Content-Security-Policy': `${securityPolicy("'self'", "'self'")}; connect-src 'self'; frame-ancestors 'none'`,
  'Referrer-Policy': 'no-referrer',
  'X-Content-Type-Options': 'nosniff',
};

export async function startServer(options: ServerOptions): Promise<Server> {
  const queries = new Queries(options);
  const { host, port } = options.listen;
  const server = createApp(options, queries).listen(port, host);
  await once(server, 'listening');
  return {
    url: `http://${host.includes(':') ? `[${host}]` : host}:${(server.address() as AddressInfo).port}/`,
    async close(): Promise<void> {
      server.close();
      server.closeAllConnections();
      queries.close();
    },
  };
}

function createApp(
  { tokenFile, paceMs, roundMs, stateDir, status, isStoring }: ServerOptions,
  queries: Queries,
): Express {
  const app = express().disable('x-powered-by').disable('etag');
  app.use((_request, response, next) => {
    response.set(HEADERS);
    next();
  });
  app.use(guard(readSecret('http-token', tokenFile)));
  app.use((request, response, next) => {
    if (request.method === 'GET' || request.method === 'HEAD') next();
    else response.status(405).set('Allow', 'GET, HEAD').json({ error: 'every route is read-only' });
  });
  app.get('/', async ({ query }, response) => {
    const { code, body } = await queries.ask({ route: 'page', query, status: status() });
    response.status(code).type('html').send(body);
  });
  for (const name of ASSET_NAMES) {
    app.get(`/assets/${name}`, (_request, response) => {
      response.type(name).send(readAsset(name));
    });
  }
  // This reports the health of the daemon and not of the drives, since a slow drive is no reason to restart the daemon.
  app.get('/healthz', (_request, response) => {
    const { health } = status();
    response.status(isStoring() ? 200 : 503).json({ ok: isStoring(), state_dir: stateDir, ...health });
  });
  app.get('/metrics', async (_request, response) => {
    const { metricsOf } = await import('../outputs/prometheus.js');
    const registry = metricsOf(status(), { paceMs, roundMs });
    response.set('Content-Type', registry.contentType).end(await registry.metrics());
  });
  app.get('/api/v1/status', (_request, response) => {
    response.json(status());
  });
  for (const route of ['findings', 'readings'] as const) {
    app.get(`/api/v1/${route}`, async ({ query }, response) => {
      const { code, body } = await queries.ask({ route, query });
      response.status(code).type('json').send(body);
    });
  }
  app.use((_request, response) => {
    response.status(404).json({
      error: 'no such route; there are /, /healthz, /metrics, and status, findings and readings under /api/v1',
    });
  });
  app.use(onError);
  return app;
}

const onError: ErrorRequestHandler = (error, _request, response, _next): void => {
  response.status(error instanceof InputError ? 400 : 500).json({ error: messageOf(error) });
};
