import { Agent } from 'node:http';
import { Agent as TlsAgent } from 'node:https';
import { BlockList, isIP } from 'node:net';
import { isLoopback } from '../config/values.js';
import { InputError } from '../model/errors.js';
import { trustedContext } from './trust.js';

type Environment = Record<string, string | undefined>;

/** The proxy that the environment names for this address, read as curl and Go read it. */
export function proxyFor(url: URL, env: Environment = process.env): URL | undefined {
  const variable = (name: string): string => (env[name] || env[name.toUpperCase()] || '').trim();
  const name = url.protocol === 'https:' ? 'https_proxy' : 'http_proxy';
  const host = url.hostname.replace(/^\[|\]$|\.$/g, '');
  const port = url.port || (url.protocol === 'https:' ? '443' : '80');
  const exceptions =
    variable('no_proxy')
      .toLowerCase()
      .match(/[^\s,]+/g) ?? [];
  const proxy = variable(name);
  if (!proxy || isLoopback(host) || exceptions.some((exception) => covers(exception, host, port))) return undefined;
  const address = proxy.includes('://') ? proxy : `http://${proxy}`;
  // The value is left out of the message, since it may hold a password.
  if (!/^https?:/i.test(address) || !URL.canParse(address))
    throw new InputError(`${name.toUpperCase()} must be an http:// or https:// address`);
  return new URL(address);
}

/**
 * Whether a `no_proxy` entry covers the host. An entry is `*`, a domain with its subdomains, an address or a network,
 * and may end in a port.
 */
function covers(exception: string, host: string, port: string): boolean {
  const [, name = exception, onlyPort = port] = /^(\[.*\]|[^:]*):(\d+)$/.exec(exception) ?? [];
  const [address = '', bits] = name.replace(/[[\]]/g, '').split('/');
  if (onlyPort !== port) return false;
  if (!isIP(address)) return name === '*' || `.${host}`.endsWith(name.replace(/^\*?\.?/, '.'));
  const [family, allBits] = isIP(address) === 4 ? (['ipv4', 32] as const) : (['ipv6', 128] as const);
  if (isIP(host) !== isIP(address) || !/^\d*$/.test(bits ?? '')) return false;
  const network = new BlockList();
  network.addSubnet(address, Math.min(allBits, Number(bits || allBits)), family);
  return network.check(host, family);
}

/**
 * An agent for one request to `url`, with the proxy, if any, and the trusted certificates. Aborting `signal` closes the
 * connection to the proxy.
 */
export async function agentFor(url: URL, signal: AbortSignal, caFile?: string): Promise<Agent> {
  const proxy = proxyFor(url);
  const tls = url.protocol === 'https:' ? { secureContext: trustedContext(caFile) } : undefined;
  if (!proxy) return tls ? new TlsAgent(tls) : new Agent();
  const toProxy = { signal, ...(proxy.protocol === 'https:' && { secureContext: trustedContext() }) };
  if (!tls) return new (await import('http-proxy-agent')).HttpProxyAgent(proxy, toProxy);
  const agent = new (await import('https-proxy-agent')).HttpsProxyAgent(proxy, toProxy);
  Object.assign(agent.options, tls);
  // A refused CONNECT becomes an error that names the proxy. Otherwise it would look like the server's own reply.
  agent.on('proxyConnect', ({ statusCode, statusText }, request) => {
    if (statusCode !== 200) request.destroy(new Error(`the proxy ${proxy.host} answered ${statusCode} ${statusText}`));
  });
  return agent;
}
