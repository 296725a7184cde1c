import { setTimeout as sleep, setImmediate as turn } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { openssl, tlsIdentity } from '../../support/certificates.ts';
import { startService } from '../../support/nodes.ts';
import { seededRandom } from '../../support/random.ts';
import { TOPOLOGIES } from '../topologies.ts';
import { CHUNKED, CLOSE, dial, head } from '../wire.ts';

const ROUNDS = Number(process.env.RINGHOP_TEST_ROUNDS ?? 1);
const CLIENTS = 6;
/** Around the sizes at which the writers change their ways. */
const SIZES = [0, 1, 20, 20, 300, 4096, 4097, 16_385, 20_000, 65_536, 300_000];
const noise = seededRandom(0);
const BYTES = Buffer.from(Array.from({ length: 301_000 }, () => noise() * 256)).toString('latin1');

const pick = (random, list) => list[Math.floor(random() * list.length)];
const contentOf = (id, size) => BYTES.slice(id, id + size);

function* piecesOf(text, random) {
  for (let at = 0, size = 0; at < text.length; at += size) {
    size = pick(random, SIZES) + 1;
    yield text.slice(at, at + size);
  }
}

/** The target says what has been sent, and what the answer is to be. */
async function answer(request, response) {
  const [id, sent, size, sized] = request.url.slice(1).split('/').map(Number);
  const chunks = await request.toArray().catch(() => []);
  const random = seededRandom(id);
  response.statusCode = Buffer.concat(chunks).toString('latin1') === contentOf(id, sent) ? 200 : 422;
  if (sized) response.setHeader('Content-Length', size);
  for (const piece of piecesOf(contentOf(id, size), random)) {
    response.write(piece, 'latin1');
    if (random() < 0.3) await turn();
  }
  response.end();
}

function requestOf(id, random, ...fields) {
  const method = pick(random, ['GET', 'GET', 'HEAD', 'POST', 'PUT']);
  const body = contentOf(id, method[0] === 'P' ? pick(random, SIZES) : 0);
  const size = pick(random, SIZES);
  const start = `${method} /${id}/${body.length}/${size}/${pick(random, [0, 1])}`;
  const chunks = [...piecesOf(body, random), ''].map((piece) => `${piece.length.toString(16)}\r\n${piece}\r\n`);
  const texts = {
    POST: head(start, `Content-Length: ${body.length}`, ...fields) + body,
    PUT: head(start, CHUNKED, ...fields) + chunks.join(''),
  };
  return { text: texts[method] ?? head(start, ...fields), wanted: method === 'HEAD' ? undefined : contentOf(id, size) };
}

/** Reads one response at `from`, and gives where it ends. */
function expectAnswer(text, from, wanted) {
  let at = text.indexOf('\r\n\r\n', from) + 4;
  const fields = text.slice(from, at);
  expect(fields).toMatch(/^HTTP\/1\.1 200 OK\r\n/);
  if (wanted === undefined) return at;
  const length = /^content-length: (\d+)/im.exec(fields)?.[1];
  let body = text.slice(at, at + Number(length ?? 0));
  at += body.length;
  for (let size = length === undefined ? 1 : 0; size > 0; ) {
    const start = text.indexOf('\r\n', at) + 2;
    size = Number(`0x${text.slice(at, start - 2)}`);
    body += text.slice(start, start + size);
    at = start + size + 2;
    expect(text.slice(at - 2, at)).toBe('\r\n');
  }
  expect(body === wanted, 'the body is what the service sent').toBe(true);
  return at;
}

async function runRandomClient(address, seed, options) {
  const random = seededRandom(seed);
  const count = pick(random, [1, 5, 40]);
  const requests = Array.from({ length: count }, (_, id) => requestOf(id, random, ...(id < count - 1 ? [] : [CLOSE])));
  const leaves = random() < 0.2;
  const client = dial(address, '', options);
  // The client sometimes leaves, and sometimes reads slowly.
  client.socket.on('data', () => {
    if (leaves && random() < 0.2) client.socket.destroy();
    else if (random() < 0.1) sleep(10, client.socket.pause()).then((socket) => socket.resume());
  });
  for (const piece of piecesOf(requests.map(({ text }) => text).join(''), random)) {
    client.write(piece);
    if (random() < 0.5) await turn();
  }
  const text = await client.closed;
  if (!leaves) expect(requests.reduce((at, { wanted }) => expectAnswer(text, at, wanted), 0)).toBe(text.length);
}

describe.each(TOPOLOGIES)('a random mix of pipelined requests through %s', (_, start) => {
  async function run(front, options) {
    const { address } = await start(await startService(answer), { front });
    for (let round = 0; round < ROUNDS; round++) {
      await Promise.all(
        Array.from({ length: CLIENTS }, (_, i) => runRandomClient(address, round * CLIENTS + i, options)),
      );
    }
  }

  test('is answered byte for byte', () => run());

  test.skipIf(!openssl)('is answered byte for byte over TLS', () => {
    const { pem: ca, files } = tlsIdentity('front');
    return run({ tls: files }, { ca });
  });
});
