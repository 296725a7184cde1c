import { describe, expect, test } from 'vitest';
import { OutageMode } from '../../src/outage/outage-mode.ts';
import { FakeClock } from '../support/fake-clock.ts';
import { MemoryNetworks } from './memory-network.ts';

const TTL = 5000;
const MAX_OUTAGE = 45_000;

const peer = (id, more) => ({
  ...{ id, name: id, address: id, ttl: TTL, maxOutage: MAX_OUTAGE, lease: '1', leased: true, knowsUs: true },
  ...more,
});

/** Nodes that know each other, and have just renewed their leases. */
function cluster(ids = ['a', 'b'], { maxOutage = MAX_OUTAGE } = {}) {
  const clock = new FakeClock();
  const networks = new MemoryNetworks();
  const nodes = {};
  for (const id of ids) {
    const node = new OutageMode({
      ...{ clock, ttl: TTL, maxOutage, network: networks.of(id) },
      view: () => node.view,
      isCurrent: (view) => view === node.view,
      onValidUntil: (time) => node.validUntils.push(time),
      changed() {},
    });
    const renew = () => node.renewed(clock.now(), clock.now() + 0.9 * TTL);
    const names = () => node.removable().map(({ name }) => name);
    nodes[id] = Object.assign(node, { view: 'v1', validUntils: [], renew, names });
    node.setPeers(
      ids.flatMap((other) => (other === id ? [] : peer(other))),
      true,
    );
    renew();
  }
  /** Lets time pass, while these nodes have the store. */
  const pass = async (ms, ...renewing) => {
    for (let left = ms; left > 0; left -= 500) {
      await clock.advanceAsync(Math.min(left, 500));
      for (const node of renewing) node.renew();
    }
  };
  return { ...nodes, clock, networks, pass };
}

describe('a node without the store', () => {
  test('asks nobody while its lease is renewed', async () => {
    const { a, b, networks, pass } = cluster();
    await pass(2 * TTL, a, b);
    expect([networks.sent, a.status]).toEqual([[], { mode: 'off', timeLeft: null, missing: [] }]);
  });

  test('serves on promises until maxOutage has passed, and on its lease again after that', async () => {
    const { a, pass } = cluster();
    await pass(MAX_OUTAGE - 1000);
    expect(a.status).toEqual({ mode: 'serving', timeLeft: 1000, missing: [] });
    await pass(1000);
    expect([a.status.mode, a.validUntils.at(-1)]).toEqual(['stopped', MAX_OUTAGE]);
    expect(a.validUntils).toEqual(a.validUntils.toSorted((x, y) => x - y));
    a.renew();
    expect([a.status.mode, a.isValid]).toEqual(['off', true]);
  });

  test.each(['silent', 'ended'])('needs every peer, and names one that is %s', async (how) => {
    const { a, networks, pass } = cluster(['a', 'b', 'c']);
    networks[how].add('c');
    await pass(TTL);
    expect(a.status).toMatchObject({ mode: 'stopped', missing: ['c'] });
    networks[how].clear();
    await pass(1000);
    expect(a.status).toMatchObject({ mode: 'serving', missing: [] });
  });

  test('counts a promise from when it asked, however late the answer is', async () => {
    const { a, clock } = cluster();
    // Without a turn of the event loop the answers stay under way.
    clock.advance(4000);
    await clock.advanceAsync(0);
    expect(a.validUntils).toEqual([0.9 * TTL, 1501 + 0.9 * TTL]);
  });

  test('stops with its lease if it may not ask, or maxOutage is 0', async () => {
    const [barred, without] = [cluster(), cluster(['a', 'b'], { maxOutage: 0 })];
    barred.a.setPeers([peer('b')], false);
    for (const { a, pass } of [barred, without]) {
      await pass(TTL);
      expect([a.status.mode, a.validUntils]).toEqual(['stopped', [0.9 * TTL]]);
    }
  });

  test('is refused by a peer that has the store once it is behind, and then stays stopped', async () => {
    const { a, b, pass } = cluster();
    await pass(2 * TTL, b);
    expect(a.status.mode).toBe('serving');
    b.view = 'v2';
    await pass(TTL, b);
    expect(a.status).toMatchObject({ mode: 'stopped', missing: ['b'] });
    b.view = 'v1';
    await pass(TTL, b);
    expect(a.status.mode).toBe('stopped');
  });

  test('needs no promise of a peer that resigned, even before the outage', async () => {
    const { a, b, networks, pass } = cluster();
    await b.resign();
    networks.ended.add('b');
    await pass(2 * TTL);
    expect(a.status.mode).toBe('serving');
    b.setPeers([peer('a', { leased: false })], true);
    networks.ended.add('a');
    a.close();
    await pass(2 * TTL);
    expect(b.names()).toEqual([]);
  });
});

describe('a peer whose lease is gone', () => {
  test('is removable at once if it has known this node for a ttl and has no promise', async () => {
    const { a, b, pass } = cluster();
    await pass(TTL - 500, a, b);
    a.setPeers([peer('b', { leased: false })], true);
    expect(a.names()).toEqual([]);
    await pass(500, a, b);
    expect(a.names()).toEqual(['b']);
  });

  test('is removable only after it has stopped, when the last promise to it has run out', async () => {
    const { a, b, networks, pass } = cluster();
    await pass(2 * TTL, a);
    a.setPeers([peer('b', { leased: false })], true);
    networks.silent.add('a');
    while (b.isValid) {
      expect(a.names()).toEqual([]);
      await pass(100, a);
    }
    await pass(0.1 * TTL, a);
    expect(a.names()).toEqual(['b']);
  });

  test('and may not know this node is removable once it is gone, or its maxOutage has passed', async () => {
    const { a, networks, pass } = cluster(['a']);
    a.setPeers(
      ['b', 'c'].map((id) => peer(id, { leased: false, knowsUs: false })),
      true,
    );
    expect(a.outageEndOf('b')).toBe(MAX_OUTAGE / 0.9);
    await pass(2 * TTL, a);
    expect(a.names()).toEqual([]);
    networks.ended.add('c');
    await pass(MAX_OUTAGE / 0.9 - 2 * TTL - 1, a);
    expect(a.names()).toEqual(['c']);
    await pass(1, a);
    expect(a.names()).toEqual(['b', 'c']);
  });

  test('gets no promise and no resignation after a removal was tried, until it has another lease', async () => {
    const { a, b, networks, pass } = cluster();
    a.willRemove(peer('b'));
    await a.resign();
    await pass(TTL);
    expect(networks.sent.filter(({ type }) => type === 'resign')).toEqual([]);
    expect(b.status).toMatchObject({ mode: 'stopped', missing: ['a'] });
    a.setPeers([peer('b', { lease: '2' })], true);
    await pass(1000);
    expect(b.status.mode).toBe('serving');
  });

  test('is removable again once a full table of earlier removals has aged', async () => {
    const { a, networks, pass } = cluster(['a']);
    for (let n = 0; n < 20_000; n++) a.willRemove(peer(`old ${n}`, { maxOutage: 0.9 * TTL }));
    networks.ended.add('b');
    a.setPeers([peer('b', { leased: false })], true);
    await pass(0.75 * TTL, a);
    expect(a.names()).toEqual([]);
    await pass(0.25 * TTL, a);
    expect(a.names()).toEqual(['b']);
  });

  test('and whose port refuses is given half a ttl for a new lease, as it may be draining', async () => {
    const { a, networks, pass } = cluster(['a']);
    networks.ended.add('b');
    a.setPeers([peer('b', { leased: false })], true);
    await pass(0.4 * TTL, a);
    expect(a.names()).toEqual([]);
    await pass(0.1 * TTL, a);
    expect(a.names()).toEqual(['b']);
  });
});

test('a malformed ask is refused, and a message of an unknown type changes nothing', async () => {
  const stranger = cluster().networks.of('x');
  const say = (fields) => stranger.call({ id: 'a' }, 'promise', fields);
  for (const fields of [{ ttl: 0, view: 'v1' }, { ttl: '1', view: 'v1' }, { ttl: 1 }]) {
    await expect(say({ type: 'ask', ...fields })).rejects.toThrow('the ask is malformed');
  }
  expect(await say({ type: 'later' })).toEqual({ fields: {} });
});

test('closing leaves no timer', async () => {
  const { a, b, clock, pass } = cluster();
  a.setPeers([peer('b', { leased: false })], true);
  await pass(TTL);
  a.close();
  b.close();
  expect(clock.pending).toBe(0);
});
