import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { IdleLimit } from '../../../src/http/upstream/idle-limit.ts';
import { forwarderTo, ok, rawServer, until } from './harness.ts';

describe('a connection is reused', () => {
  /** The longest idle time, in steps of 50 ms, for a POST and for a GET. */
  function longest(learn) {
    const limit = new IdleLimit();
    learn(limit);
    const times = Array.from({ length: 101 }, (_, i) => i * 50);
    return [false, true].map((idempotent) => times.findLast((time) => limit.allows(time, idempotent)));
  }

  test.each([
    ['by a POST short of 2 s, before anything is known', () => {}, [950, 5000]],
    ['well short of a close that was seen', (limit) => limit.noteClosed(600), [250, 250]],
    ['short of 2 s by a server that notices it a second late', (limit) => limit.noteClosed(3000), [1450, 1450]],
    ['nearly up to our own timeout, once one has outlived that', (limit) => limit.noteOutlived(4000), [3550, 5000]],
    ['as before, after a restart', (limit) => [limit.noteClosed(5), limit.noteOutlived(4000)], [3550, 5000]],
    ['for longer, as others stay open', (limit) => [limit.noteClosed(5), limit.noteOpen(800)], [350, 350]],
    ['for less, when the limit is lowered', (limit) => [limit.noteOutlived(4000), limit.noteClosed(1000)], [450, 450]],
  ])('%s', (_, learn, expected) => expect(longest(learn)).toEqual(expected));
});

describe('a member that closes idle connections without a hint', () => {
  const LIMIT = 200;

  /** A request on a connection that is past the limit meets the close, as if the two had crossed on the way. */
  async function startMember({ closesUnasked }) {
    const server = await rawServer((socket) => {
      clearTimeout(socket.timer);
      if (performance.now() - socket.idleSince > LIMIT) return socket.resetAndDestroy();
      socket.idleSince = performance.now();
      socket.write(ok());
      if (closesUnasked(server.sockets.indexOf(socket))) socket.timer = setTimeout(() => socket.end(), LIMIT);
    });
    return server;
  }

  async function postAfterPauses(ask, count) {
    const outcomes = [];
    for (let i = 0; i < count; i++) {
      const { status, error } = await ask({ body: '' });
      outcomes.push(status ?? error.code);
      // The connection is idle for longer than the member allows.
      await sleep(LIMIT + 20);
    }
    return outcomes;
  }

  test.each([0, 1])('fails no POST once one close has been seen, with `connections` %i', async (connections) => {
    const server = await startMember({ closesUnasked: (index) => index === 0 });
    const { ask } = forwarderTo(server.address, { connections });
    await ask();
    await until(() => server.open() === 0);
    expect(await postAfterPauses(ask, 2)).toEqual([200, 200]);
    expect(server.sockets).toHaveLength(3);
    await until(() => server.open() === (connections || 2));
  });

  test('also teaches its limit by a request that meets the close', async () => {
    const server = await startMember({ closesUnasked: () => false });
    const { ask } = forwarderTo(server.address);
    expect(await postAfterPauses(ask, 4)).toEqual([200, 'failed_after_send', 200, 200]);
  });
});

test('connections are reused again soon after a restart has closed them young', async () => {
  const server = await rawServer((socket) => socket.write(ok()));
  const { ask } = forwarderTo(server.address);
  await ask();
  // After `end` the socket closes only once the pool has closed its side, and so has seen the close.
  server.sockets[0].end();
  await until(() => server.open() === 0);
  // The pauses are the idle times that the pool learns from.
  for (let i = 0; i < 60; i++) expect((await sleep(5).then(() => ask({ body: '' }))).status).toBe(200);
  expect(server.sockets.length).toBeLessThan(15);
});
