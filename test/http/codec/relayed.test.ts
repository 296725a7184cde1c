import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect } from 'vitest';
import { startNode, startService } from '../../support/nodes.ts';
import { cut, mutated, request, response } from './messages.ts';
import { nodeRequests, nodeResponses, ourRequests, ourResponses } from './readers.ts';
import { testSeeds } from './seeds.ts';

const NEXT = 'GET /next HTTP/1.1\r\nHost: a\r\n\r\n';

/** Without what node:http would refuse and other servers take: see differences.ts. */
const readableByNode = (text) =>
  text.replace(/^\S+ ([^ ]*)/, (_, target) => `PUT ${target.replace(/[\x80-\xff]/g, 'x')}`);

/** Writes the pieces, and resolves with all that has come back by the end of a response or of the connection. */
function exchange(path, pieces, options) {
  const socket = connect(path).setEncoding('latin1');
  let text = '';
  socket.on('error', () => {});
  socket.on('data', (chunk) => {
    text += chunk;
    if (ourResponses([text], options).stopped) socket.destroy();
  });
  for (const piece of pieces) socket.write(piece, 'latin1');
  return new Promise((resolve) => socket.on('close', () => resolve(text)));
}

/** A gateway before a member that notes the bytes of each connection, gives `member.answer` to a request, and closes. */
async function setUp(cleanUp) {
  // Unix sockets, since a long run would use up TCP's ports.
  const folder = mkdtempSync(join(tmpdir(), 'ringhop-'));
  cleanUp(() => rmSync(folder, { recursive: true, force: true }));
  const member = { answer: [], received: [] };
  const server = createServer((socket) => {
    const note = {
      text: '',
      closed: once(
        socket.on('error', () => {}),
        'close',
      ).catch(() => {}),
    };
    member.received.push(note);
    socket.setEncoding('latin1').on('data', (chunk) => {
      note.text += chunk;
      if (!socket.writable || ourRequests([note.text]).messages.length === 0) return;
      for (const piece of member.answer) socket.write(piece, 'latin1');
      socket.end();
    });
  });
  const address = await startService(server, `unix:${join(folder, 'member')}`, cleanUp);
  const path = join(folder, 'gateway');
  const config = { listen: `unix:${path}`, membership: { static: [{ name: 'a', address }] } };
  await startNode({ ...config, forward: { retry: { maxRetries: 0 }, breaker: false } }, cleanUp);
  return { member, path };
}

const outcomes = ['request passed', 'request refused', 'response whole', 'response broken off'];

testSeeds(
  'whatever a gateway sends, node:http reads as exactly one message',
  { seeds: 700, outcomes },
  async (cleanUp) => {
    const { member, path } = await setUp(cleanUp);
    return async (random, count) => {
      const damaged = (text) => (random() < 0.6 ? mutated(random, text) : text);
      const [text, answer] = [damaged(request(random)), damaged(response(random))];
      const read = ourRequests([text]);
      // The gateway would wait for the rest.
      if (read.messages.length === 0 && read.refusal === undefined) return;
      const [asked] = read.messages;
      const options = { method: asked?.line.split(' ')[0] === 'HEAD' ? 'HEAD' : 'GET' };
      Object.assign(member, { answer: cut(random, answer), received: [] });
      const got = await exchange(path, cut(random, text.slice(0, read.ends[0])), options);
      const shown = JSON.stringify([text, answer, got].map((each) => each.replace(/(.)\1{99,}/g, '$1…')));

      const sent = member.received.filter((note) => note.text !== '');
      if (asked !== undefined) await Promise.all(sent.map(({ closed }) => closed));
      expect(sent.length, shown).toBeLessThanOrEqual(1);
      const passed = await nodeRequests([sent.length > 0 ? readableByNode(sent[0].text) + (asked ? NEXT : '') : '']);
      expect(passed.refusal, shown).toBeUndefined();
      expect(
        passed.messages.map(({ body }) => body),
        shown,
      ).toEqual(asked && sent.length > 0 ? [asked.body, ''] : []);
      count(passed.messages.length > 0 ? 'request passed' : 'request refused');

      const [firstHead] = got.split('\r\n\r\n');
      const sized = /\r\n(?:content-length|transfer-encoding):/i.test(firstHead) || !asked?.line.endsWith(' 1.0');
      const isFinal = ({ line }) => !line.startsWith('1');
      const finals = async (bytes) => {
        const { messages, refusal } = await nodeResponses([bytes], { ...options, close: !sized });
        expect(refusal, shown).toBeUndefined();
        return messages.filter(isFinal);
      };
      const [final] = await finals(got);
      count(final === undefined ? 'response broken off' : 'response whole');
      if (final !== undefined && sized) expect(await finals(got.slice(0, -1)), shown).toEqual([]);
      if (!got.includes('x-ringhop-owner') || !sized) return;
      expect(final?.body, shown).toBe(ourResponses([answer], options).messages.find(isFinal)?.body);
    };
  },
);
