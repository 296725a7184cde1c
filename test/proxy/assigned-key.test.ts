import { expect, test } from 'vitest';
import { FOUR, ownerOfThree, SET_UPS } from '../ownership/linger/set-ups.ts';
import { startMembers } from '../support/cluster.ts';
import { send } from '../support/nodes.ts';

/** The services answer with the cookies that they got, and set the one that `x-set` names. */
async function start(route = {}, { setUp = 'a gateway', ...config } = {}) {
  const services = await startMembers(FOUR, () => ({ headers }, response) => {
    response.setHeader('set-cookie', headers['x-set'] ?? []).end(headers.cookie);
  });
  return SET_UPS[setUp](services, { routes: [{ key: 'cookie:route', onMissingKey: 'assign', ...route }], ...config });
}

const keyIn = ({ headers }) => /^[\w-]+=([\w-]{22});/.exec(headers['set-cookie'].at(-1))[1];
const attributesIn = ({ headers }) => headers['set-cookie'][0].replace(/^[^;]*; /, '');

test.each(['a gateway', 'sidecars', 'a gateway before sidecars'])(
  'with %s a new client gets one key, and goes by it',
  async (setUp) => {
    const { nextEntry } = await start({}, { setUp });
    const answers = await Promise.all(Array.from({ length: 12 }, () => send(nextEntry(), { body: 'first' })));
    expect(new Set(answers.map(keyIn)).size).toBe(12);
    for (const answer of answers) {
      const cookie = `route=${keyIn(answer)}`;
      expect(answer).toMatchObject({ owner: ownerOfThree(keyIn(answer)), text: cookie });
      expect(answer.headers['set-cookie']).toEqual([`${cookie}; Path=/; HttpOnly; SameSite=Lax`]);
      const next = await send(nextEntry(), { headers: { cookie } });
      expect([next.owner, next.headers['set-cookie']]).toEqual([answer.owner, undefined]);
    }
  },
);

test('other cookies pass, an empty one is replaced, and one that the service sets stands', async () => {
  const { nextEntry } = await start({}, { setUp: 'sidecars' });
  const beside = await send(nextEntry(), { headers: { cookie: 'a=1; b=2', 'x-set': 'c=3' } });
  expect([beside.text, beside.headers['set-cookie'][0]]).toEqual([`a=1; b=2; route=${keyIn(beside)}`, 'c=3']);
  const empty = await send(nextEntry(), { headers: { cookie: 'route=; b=2' } });
  expect(empty.text).toBe(`route=${keyIn(empty)}; b=2`);
  expect((await send(nextEntry(), { headers: { 'x-set': 'route=mine' } })).headers['set-cookie']).toEqual([
    'route=mine',
  ]);
});

test('a request with a key from another source gets no cookie, and nor does a preflight', async () => {
  const { nextEntry } = await start({ key: ['header:x-key', 'cookie:route'] });
  const preflight = {
    method: 'OPTIONS',
    headers: { origin: 'https://a.example', 'access-control-request-method': 'PUT' },
  };
  for (const request of [{ key: 'k' }, preflight]) {
    const { status, headers } = await send(nextEntry(), request);
    expect([status, headers['set-cookie']]).toEqual([200, undefined]);
  }
});

const OVER_HTTPS = { headers: { 'x-forwarded-proto': 'https' } };

test.each([
  [{}, OVER_HTTPS, 'Path=/; HttpOnly; Secure; SameSite=Lax'],
  [{ cookie: { secure: false } }, OVER_HTTPS, 'Path=/; HttpOnly; SameSite=Lax'],
  [{ cookie: { sameSite: 'None' } }, {}, 'Path=/; HttpOnly; Secure; SameSite=None'],
  [{ key: 'cookie:__Host-route' }, {}, 'Path=/; HttpOnly; Secure; SameSite=Lax'],
  [
    {
      cookie: {
        path: '/app',
        domain: 'example.com',
        maxAge: '365d',
        httpOnly: false,
        secure: true,
        sameSite: 'strict',
      },
    },
    {},
    'Path=/app; Domain=example.com; Max-Age=31536000; Secure; SameSite=Strict',
  ],
])('with %j and %j its attributes are %s', async (route, request, attributes) => {
  const { nextEntry } = await start(route, { trustedProxies: ['127.0.0.1'] });
  expect(attributesIn(await send(nextEntry(), request))).toBe(attributes);
});
