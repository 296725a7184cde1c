import { createServer } from 'node:net';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { PeerClient } from '../../src/peers/client.ts';
import { PEER_PATH, PROOF_HEADER } from '../../src/peers/endpoint.ts';
import { NodeMessenger, wasRefused } from '../../src/peers/node-messenger.ts';
import { SECRET, startService } from '../support/nodes.ts';
import { freePort, scratchFolder } from '../support/programs.ts';

const PATIENCE = 20_000;

function messenger(secrets = [SECRET]) {
  const client = new PeerClient();
  onTestFinished(() => client.close());
  const made = new NodeMessenger(client);
  made.setSecrets(secrets);
  return made;
}

/** A messenger that echoes, behind a port. `alter` stands between the port and it. */
async function listening({ secrets, alter = (message, answer) => answer(message) } = {}) {
  const node = messenger(secrets);
  const heard = [];
  node.serve('promise', (from, { word }) => {
    if (word === 'bad') throw new Error('that word is refused');
    heard.push(from);
    return { word };
  });
  const address = await startService(async (request, response) => {
    const body = `${Buffer.concat(await request.toArray())}`;
    const message = { topic: request.url.slice(PEER_PATH.length), body, proof: request.headers[PROOF_HEADER] };
    const answer = await alter(message, (altered) => node.answer(altered));
    response.writeHead(answer.status, { [PROOF_HEADER]: answer.proof || 'none' }).end(answer.body);
  });
  return { id: node.id, address, heard };
}

const say = (from, to, word = 'hello') => from.call(to, 'promise', { word }, PATIENCE);
const failure = (text) => ({ failure: expect.stringContaining(text), gone: false });

test.each([[[SECRET]], [['another secret, on its way in', SECRET]], [[]]])(
  'a message is answered, and names its sender, with the secrets %j',
  async (secrets) => {
    const [from, to] = [messenger(secrets.toReversed()), await listening({ secrets })];
    expect(await say(from, to)).toMatchObject({ fields: { word: 'hello' } });
    expect(to.heard).toEqual([from.id]);
    expect(await say(from, to, 'bad')).toEqual(failure('that word is refused'));
  },
);

test('a message or an answer without the secret counts for nothing', async () => {
  const to = await listening();
  for (const secrets of [['a different secret altogether'], []]) {
    expect(await say(messenger(secrets), to)).toEqual(failure('the secret is wrong'));
  }
  expect(to.heard).toEqual([]);
  const open = await listening({ secrets: [] });
  expect(await say(messenger(), { ...open, id: 'another' })).toEqual(failure("does not prove this node's secret"));
});

test('an earlier answer, or the message itself, does not pass for the answer', async () => {
  let first = null;
  const replaying = await listening({ alter: (message, answer) => (first ??= answer(message)) });
  const from = messenger();
  expect(await say(from, replaying)).toHaveProperty('fields');
  expect(await say(from, replaying)).toEqual(failure('its answer is to another message'));
  const mirror = await listening({ alter: (message) => ({ ...message, status: 200 }) });
  expect(await say(from, mirror)).toEqual(failure("does not prove this node's secret"));
});

test('a process is gone when another answers at its address', async () => {
  const to = await listening();
  expect(await say(messenger(), { ...to, id: 'its predecessor' })).toEqual({
    failure: 'another process listens there',
    gone: true,
  });
  expect(to.heard).toEqual([]);
});

test('a process is gone when nothing listens at its address', async () => {
  const port = await freePort();
  for (const address of [`127.0.0.1:${port}`, `localhost:${port}`, `unix:${join(scratchFolder(), 'none.sock')}`]) {
    const gone = { failure: expect.stringMatching(/ECONNREFUSED|ENOENT/), gone: true };
    expect(await say(messenger(), { id: 'x', address }), address).toEqual(gone);
  }
});

test.each([
  [['ECONNREFUSED', 'ECONNREFUSED'], true],
  [['EADDRNOTAVAIL', 'ECONNREFUSED'], true],
  [['ECONNREFUSED', 'EHOSTUNREACH'], false],
  [['EADDRNOTAVAIL'], false],
])('of a host whose addresses give %j, gone is %s', (codes, gone) => {
  // Node gives the whole the code of the first.
  const error = Object.assign(new AggregateError(codes.map((code) => ({ code }))), { code: codes[0] });
  expect(wasRefused(error)).toBe(gone);
});

test('a silent peer, one that hangs up and a plain service are not gone', async () => {
  const at = async (server) => ({ id: 'x', address: await startService(server) });
  const from = messenger();
  expect(await from.call(await at(createServer()), 'promise', {}, 50)).toEqual(failure('no answer within 50 ms'));
  const rude = createServer((socket) => socket.once('data', () => socket.destroy()));
  expect(await say(from, await at(rude))).toEqual({ failure: expect.stringMatching(/\w/), gone: false });
  expect(await say(from, await at((_, response) => response.end('{}')))).toEqual(failure('not a ringhop node'));
});

test.each([
  [{ v: 2 }, 'the message is not of version 1'],
  [{ topic: 'progress' }, 'the message is malformed'],
  [{ from: 'x'.repeat(65) }, 'the message is malformed'],
])('a message with %j is refused', async (changes, reason) => {
  const alter = (message, answer) =>
    answer({ ...message, body: JSON.stringify({ ...JSON.parse(message.body), ...changes }) });
  const to = await listening({ secrets: [], alter });
  expect(await say(messenger([]), to)).toEqual(failure(reason));
  expect(to.heard).toEqual([]);
});

test('a topic that is not served is left to others', () => {
  expect(messenger().answer({ topic: 'handoff', body: '{}', proof: '' })).toBeUndefined();
});
