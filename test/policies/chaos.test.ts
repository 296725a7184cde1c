import { expect, test } from 'vitest';
import { KEYS, startMembers } from '../support/cluster.ts';
import { send, startNode, until } from '../support/nodes.ts';
import { seededRandom } from '../support/random.ts';
import { tally, times } from './setup.ts';

const BEHAVIOURS = [
  ...times(4, () => (response, body) => response.end(body)),
  (response) => response.writeHead(503).end(),
  (response) => response.destroy(),
  (response) => response.write('part', () => response.destroy()),
  () => {},
];

test.each([
  { hedge: '2ms', maxLoad: 1.25 },
  { replicate: { copies: 3 } },
  { replicate: { copies: 3, mode: 'serial', rest: 'cancel' } },
])('%j leaks nothing and repeats no POST, whatever members and clients do', async (settings) => {
  const random = seededRandom(6);
  const pick = (list) => list[Math.floor(random() * list.length)];
  const posts = [];
  const members = await startMembers(['a', 'b', 'c', 'd'], (name) => async (request, response) => {
    const body = Buffer.concat(await request.toArray().catch(() => []));
    if (request.method === 'POST') posts.push(settings.replicate ? `${name} ${request.url}` : request.url);
    pick(BEHAVIOURS)(response, body);
  });
  const node = await startNode({
    membership: { static: members },
    rings: { default: { ownership: 'preferred', timeout: '300ms', breaker: { cooldown: '5ms' }, ...settings } },
    limits: { memberInflight: 12, inflight: 100 },
  });
  let sent = 0;
  let answered = 0;
  async function client() {
    while (sent++ < 60 || (answered < 10 && sent < 2000)) {
      if (sent % 25 === 0) node.reconfigure({ membership: { static: members.slice(sent % 2) } });
      const body = `${sent} `.repeat(pick([1, 30_000]));
      const signal = random() < 0.2 ? AbortSignal.timeout(pick([1, 5, 20])) : undefined;
      const options = { key: pick(KEYS), path: `/${sent}`, method: pick(['PUT', 'POST']), body, signal };
      const reply = await send(node.address, options).catch(() => undefined);
      if (reply?.status !== 200 || reply.text === '') continue;
      answered++;
      expect(reply.text === body).toBe(true);
    }
  }
  await Promise.all(times(12, client));

  const [{ forwarder, admission }] = node.control.planes;
  const held = () => [forwarder.inflight, forwarder.replay.used, admission.inflight];
  await until(() => expect([...held(), ...Object.values(forwarder.counts.byMember())].filter(Boolean)).toEqual([]));
  expect(answered).toBeGreaterThanOrEqual(10);
  expect(Object.entries(tally(posts)).filter(([, runs]) => runs > 1)).toEqual([]);
});
