import { expect, test } from 'vitest';
import { parseConfig } from '../../src/config/parse.ts';
import { warningsOf } from '../../src/config/warnings.ts';
import { keyOwnedBy, startMembers, startSidecars } from '../support/cluster.ts';
import { send, startNode } from '../support/nodes.ts';

const NAMES = ['a', 'b'];
const key = keyOwnedBy('b', NAMES);
const reset = (response) => response.destroy();
const hang = () => {};

const GATEWAY = async (config, handlerFor) =>
  (await startNode({ membership: { static: await startMembers(NAMES, handlerFor) }, ...config })).address;
const SIDECARS = async (config, handlerFor) =>
  (await startSidecars(NAMES, { handlerFor, ...config })).members[0].address;

test.each(
  [
    ['retried after a reset', 'exclusive', {}, reset, 'b', 502],
    ['retried after a timeout', 'exclusive', { attemptTimeout: 400, retry: { onTimeout: true } }, hang, 'b', 504],
    ['retried after a status', 'exclusive', { retry: { onStatus: 503 } }, (r) => r.writeHead(503).end(), 'b', 503],
    ['failed over', 'preferred', {}, reset, 'a', 502],
    // The write's owner is slow on purpose, to give a wrong hedge its chance.
    ['hedged', 'preferred', { hedge: 100 }, (r) => r.req.url === '/write' && setTimeout(reset, 400, r), 'a', 502],
  ].flatMap(([what, ...rest]) => [
    [what, 'a gateway', GATEWAY, ...rest],
    [what, 'sidecars', SIDECARS, ...rest],
  ]),
)(
  'a POST is %s by %s only on an idempotent route',
  async (_what, _who, start, ownership, forward, fail, second, status) => {
    const runs = { '/read': [], '/write': [] };
    const handlerFor = (name) => async (request, response) => {
      const body = `${Buffer.concat(await request.toArray())}`;
      // On a preferred ring the owner always fails, and elsewhere the first time.
      const count = runs[request.url].push(name);
      if (ownership === 'preferred' ? name === 'b' : count === 1) fail(response);
      else response.end(body);
    };
    const routes = [{ path: '/read', key: 'header:x-key', idempotent: true }, { key: 'header:x-key' }];
    const address = await start({ routes, rings: { default: { ownership, forward } } }, handlerFor);
    const [read, write] = await Promise.all(
      Object.keys(runs).map((path) => send(address, { key, path, body: 'query' })),
    );
    expect([read.text, read.owner]).toEqual(['query', second]);
    expect([write.status, runs['/write']]).toEqual([status, ['b']]);
  },
);

test('totalTimeout is warned of where no reply is read whole', () => {
  const warnings = (ring) => {
    const input = { membership: { static: ['127.0.0.1:1'] }, routes: [{ key: 'path', totalTimeout: '1s' }] };
    return warningsOf(parseConfig({ ...input, rings: { default: ring } }, 'proxy'));
  };
  expect(warnings({})).toEqual([expect.stringContaining('has totalTimeout')]);
  expect(warnings({ ownership: 'preferred', replicate: { copies: 1 } })).toEqual([]);
});
