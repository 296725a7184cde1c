import { describe, expect, test } from 'vitest';
import { openssl, tlsIdentity } from '../../support/certificates.ts';
import { freeAddress, startNode, startService } from '../../support/nodes.ts';
import { dial, head, keepWriting, lines, scriptedService, soon, statuses, untilStalled } from '../wire.ts';

const UPGRADE = ['Connection: Upgrade', 'Upgrade: chat'];

const gateway = (address, config) => startNode({ membership: { static: [{ name: 'owner', address }] }, ...config });

describe('a server', () => {
  test('stops reading a chunked body that came with the first head, while nobody takes it', async () => {
    const node = await gateway(await freeAddress(), { forward: { retry: { schedule: ['1m'] } } });
    const start = `${head('POST /', 'Transfer-Encoding: chunked')}40000000\r\n${'x'.repeat(70_000)}`;
    const written = keepWriting(dial(node.address, start).socket, 2 ** 26);
    await untilStalled(() => written.bytes);
    expect(written.bytes).toBeLessThan(2 ** 25);
  });

  test('stops reading a body that waits its turn behind another large one', async () => {
    const held = [];
    const node = await gateway(await startService((_, response) => held.push(response)));
    const client = dial(node.address, head('GET /'));
    await soon(() => expect(held).toHaveLength(1));
    // One read ends the first body, which resumes the socket, and overfills the second, which pauses it.
    const size = 20_000;
    const first = head('POST /1', `Content-Length: ${size}`) + 'x'.repeat(size);
    client.write(first + head('POST /2', `Content-Length: ${2 ** 30}`) + 'x'.repeat(size));
    const written = keepWriting(client.socket, 2 ** 26);
    await untilStalled(() => written.bytes);
    expect(written.bytes).toBeLessThan(2 ** 25);
  });
});

test.skipIf(!openssl).each([
  ['an upgrade', head('GET /', ...UPGRADE), 101],
  ['a malformed request', 'nonsense\r\n\r\n', 400],
])('%s is answered although the answer before it is still being written over TLS', async (_, second, status) => {
  const { pem, files } = tlsIdentity('node');
  const service = await scriptedService(() => `${lines('HTTP/1.1 101 Switching Protocols', ...UPGRADE)}hello`);
  const node = await gateway(service, { tls: files });
  // A request without a key is answered at once, as if the client had been quicker than the write's callback.
  const client = dial(node.address, lines('HEAD / HTTP/1.1', 'Host: a') + second, { ca: pem });
  await Promise.race([client.sees('hello'), client.closed]);
  expect(statuses(client.text)).toEqual([400, status]);
});
