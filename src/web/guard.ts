import { createHash, timingSafeEqual } from 'node:crypto';
import type { RequestHandler } from 'express';
import { isLoopback } from '../config/values.js';

function digest(text: string): Buffer {
  return createHash('sha256').update(text).digest();
}

/** A bearer token, or the password of basic authentication, which a browser can ask for. */
function offeredToken(authorization = ''): string {
  const [, scheme = '', value = ''] = /^(\w+) (.*)$/.exec(authorization) ?? [];
  return /^basic$/i.test(scheme)
    ? Buffer.from(value, 'base64')
        .toString()
        .replace(/^[^:]*:/, '')
    : value;
}

/**
 * With a token, every request must include it. Without one, the Host header must be a loopback name, which defeats DNS
 * rebinding.
 */
export function guard(token: string | undefined): RequestHandler {
  return (request, response, next) => {
    if (token === undefined && !isLoopback(request.hostname ?? '')) {
      response.status(403).json({ error: 'the Host header must name this machine by a loopback address' });
    } else if (
      token !== undefined &&
      !timingSafeEqual(digest(offeredToken(request.headers.authorization)), digest(token))
    ) {
      response.status(401).set('WWW-Authenticate', 'Basic realm="ssdwatch"').json({ error: 'a token is needed' });
    } else {
      next();
    }
  };
}
