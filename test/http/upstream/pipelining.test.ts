import { expect, test } from 'vitest';
import { forwarderTo, ok, rawServer, until } from './harness.ts';

const targetOf = (head) => head.split(' ')[1];
const textsOf = async (replies) => (await Promise.all(replies.map(({ done }) => done))).map(({ text }) => text);

/** Sends `/0`, `/1`, … to a server whose first connection the test answers by hand. Later ones echo the target. */
async function pipeline(count, requestOf = () => ({})) {
  const heads = [];
  const server = await rawServer((socket, head) => {
    heads.push(head);
    if (socket !== server.sockets[0]) socket.write(ok(targetOf(head)));
  });
  const made = forwarderTo(server.address);
  const replies = Array.from({ length: count }, (_, i) =>
    made.send({ target: `/${i}`, pipelining: 4, ...requestOf(i) }),
  );
  await until(() => heads.length === count);
  return { ...made, server, replies, first: server.sockets[0] };
}

test('requests fill one connection to its depth, in one write, before the next', async () => {
  const { server, first, replies } = await pipeline(6);
  first.write(['/0', '/1', '/2', '/3'].map(ok).join(''));
  expect(await textsOf(replies)).toEqual(['/0', '/1', '/2', '/3', '/4', '/5']);
  expect([server.sockets.length, server.reads.length]).toEqual([2, 2]);
});

test.each([
  ['a POST', { method: 'POST' }],
  ['a body', { method: 'PUT', body: '' }],
  ['an upgrade', { traits: { upgrade: 'chat' } }],
  ['another route', { pipelining: undefined }],
])('%s never joins a pipeline', async (_, request) => {
  const { replies } = await pipeline(2, (i) => (i === 1 ? request : {}));
  expect((await replies[1].done).text).toBe('/1');
});

test.each([0, 1])('cancelling request %i costs the others nothing', async (gone) => {
  const { server, first, replies } = await pipeline(3);
  replies[gone].handle.cancel();
  first.write(['/0', '/1', '/2'].map(ok).join(''));
  expect(await textsOf(replies)).toEqual(['/0', '/1', '/2'].with(gone, ''));
  expect(server.sockets).toHaveLength(1);
});

test.each([
  ['is long', `HTTP/1.1 200 OK\r\nContent-Length: 9999999\r\n\r\n${'x'.repeat(300_000)}`],
  ['never comes', ''],
])('when an unwanted response %s, those behind it move to a new connection', async (_, response) => {
  const { first, replies, faults } = await pipeline(3);
  replies[0].handle.cancel();
  first.write(response);
  expect(await textsOf(replies)).toEqual(['', '/1', '/2']);
  expect(faults).toEqual([]);
});

test('a member that closes after one response has the rest sent again', async () => {
  const { first, replies } = await pipeline(3);
  first.end('HTTP/1.1 200 OK\r\nConnection: close\r\nContent-Length: 2\r\n\r\n/0');
  expect(await textsOf(replies)).toEqual(['/0', '/1', '/2']);
});

test('a broken response fails its own request alone', async () => {
  const { first, replies, faults } = await pipeline(3);
  first.end('HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\npart');
  expect(await textsOf(replies)).toEqual(['part', '/1', '/2']);
  expect(faults).toEqual(['reset']);
});

test('a reader that is full does not hold up those behind a short response', async () => {
  const { first, replies } = await pipeline(2, (i) => (i === 0 ? { sink: { onData: () => false } } : {}));
  first.write(`HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n1\r\nx\r\n0\r\n\r\n${ok('/1')}`);
  expect((await replies[1].done).text).toBe('/1');
});

test('nothing new is put behind a response that is still streaming', async () => {
  const { first, replies, ask } = await pipeline(1);
  first.write('HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\npart');
  await until(() => replies[0].text);
  expect((await ask({ target: '/next', pipelining: 4 })).text).toBe('/next');
});
