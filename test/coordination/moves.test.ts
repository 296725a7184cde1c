// Gateways in this process, on a real etcd.
import { once } from 'node:events';
import { createServer } from 'node:http';
import { describe, expect, test } from 'vitest';
import { WebSocket, WebSocketServer } from 'ws';
import { openssl, tlsIdentity } from '../support/certificates.ts';
import { KEYS, NO_VIOLATIONS, OwnershipChecker, ownerAmong, startMembers } from '../support/cluster.ts';
import { send, startService, until } from '../support/nodes.ts';
import { ETCD, settledOn, startGateways, statusOf, useEtcd } from './gateways.ts';
import { HOOKS, startLoggedServices } from './services.ts';

const etcd = useEtcd();
const THREE = ['g1', 'g2', 'g3'];
const list = (members) => ({ membership: { static: members } });

/** A key that goes from `a` to `b` when `b` joins, and one that stays. */
function keysOn(spec) {
  const owner = ownerAmong(['a', 'b'], spec);
  return { moved: KEYS.find((key) => owner(key) === 'b'), stays: KEYS.find((key) => owner(key) === 'a') };
}

describe.skipIf(!ETCD)('coordinated gateways', () => {
  test('keep one owner a key and fail nothing while members change and every gateway is replaced', async () => {
    const checker = new OwnershipChecker();
    const members = await startMembers(['a', 'b', 'c', 'd'], checker.handlerFor);
    const config = { coordination: etcd(), drain: { timeout: '5s' } };
    const gateways = await startGateways(THREE, { ...config, ...list(members.slice(0, 2)) });
    const drained = [];
    const addresses = () => gateways.map(({ address }) => address);
    await checker.underLoad(addresses, async () => {
      for (const [step, size] of [4, 1, 3].entries()) {
        const next = members.slice(0, size);
        for (const gateway of gateways.toReversed()) {
          gateway.reconfigure(list(next));
          await checker.moreAnswers();
        }
        gateways.push(...(await startGateways([`new${step}`], { ...config, ...list(next) })));
        const leader = gateways.shift();
        expect(statusOf(leader).leader).toBe(THREE[step]);
        leader.drain();
        drained.push(leader.drained);
        await until(() => expect(statusOf(gateways[0]).leader).toBe(statusOf(gateways[0]).name));
        await settledOn(gateways, ['a', 'b', 'c', 'd'].slice(0, size));
      }
      await Promise.all(drained);
    });
    expect(checker.violations()).toEqual(NO_VIOLATIONS);
    await until(() => expect(statusOf(gateways[0]).gateways.map(({ name }) => name)).toEqual(['new0', 'new1', 'new2']));
  });

  test('hold a moved key for a request that is open through another gateway, and hold no other key', async () => {
    const services = await startLoggedServices(['a', 'b']);
    const gateways = await startGateways(THREE, { coordination: etcd(), ...list(services.members.slice(0, 1)) });
    const [g1, g2, g3] = gateways;
    const { moved, stays } = keysOn();
    const epochOf = async (gateway, key) => Number((await send(gateway.address, { key })).json().epoch);
    const before = await epochOf(g1, moved);
    const open = send(g2.address, { key: moved, path: '/hold' });
    await until(() => expect(services.held).toHaveLength(1));

    g1.reconfigure(list(services.members));
    for (const gateway of gateways) {
      await until(() => expect(statusOf(gateway).waitingFor).toEqual([{ name: 'g2', reason: 'requests' }]));
    }
    const waiting = epochOf(g3, moved);
    for (const gateway of gateways) expect(await epochOf(gateway, stays)).toBe(before);
    expect(services.log.filter(({ name }) => name === 'b')).toEqual([]);

    services.release();
    expect((await open).status).toBe(200);
    const after = await waiting;
    expect(after).toBeGreaterThan(before);
    const [newcomer] = await startGateways(['g4'], {
      coordination: g1.control.config.coordination,
      ...list(services.members),
    });
    expect([await epochOf(newcomer, moved), await epochOf(newcomer, stays)]).toEqual([after, before]);
    const forged = await send(g1.address, { key: stays, headers: { 'x-ringhop-epoch': '9007199254740991' } });
    expect(forged.json().epoch).toBe(`${before}`);
  });

  test('end the streams of moved keys on every gateway, and no others', async () => {
    const members = [];
    for (const name of ['a', 'b']) {
      const server = createServer();
      new WebSocketServer({ server });
      members.push({ name, address: await startService(server) });
    }
    const config = { coordination: etcd(), handoff: { streamGrace: '50ms' }, ...list(members.slice(0, 1)) };
    const gateways = await startGateways(THREE, config);
    const open = (key) =>
      Promise.all(
        gateways.map(async ({ address }) => {
          const socket = new WebSocket(`ws://${address}`, { headers: { 'x-key': key } });
          await once(socket, 'open');
          return socket;
        }),
      );
    const [moved, staying] = await Promise.all(Object.values(keysOn()).map(open));
    const closed = Promise.all(moved.map((socket) => once(socket, 'close')));
    gateways[0].reconfigure(list(members));
    expect((await closed).map(([code]) => code)).toEqual([1012, 1012, 1012]);
    await settledOn(gateways, ['a', 'b']);
    expect(staying.map(({ readyState }) => readyState)).toEqual(Array(3).fill(WebSocket.OPEN));
    for (const socket of staying) socket.terminate();
  });

  test("go by the leader's health checks alone", async () => {
    let healthy = true;
    const handlerFor = (name) => (request, response) => {
      response.statusCode = request.url === '/health' && name === 'b' && !healthy ? 503 : 200;
      response.end(name);
    };
    const config = { coordination: etcd(), ...list(await startMembers(['a', 'b'], handlerFor)) };
    const health = { type: 'http', path: '/health', interval: '20ms', fall: 1, rise: 1 };
    const gateways = [
      ...(await startGateways(['g1'], { ...config, health })),
      ...(await startGateways(['g2'], config)),
    ];
    const key = keysOn().moved;
    for (const [state, owner] of [
      [false, 'a'],
      [true, 'b'],
    ]) {
      healthy = state;
      await until(async () => expect((await send(gateways[1].address, { key })).text).toBe(owner));
    }
  });

  test('hand the lead on from a gateway that reaches no member', async () => {
    const handlerFor = (name) => (request, response) =>
      response.writeHead(request.url === '/down' ? 503 : 200).end(name);
    const config = { coordination: etcd(), ...list(await startMembers(['a', 'b'], handlerFor)) };
    const gateways = await startGateways(['g1', 'g2'], config);
    gateways[0].reconfigure({ health: { path: '/down' } });
    await until(() => expect(gateways.map((gateway) => statusOf(gateway).leader)).toEqual(['g2', 'g2']));
    await until(async () => expect((await send(gateways[0].address, { key: keysOn().moved })).text).toBe('b'));
  });

  test('wait for what is open on a ring that a reload has removed from one of them', async () => {
    const services = await startLoggedServices(['a', 'b']);
    const two = { rings: { two: {} }, routes: [{ key: 'header:x-key', ring: 'two' }] };
    const [g1, g2] = await startGateways(['g1', 'g2'], {
      coordination: etcd(),
      ...two,
      ...list(services.members.slice(0, 1)),
    });
    const open = send(g2.address, { key: keysOn().moved, path: '/hold' });
    await until(() => expect(services.held).toHaveLength(1));
    const one = { rings: {}, routes: [{ key: 'header:x-key' }] };
    g2.reconfigure(one);
    g1.reconfigure(list(services.members));
    await until(() => expect(statusOf(g1).waitingFor).toEqual([{ name: 'g2', reason: 'requests' }]));
    services.release();
    await open;
    g1.reconfigure(one);
    await until(() => expect([...g2.control.rings().keys()]).toEqual(['default']));
  });

  test('call hooks in order, for everything at first start, and finish a move whose leader has died', async () => {
    const services = await startLoggedServices(['a', 'b']);
    const rings = { default: { shards: 8 } };
    const config = { coordination: etcd({ ttl: '1s' }), rings, handoff: { hooks: HOOKS } };
    const gateways = await startGateways(THREE, { ...config, ...list(services.members.slice(0, 1)) });
    const { moved: key } = keysOn(rings.default);
    const { shard, epoch } = (await send(gateways[1].address, { key })).json();
    const shards = [0, 1, 2, 3, 4, 5, 6, 7];
    expect(services.hooks()).toEqual([
      { hook: 'acquire', name: 'a', ring: 'default', shards, reason: 'start', epoch: +epoch },
    ]);

    services.holds = ({ hook }) => hook === 'release';
    for (const gateway of gateways) gateway.reconfigure(list(services.members));
    await until(() => expect(statusOf(gateways[2]).waitingFor).toEqual([{ name: 'a', reason: 'release' }]));
    const waiting = send(gateways[2].address, { key });
    await gateways.shift().close();
    services.release();
    const served = (await waiting).json();
    expect(services.historyOf(shard)).toEqual([
      'acquire a',
      'request a',
      'release a',
      'release a',
      'acquire b',
      'request b',
    ]);
    expect(services.hooks().map((hook) => `${hook.epoch}`)).toEqual([epoch, epoch, epoch, served.epoch]);
    expect(statusOf(gateways[0]).leader).toBe('g2');
  });

  test('report a difference, and change the rings only once all have the same', async () => {
    const services = await startLoggedServices(['a', 'b']);
    const gateways = await startGateways(THREE, { coordination: etcd(), ...list(services.members) });
    const [g1, g2, g3] = gateways;
    const shardsOn = () => gateways.map(({ control }) => control.rings().get('default').spec.shards);
    const reported = g3.control.events.next('gatewaysDiffer');
    const rings = { default: { shards: 8 }, more: { ownership: 'preferred' } };
    const routes = [{ path: '/more', key: 'header:x-key', ring: 'more' }, { key: 'header:x-key' }];
    // A ring that only a follower has is there for it at once.
    g2.reconfigure({ rings, routes });
    expect((await send(g2.address, { key: 'k', path: '/more' })).status).toBe(200);
    g1.reconfigure({ rings });
    expect((await reported).gateways).toEqual([
      { name: 'g1', differs: ['rings'] },
      { name: 'g2', differs: ['routes', 'rings'] },
    ]);
    expect(shardsOn()).toEqual([undefined, undefined, undefined]);
    g3.reconfigure({ rings });
    await until(() => expect(shardsOn()).toEqual([8, 8, 8]));
    expect((await send(g3.address, { key: 'k' })).json().shard).toBeLessThan(8);
  });

  test.skipIf(!openssl)(
    'reach each other over TLS whatever their upstream speaks, and report a secret that differs',
    async () => {
      const { cert, key } = tlsIdentity('gateway', 'DNS:example.test').files;
      const config = {
        tls: { cert, key, ca: cert, clientAuth: 'require' },
        upstream: { protocol: 'http2' },
        secret: [],
      };
      const gateways = await startGateways(['g1', 'g2'], {
        ...config,
        coordination: etcd({ ttl: '1s' }),
        ...list(['127.0.0.1:9']),
      });
      const address = statusOf(gateways[0]).gateways[1].address;
      expect(address).toBe(`https://${gateways[1].address.replace('https://', '')}`);
      await until(() => expect(statusOf(gateways[1]).gateways[0].version).toBe(2));
      const unreachable = gateways[0].control.events.next('gatewayUnreachable');
      gateways[1].reconfigure({ secret: 'a secret that the other has not' });
      expect(await unreachable).toMatchObject({
        name: 'g2',
        address,
        reason: expect.stringContaining('the secret is wrong'),
      });
    },
  );
});
