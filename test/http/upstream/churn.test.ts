import { Readable } from 'node:stream';
import { setImmediate as turn } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { seededRandom } from '../../support/random.ts';
import { forwarderTo, serve, TRANSPORTS, until } from './harness.ts';

const PADDING = 'x'.repeat(40_000);

const BEHAVIOURS = {
  short: (id, response) => response.end(id),
  long: (id, response) => response.write(PADDING, () => response.end(id)),
  late: (id, response) => setImmediate(() => response.end(id)),
  fault: (_, response) => response.writeHead(421, { 'x-ringhop-fault': 'misdirected' }).end('{}'),
  cut: (_, response) => response.write('part', () => response.destroy(new Error('cut'))),
};

test.each([
  ['http1', 0],
  ['http1', 3],
  ['http2', 0],
  ['undici', 0],
  ['undici', 3],
])('under churn over %s with connections: %i, answers match and nothing is left', async (kind, connections) => {
  const random = seededRandom(connections + 1);
  const pick = (list) => list[Math.floor(random() * list.length)];
  const arrivals = new Map();
  const server = await serve(kind, (request, response) => {
    const [, behaviour, id] = request.url.split('/');
    arrivals.set(id, (arrivals.get(id) ?? 0) + 1);
    request.on('end', () => BEHAVIOURS[behaviour](id, response)).resume();
  });
  const options = { ...TRANSPORTS[kind](), connections, idleTimeout: 60_000, connectTimeout: 20_000 };
  const { send, transport } = forwarderTo(server.address, options);
  const disruptions = [
    () => transport.retain([]),
    () => transport.configure({ ...options, secret: `${random()}` }),
    () => server.sockets.at(-1)?.destroy(),
  ];

  async function one(id) {
    const behaviour = pick(['short', 'short', 'short', ...Object.keys(BEHAVIOURS)]);
    const body = pick([undefined, undefined, 'x', Readable.from(['a', PADDING])]);
    let text = '';
    const onData = (chunk) => {
      text += chunk;
      setImmediate(() => reply.handle.resume());
      return false;
    };
    const reply = send({ target: `/${behaviour}/${id}`, body, pipelining: pick([undefined, 4]), sink: { onData } });
    for (let turns = pick([0, 1, 2, 4]); turns > 0; turns--) await turn();
    if (random() < 0.1) reply.handle.cancel();
    if (random() < 0.05) pick(disruptions)();
    return { id, behaviour, post: body !== undefined, ...(await reply.done), text };
  }

  const outcomes = [];
  const client = async (_, index) => {
    for (let i = 0; i < 15; i++) outcomes.push(await one(`${index}-${i}`));
  };
  await Promise.all(Array.from({ length: 12 }, client));
  await transport.close();
  await until(() => server.open() === 0);

  expect(outcomes.filter(({ error }) => !error).length).toBeGreaterThan(30);
  for (const { id, behaviour, post, error, text } of outcomes) {
    if (post) expect(arrivals.get(id) ?? 0).toBeLessThanOrEqual(1);
    if (error === undefined) expect(text.replace(PADDING, '')).toBe(id);
    else if (!error.mayHaveRun && behaviour !== 'fault') expect(arrivals.has(id)).toBe(false);
    expect(error?.code).not.toBe('deadline');
  }
});
