import { createServer } from 'node:http';
import { describe, expect, test } from 'vitest';
import { SessionTags } from '../../src/routing/session-tags.ts';
import { pair, plain } from '../library/members.ts';
import { FOUR, MOVING, ownerOfFour, ownerOfThree, SET_UPS } from '../ownership/linger/set-ups.ts';
import { KEYS, keyOwnedBy } from '../support/cluster.ts';
import { SECRET, send, startNode, startService, until } from '../support/nodes.ts';
import { echoOf, openSocket, startEchoSockets } from './websocket.ts';

const BY_HEADER = { secret: SECRET, routes: [{ session: 'header:X-Session' }] };
const NEW_SECRET = 'the secret that takes its place';

/** Each makes an id for a request without one, and answers 404 for an id that is not its own. */
async function startServices() {
  const startOne = async (name) => {
    const ids = new Set();
    const server = createServer(({ headers }, response) => {
      const given = headers['x-session'];
      const id = given ?? `${name}-${ids.size}`;
      if (given === undefined) ids.add(id);
      response.writeHead(ids.has(id) ? 200 : 404, ids.has(id) ? { 'X-Session': id } : {}).end(`${name} ${given}`);
    });
    return { name, ...(await startEchoSockets({ server })) };
  };
  const services = await Promise.all(FOUR.map(startOne));
  return { services, members: services.map(({ name, address }) => ({ name, address })) };
}

const begin = async (address, options) => {
  const { headers, owner } = await send(address, options);
  return { id: headers['x-session'], owner };
};
const resume = (address, id, options) => send(address, { headers: { 'x-session': id }, ...options });

describe.each(['a gateway', 'a gateway with workers', 'sidecars', 'a gateway before sidecars'])('with %s', (setUp) => {
  test('a session stays with its member through every node, whatever its key and the list, until that is gone', async () => {
    const { services, members } = await startServices();
    const routes = [{ session: 'header:X-Session', key: 'header:x-key' }];
    const cluster = await SET_UPS[setUp](members, { secret: SECRET, routes, handoff: { streamGrace: 0 } });
    const key = MOVING.find((each) => ownerOfThree(each) === 'b');
    const { id, owner } = await begin(cluster.nextEntry(), { key });
    expect(owner).toBe('b');
    const socket = await openSocket(cluster.nextEntry(), key, { headers: { 'x-key': key, 'x-session': id } });

    for (const names of [FOUR, ['a', 'c', 'd']]) {
      await cluster.setList(names);
      for (const { address } of [...cluster.nodes, ...cluster.entries]) {
        expect(await resume(address, id, { key })).toMatchObject({
          status: 200,
          text: 'b b-0',
          headers: { 'x-session': id },
        });
      }
    }
    expect(await echoOf(socket, 'still here')).toBe('still here');

    services[1].server.close().closeAllConnections();
    expect(await resume(cluster.nextEntry(), id, { key })).toMatchObject({ status: 404, text: 'd b-0' });
    expect(await resume(cluster.nextEntry(), id)).toMatchObject({
      status: 404,
      text: expect.stringMatching(/^[acd] b-0$/),
    });
  });
});

test('requests without a session are spread, and any gateway with the secret routes their sessions', async () => {
  const { members } = await startServices();
  const config = { ...BY_HEADER, membership: { static: members } };
  const [first, second] = [
    await startNode(config),
    await startNode({ ...config, membership: { static: members.toReversed() } }),
  ];
  const sessions = await Promise.all(FOUR.map(() => begin(first.address)));
  expect(sessions.map(({ owner }) => owner).sort()).toEqual(FOUR);
  await first.close();
  for (const { id, owner } of sessions) expect((await resume(second.address, id)).text).toBe(`${owner} ${owner}-0`);
});

test('a tag shows no address, though that is the name, and works without a secret', async () => {
  const { members } = await startServices();
  const gateway = await startNode({
    routes: BY_HEADER.routes,
    membership: { static: members.map(({ address }) => address) },
  });
  const { id, owner } = await begin(gateway.address);
  expect(id).toMatch(/^rh1\.[\w-]{30}\.[a-d]-0$/);
  expect(Buffer.from(id.split('.')[1], 'base64url').toString('latin1')).not.toMatch(/127\.0|\x7f\0\0/);
  expect(await resume(gateway.address, id)).toMatchObject({ status: 200, owner });
});

test("a tag that is forged, moved to another id or missing leads to no session, even at the id's own member", async () => {
  const { members } = await startServices();
  const gateway = await startNode({ ...BY_HEADER, membership: { static: members.slice(0, 1) } });
  const [{ id }] = [await begin(gateway.address), await begin(gateway.address)];
  const forged = [new SessionTags([]), new SessionTags(['a guess'])].map((tags) => tags.add('a', 'a-0'));
  for (const value of [...forged, id.replace(/0$/, '1'), id.slice(0, 20), `rh1.${'é'.repeat(30)}.a-0`]) {
    expect(await resume(gateway.address, value)).toMatchObject({ status: 404, text: `a ${value}` });
  }
});

test('version 1 of a tag is read, and made, as it was', () => {
  const tags = new SessionTags([SECRET]);
  expect(tags.add('a', 'abc')).toBe('rh1.hw0yNEJE_cZ6igdSbd7cIKnz4wz2jj.abc');
  expect(tags.read('rh1.hw0yNEJE_cZ6igdSbd7cIKnz4wz2jj.abc')).toEqual({ memberCode: tags.codesOf('a')[0], id: 'abc' });
});

test('a client cannot choose a sidecar by saying that a session has', async () => {
  const routes = [{ session: 'header:x-session', key: 'header:x-key' }];
  const { nodes } = await SET_UPS.sidecars((await startServices()).members, { routes });
  const key = KEYS.find((each) => ownerOfThree(each) === 'b');
  const claim = { 'x-ringhop-session': '1' };
  expect((await send(nodes[0].address, { key, headers: claim })).owner).toBe('b');
  expect((await send(nodes[0].address, { key, headers: { ...claim, 'x-ringhop-forwarded': 'v=1' } })).status).toBe(421);
});

test.each([
  [SECRET, 'a'],
  [undefined, 'b'],
])('with the secret %j, a library member serves a session whose key has moved: %s answers', async (secret, owner) => {
  const app = plain((name) => (_, response) => response.setHeader('x-session', 'id').end(name));
  const { a, b, members } = await pair(app, { listed: ['a'], optionsOf: () => ({ secret }) });
  const routes = [{ session: 'header:x-session', key: 'header:x-key' }];
  const gateway = await startNode({ secret, routes, membership: { static: members.slice(0, 1) } });
  const key = keyOwnedBy('b', ['a', 'b']);
  const { id } = await begin(gateway.address, { key });
  for (const node of [a, b]) node.update({ membership: { static: members } });
  gateway.reconfigure({ membership: { static: members } });
  expect(await resume(gateway.address, id, { key })).toMatchObject({ status: 200, text: owner });
});

test('a session keeps its id through a rotation of the secret', async () => {
  const { members } = await startServices();
  const gateway = await startNode({ ...BY_HEADER, membership: { static: members } });
  const old = await begin(gateway.address);
  gateway.reconfigure({ secret: [NEW_SECRET, SECRET] });
  expect(await resume(gateway.address, old.id)).toMatchObject({ status: 200, headers: { 'x-session': old.id } });
  const recent = await begin(gateway.address);
  gateway.reconfigure({ secret: NEW_SECRET });
  expect(await resume(gateway.address, recent.id)).toMatchObject({ status: 200, owner: recent.owner });
  expect((await resume(gateway.address, old.id)).status).toBe(404);
});

test('a member that was off the list and dead is not trusted again when its address answers', async () => {
  const { services, members } = await startServices();
  const cluster = await SET_UPS['a gateway'](members, BY_HEADER);
  const [gateway] = cluster.nodes;
  const { id, owner } = await begin(gateway.address);
  await cluster.setList(FOUR.filter((name) => name !== owner));
  const { server, address } = services.find(({ name }) => name === owner);
  server.close().closeAllConnections();
  await until(() => expect(gateway.control.views.sessionMembers.all).toHaveLength(3));
  await startService((_, response) => response.end('a stranger'), address);
  expect((await resume(gateway.address, id)).status).toBe(404);
});

test('the id of a session that began where its key lingers leads there', async () => {
  const routes = [{ session: 'header:x-session', key: 'header:x-key' }];
  const cluster = await SET_UPS.sidecars((await startServices()).members, {
    routes,
    rings: { default: { linger: true } },
  });
  const key = MOVING.find((each) => ownerOfThree(each) === 'b');
  await begin(cluster.nodes[0].address, { key });
  await cluster.setList(FOUR);
  const { id } = await begin(cluster.nodes[0].address, { key });
  expect((await resume(cluster.nodes[2].address, id)).text).toBe('b b-1');
});

describe('a session in a cookie', () => {
  async function start(setCookies) {
    const startOne = async (name) => ({
      name,
      address: await startService(({ headers }, response) =>
        response.setHeader('Set-Cookie', setCookies).end(headers.cookie),
      ),
    });
    const membership = { static: await Promise.all(FOUR.map(startOne)) };
    return (
      await startNode({
        secret: SECRET,
        membership,
        routes: [{ path: '/rooms', key: 'header:x-key' }, { session: 'cookie:sid' }],
      })
    ).address;
  }

  test.each([
    ['sid=s%3Aabc.d=; Path=/; HttpOnly; Expires=Wed, 21 Oct 2099 07:28:00 GMT', 's%3Aabc.d='],
    ['sid="quoted";Secure', '"quoted"'],
    ['sid = spaced ; SameSite=Lax', 'spaced'],
  ])('%s changes only by its tag, and comes back without it', async (setCookie, value) => {
    const others = ['other=1; Path=/; sid=no', 'SID=2', 'xsid=3'];
    const address = await start([others[0], setCookie, ...others.slice(1)]);
    const { headers, owner } = await send(address);
    const [tag] = /rh1\.[\w-]{30}\./.exec(headers['set-cookie'][1]);
    expect(headers['set-cookie'].map((line) => line.replace(tag, ''))).toEqual([
      others[0],
      setCookie,
      ...others.slice(1),
    ]);
    expect(headers['set-cookie'].filter((line) => line.includes('rh1'))).toHaveLength(1);

    const tagged = headers['set-cookie'][1]
      .split(';')[0]
      .replace(/^sid ?=/, '')
      .trim();
    const cookieWith = (sid) => `a=b;sid=; sid=${sid};  xsid=${tagged}; flag`;
    for (let i = 0; i < 3; i++) {
      expect(await send(address, { headers: { cookie: cookieWith(tagged) } })).toMatchObject({
        owner,
        text: cookieWith(value),
      });
    }
  });

  test('another route sees it without its tag too, goes by its own key, and does not move the session', async () => {
    const address = await start(['sid=abc']);
    const { headers, owner } = await send(address);
    const [cookie] = headers['set-cookie'];
    const key = KEYS.find((each) => ownerOfFour(each) !== owner);
    const expected = { owner: ownerOfFour(key), text: 'sid=abc', headers: { 'set-cookie': [cookie] } };
    expect(await send(address, { path: '/rooms', key, headers: { cookie } })).toMatchObject(expected);

    const [made] = (await send(address, { path: '/rooms', key })).headers['set-cookie'];
    for (let i = 0; i < 2; i++)
      expect((await send(address, { headers: { cookie: made } })).owner).toBe(ownerOfFour(key));
  });

  test.each(['sid=; Max-Age=0', 'sid=""; Max-Age=0'])('%s, which deletes it, is left alone', async (setCookie) => {
    expect((await send(await start([setCookie]))).headers['set-cookie']).toEqual([setCookie]);
  });
});
