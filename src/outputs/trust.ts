import { existsSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { createSecureContext, rootCertificates, type SecureContext } from 'node:tls';
import { causeOf, InputError } from '../model/errors.js';

/** Where Debian, Red Hat, SUSE and Alpine keep the certificates that the system trusts. */
const SYSTEM_BUNDLES = [
  '/etc/ssl/certs/ca-certificates.crt',
  '/etc/pki/tls/certs/ca-bundle.crt',
  '/etc/ssl/ca-bundle.pem',
  '/etc/ssl/cert.pem',
];
const CERTIFICATE = /-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----/g;

/** Parsing a few hundred certificates takes longer than a request, so that is done only when a file changes. */
const contexts = new Map<string | undefined, { stamp: string; context: SecureContext }>();

function systemFiles(): string[] {
  const { SSL_CERT_FILE: file, SSL_CERT_DIR: dirs = '', NODE_EXTRA_CA_CERTS: extra } = process.env;
  const inDirs = dirs
    .split(':')
    .flatMap((dir) => (dir && existsSync(dir) ? readdirSync(dir).map((name) => join(dir, name)) : []));
  return [file || SYSTEM_BUNDLES.find((bundle) => existsSync(bundle)), extra, ...inDirs].flatMap((path) =>
    path && statSync(path, { throwIfNoEntry: false })?.isFile() ? path : [],
  );
}

/** Trusts `caFile` alone; or, without one, the system's certificates as well as those that come with Node. */
export function trustedContext(caFile?: string): SecureContext {
  try {
    const files = caFile ? [caFile] : systemFiles();
    const stamp = files.map((file) => `${file} ${statSync(file).ctimeMs}`).join();
    const known = contexts.get(caFile);
    if (known?.stamp === stamp) return known.context;
    const found = files.flatMap((file) => readFileSync(file, 'latin1').match(CERTIFICATE) ?? []);
    if (caFile && found.length === 0) throw new Error('it holds no certificate in PEM form');
    const context = createSecureContext({ ca: caFile ? found : [...found, ...rootCertificates] });
    contexts.set(caFile, { stamp, context });
    return context;
  } catch (error) {
    throw new InputError(`cannot use ${caFile ?? "the system's certificates"}: ${causeOf(error)}`);
  }
}
