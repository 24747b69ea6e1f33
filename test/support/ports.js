import { once } from 'node:events';
import { createServer } from 'node:net';

/** Below the kernel's ephemeral ports, one of which any connection may take while a server is down. */
const PORTS = { from: 20_000, to: 32_768 };

async function listen(...address) {
  const server = createServer().listen(...address);
  return once(server, 'listening').then(
    () => server,
    () => undefined,
  );
}

/** A loopback port that no other test gets while this process lives, however often its server restarts. */
export async function freePort() {
  for (let port = PORTS.from; port < PORTS.to; port++) {
    // An abstract socket serves as a lock that even a killed process gives back.
    const claim = await listen(`\0ssdwatch-test-port-${port}`);
    const trial = claim?.unref() && (await listen(port, '127.0.0.1'));
    if (!trial) continue;
    await new Promise((resolve) => trial.close(resolve));
    return port;
  }
  throw new Error('no port is free');
}
