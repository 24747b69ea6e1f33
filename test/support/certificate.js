import { run } from '../lab/lab.js';
import { scratch } from './scratch.js';

/** A self-signed certificate for loopback, by address and by the name `ssdwatch.test`. */
export function certificate() {
  const [certFile, keyFile] = ['cert.pem', 'key.pem'].map((name) => `${scratch()}/${name}`);
  const request = 'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -subj /CN=test -addext';
  run(
    'openssl',
    ...request.split(' '),
    'subjectAltName=IP:127.0.0.1,DNS:ssdwatch.test',
    '-out',
    certFile,
    '-keyout',
    keyFile,
  );
  return { certFile, keyFile };
}
