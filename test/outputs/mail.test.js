import { stringify } from 'smol-toml';
import { describe, expect, onTestFinished, test } from 'vitest';
import { parseSettings } from '../../dist/config/load.js';
import { sendTrial } from '../../dist/outputs/alerts/alerter.js';
import { destinationsOf } from '../../dist/outputs/alerts/destinations.js';
import { sendOrShorten } from '../../dist/outputs/alerts/refusal.js';
import { certificate } from '../support/certificate.js';
import { freePort, ROOT, start, until } from '../support/cli.js';
import { slowFile } from '../support/findings.js';
import { lacks } from '../support/needs.js';
import { scratchFile } from '../support/scratch.js';

const { signal } = new AbortController();

async function mailServer(security) {
  const [port, { certFile, keyFile }] = [await freePort(), certificate()];
  const server = start('/usr/bin/python3', [`${ROOT}test/support/smtp-server.py`, port, security, certFile, keyFile]);
  onTestFinished(() => server.stop());
  await until('the mail server', () => server.output.stderr.includes('ready'));
  const login = security === 'none' ? {} : { username: 'u', password_file: scratchFile('right\n') };
  const usual = { host: '127.0.0.1', port, from: 'ssdwatch <w@example.org>', security, ca_file: certFile, ...login };
  const destination = (smtp = {}, email = ['a@example.org']) =>
    destinationsOf(parseSettings(stringify({ alert: [{ email }], smtp: { ...usual, ...smtp } })))[0];
  return {
    destination,
    trial: async (...how) => (await sendTrial(destination(...how), 0, signal)).error,
    firstMail: () => until('a mail', () => JSON.parse(server.output.stdout.split('\n')[0])),
  };
}

describe.skipIf(lacks('openssl', '/usr/lib/python3/dist-packages/aiosmtpd'))('mail, to a real server', () => {
  test.each(['starttls', 'tls', 'none'])('arrives with %s, and a name stays text', async (security) => {
    const server = await mailServer(security);
    await server
      .destination()
      .send({ event: 'raised', findings: [slowFile('/<b>\n.', { drive: 'é\r\nBcc: x@y' })] }, signal);
    expect(await server.firstMail()).toEqual({
      to: ['a@example.org'],
      subject: 'ssdwatch: Not urgent: slow reads on store-7, drive é\\x0d\\x0aBcc: x@y',
      text: expect.stringContaining('/<b>\\x0a. reads 3 times slower'),
    });
  });

  test('each kind of refusal is named, and only one of the content is final', async () => {
    const { trial, destination } = await mailServer('starttls');
    expect(await trial({ password_file: scratchFile('wrong') })).toMatch(/^Invalid login: 535/);
    expect(await trial({ ca_file: undefined })).toContain('self-signed');
    expect(await trial({}, ['nobody@example.org'])).toMatch(/^Can't send mail.*550 no such user/);
    expect(await trial({}, ['a@example.org', 'nobody@example.org'])).toBe(
      'the server refused the address nobody@example.org',
    );
    const spam = { event: 'raised', findings: [slowFile('/a', { host: 'refuse-me' })] };
    await expect(destination().send(spam, signal)).rejects.toMatchObject({
      status: 400,
      message: expect.stringContaining('spam'),
    });
    await expect(sendOrShorten(destination(), spam, signal)).rejects.toMatchObject({ blames: 'message' });
    expect(await trial({ from: 'unverified@example.org' })).toMatch(/not verified.*check the settings/);
  });

  test('a server that offers no TLS gets nothing', async () => {
    expect(await (await mailServer('none')).trial({ security: 'starttls' })).toContain('STARTTLS');
  });
});
