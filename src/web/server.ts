import { once } from 'node:events';
import type { AddressInfo } from 'node:net';
import express, { type ErrorRequestHandler, type Express } from 'express';
import { readSecret } from '../config/secrets.js';
import type { ListenAddress } from '../config/settings.js';
import { InputError, messageOf } from '../model/errors.js';
import type { Status } from '../outputs/status.js';
import { guard } from './guard.js';

export interface ServerOptions {
  listen: ListenAddress;
  tokenFile: string | undefined;
  paceMs: number;
  status(): Status;
  isStoring(): boolean;
}

export async function startServer(options: ServerOptions): Promise<{ url: string; close(): void }> {
  const { host, port } = options.listen;
  const server = createApp(options).listen(port, host);
  await once(server, 'listening');
  return {
    url: `http://${host.includes(':') ? `[${host}]` : host}:${(server.address() as AddressInfo).port}/`,
    close(): void {
      server.close();
      server.closeAllConnections();
    },
  };
}

function createApp({ tokenFile, paceMs, status, isStoring }: ServerOptions): Express {
  const app = express().disable('x-powered-by').disable('etag');
  app.use((_request, response, next) => {
    response.set({ 'Cache-Control': 'no-store', 'X-Content-Type-Options': 'nosniff' });
    next();
  });
  app.use(guard(readSecret('http-token', tokenFile)));
  // About the monitor and not the drives: a slow drive is no reason to restart it.
  app.get('/healthz', (_request, response) => {
    const { health } = status();
    response.status(isStoring() ? 200 : 503).json({ ok: isStoring(), ...health });
  });
  app.get('/metrics', async (_request, response) => {
    const { metricsOf } = await import('../outputs/prometheus.js');
    const registry = metricsOf(status(), paceMs);
    response.set('Content-Type', registry.contentType).end(await registry.metrics());
  });
  app.get('/api/v1/status', (_request, response) => {
    response.json(status());
  });
  app.use((_request, response) => {
    response.status(404).json({ error: 'no such route; try /api/v1/status' });
  });
  app.use(onError);
  return app;
}

const onError: ErrorRequestHandler = (error, _request, response, _next): void => {
  response.status(error instanceof InputError ? 400 : 500).json({ error: messageOf(error) });
};
