import { describe, expect, it } from 'vitest';
import { AdminServer } from '../../src/admin/server.ts';
import { toKey } from '../../src/ring/key.ts';
import { coordinated, fakeNode, member, startAdmin, troubled } from './fake-node.ts';

const RINGS = { rings: { data: { shards: 16, ownership: 'pinned' }, none: { select: { role: 'none' } } } };

it('is ready between getting its members and draining, and alive throughout', async () => {
  const { get, state } = await startAdmin();
  const probes = async () => [(await get('/healthz')).status, (await get('/readyz')).status];
  state.ready = false;
  expect(await probes()).toEqual([200, 503]);
  state.ready = true;
  expect((await get('/v1/drain')).headers.allow).toBe('POST');
  expect(await probes()).toEqual([200, 200]);
  expect((await get('/v1/drain', { method: 'POST' })).status).toBe(202);
  expect(await probes()).toEqual([200, 503]);
});

it('lists members, and the source’s problem while there is one', async () => {
  const { get, state } = await startAdmin(fakeNode({}, [member('a', { incarnation: 7 })]));
  expect((await get('/v1/members')).json()).toEqual({ members: [member('a')] });
  state.problem = 'members.yaml is gone';
  expect((await get('/v1/members')).json().problem).toBe('members.yaml is gone');
});

describe('coordination', () => {
  it('is given by itself and with the members, and is a 404 where there is none', async () => {
    const { get, state } = await startAdmin(fakeNode({}, []));
    expect((await get('/v1/coordination')).json()).toMatchObject({ status: 404, code: 'no_coordination' });
    const coordination = troubled();
    const { outage } = coordination;
    state.outage = () => outage;
    expect((await get('/v1/members')).json()).toEqual({ members: [], outage });
    state.coordinated = coordination;
    expect((await get('/v1/members')).json()).toEqual({ members: [], coordination, outage });
    expect((await get('/v1/coordination')).json()).toEqual(coordination);
  });

  it('tells anyone why a gateway is not ready, and the store’s problem only with the token', async () => {
    const { get, state } = await startAdmin(fakeNode({ admin: { token: 'a-token-that-only-tests-use' } }));
    const headers = { authorization: `Bearer ${state.config.admin.token}` };
    state.ready = false;
    state.coordinated = coordinated({ serving: false, version: null, problem: 'etcd\x1b\nis down' });
    expect(await get('/readyz')).toMatchObject({ status: 503, text: expect.stringMatching(/^no assignment: .*\n$/) });
    state.coordinated.version = 7;
    expect((await get('/readyz')).text).toMatch(/^not registered: /);
    state.coordinated.outage.mode = 'stopped';
    expect((await get('/readyz', { headers })).text).toMatch(/^fenced: .*\netcd {2}is down\n$/);
  });

  it('names no owner from the rings of a gateway that is fenced', async () => {
    const { get, state } = await startAdmin();
    state.coordinated = coordinated({ serving: false });
    expect((await get('/v1/lookup?key=a')).json()).toMatchObject({ status: 503, code: 'no_assignment' });
  });

  it('unsettles the exclusive rings while keys move', async () => {
    const { get, state } = await startAdmin(fakeNode({ rings: { data: RINGS.rings.data } }));
    const unsettled = async (moving) => {
      state.coordinated = coordinated({ moving });
      return (await get('/status.json')).json().rings.flatMap(({ name, settled }) => (settled ? [] : name));
    };
    expect([await unsettled(false), await unsettled(true)]).toEqual([[], ['default']]);
  });
});

describe('lookup', () => {
  it.each([
    ['Jos%C3%A9', toKey('José')],
    ['a+b%2B%2541', 'a b+%41'],
    ['%FF%FE', '\xff\xfe'],
  ])('reads %s as the proxy would', async (written, key) => {
    const { get, state } = await startAdmin(fakeNode({ rings: { default: { shards: 4096 } } }));
    const ring = state.rings().get('default');
    const { name, address } = ring.lookup(key);
    const text = Buffer.from(key, 'latin1').toString();
    const expected = { key: text, ring: 'default', member: name, address, shard: ring.position(key) };
    expect((await get(`/v1/lookup?key=${written}`)).json()).toEqual(expected);
  });

  it.each([
    ['/v1/lookup', 400, 'missing_key'],
    ['/v1/lookup?key=', 400, 'missing_key'],
    ['/v1/lookup?key=a&ring=constructor', 404, 'no_ring'],
    ['/v1/lookup?ring=none&key=a', 503, 'no_members'],
    ['/v1/shards?ring=dta', 404, 'no_ring'],
    ['//', 404, 'not_found'],
  ])('answers %s with %i %s', async (path, status, code) => {
    const reply = await (await startAdmin(fakeNode(RINGS))).get(path);
    expect([reply.status, reply.json().code]).toEqual([status, code]);
  });
});

it('gives the shards of a pinned ring from the ring, and of an exclusive one only once they are held', async () => {
  const { get, state } = await startAdmin(fakeNode(RINGS));
  const ringOf = async (name) => (await get(`/v1/shards?ring=${name}`)).json().rings[0];
  const { held, owners } = await ringOf('data');
  expect(owners).toEqual(Array.from({ length: 16 }, (_, shard) => state.rings().get('data').ownerAt(shard).name));
  expect(held.shards).toEqual([...owners.keys()].filter((shard) => owners[shard] === 'a'));
  expect((await ringOf('default')).held).toEqual({ ranges: [] });
  const holding = { ring: 'default', settled: false, held: { ranges: [[1, 5]] }, acquiring: { ranges: [[6, 9]] } };
  state.held.set('default', holding);
  expect(await ringOf('default')).toMatchObject({ ...holding, ownership: 'exclusive' });
});

it('lists hot keys as text, with their owners', async () => {
  const { get, state } = await startAdmin();
  state.plane.hotKeys.push({ key: toKey('José'), count: 9 });
  const owners = { default: state.rings().get('default').lookup(toKey('José')).name };
  expect((await get('/v1/hot-keys')).json()).toEqual({ keys: [{ key: 'José', count: 9, owners }] });
});

it('says which peers agree', async () => {
  const { get, state } = await startAdmin();
  const { checksum } = state.rings().get('default');
  state.peers = [{ default: checksum }, { default: 'another' }, undefined].map((checksums) => ({ checksums }));
  expect((await get('/v1/peers')).json().peers.map(({ agrees }) => agrees)).toEqual([true, false, null]);
});

it('logs a failure of its own, and goes on', async () => {
  const { get, state } = await startAdmin();
  state.traffic = () => Promise.reject(new Error('a worker hangs'));
  expect([(await get('/metrics')).status, (await get('/healthz')).status]).toEqual([500, 200]);
  expect(state.plane.lines()).toMatchObject([{ err: { message: 'a worker hangs' } }]);
});

it('rejects with Node’s error when the port is taken', async () => {
  const { address, state } = await startAdmin();
  const second = new AdminServer(state, state.plane.log);
  await expect(second.listen(address)).rejects.toMatchObject({ code: 'EADDRINUSE' });
  await second.close();
});
