import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { join as joinPath } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { decodeMessage } from '../../../src/membership/swim/codec.ts';
import { Gossip } from '../../../src/membership/swim/gossip.ts';
import { MessageSealer } from '../../../src/membership/swim/sealer.ts';
import { freePort, scratchFolder } from '../../support/programs.ts';
import { member, started, until } from '../harness.ts';
import { plainMessage, profileOf, recordOf } from './wire.ts';

const HOST = '127.0.0.1';
const portOf = ({ source }) => Number(source.address.split(':').at(-1));
const observer = (options) => started(new Gossip({ listen: `${HOST}:0`, ...options }));

async function node(name, options) {
  const seen = await observer(options);
  await seen.source.registration.announce(member(name, 8000), 'alive');
  return seen;
}

const waitForStatuses = (nodes, statuses) =>
  until(() => {
    for (const { source } of nodes) expect(source.members().map(({ status }) => status)).toEqual(statuses);
  });

async function threeNodes(options) {
  const join = [];
  while (join.length < 3) join.push(`${HOST}:${await freePort()}`);
  const nodes = await Promise.all(join.map((listen, at) => node('abc'[at], { listen, join, ...options })));
  await waitForStatuses(nodes, ['alive', 'alive', 'alive']);
  return { nodes, join };
}

describe('on real sockets', () => {
  test('a crash is known for certain, and a restart at the same address takes the name back', async () => {
    const { nodes, join } = await threeNodes({ suspectTimeout: 3_600_000 });
    const [a, b, c] = nodes;
    await c.source.close();
    await waitForStatuses([a, b], ['alive', 'alive', 'faulty']);
    await waitForStatuses([a, b, await node('c', { listen: join[2], join })], ['alive', 'alive', 'alive']);
  });

  test('a name or a port in use is a clear error', async () => {
    const { address } = (await node('a')).source;
    await expect(node('a', { join: [address] })).rejects.toThrow(/"a" belongs to a live member/);
    await expect(observer({ listen: address })).rejects.toThrow(/cannot listen on .*EADDRINUSE/);
  });

  test('a node joins by a host name', async () => {
    const a = await node('a');
    await (await observer({ join: [`localhost:${portOf(a)}`] })).waitForNames(['a']);
  });

  test.for([
    ['lines', (address) => `# seeds\n${address} # a\n\n`],
    ['JSON', (address) => JSON.stringify([address])],
  ])('a node joins by a file of %s that appears later', async ([, format]) => {
    const joinFile = joinPath(scratchFolder(), 'seeds');
    const late = await observer({ joinFile });
    await late.waitForProblem(/seeds: ENOENT/);
    writeFileSync(joinFile, format((await node('a')).source.address));
    await late.waitForNames(['a']);
    expect(late.problems.at(-1)).toBeNull();
  });

  test.for([
    ['cluster', { cluster: 'other', secrets: ['one'] }],
    ['secret', { secrets: ['two'] }],
    ['secret', {}],
  ])('a node with another %s stays out, and says so: %j', async ([reason, options]) => {
    const a = await node('a', { secrets: ['one'] });
    const stranger = await observer({ join: [a.source.address], ...options });
    await stranger.waitForProblem(/secret or cluster name different/);
    expect(stranger.changes).toEqual([]);
    expect(a.source.stats()).toMatchObject({ peers: 0, rejected: { [reason]: expect.toSatisfy((n) => n > 0) } });
  });

  test('a seed with the wrong secret says that it is alone, until it has the right one', async () => {
    const a = await node('a', { secrets: ['right'] });
    const listen = `${HOST}:${await freePort()}`;
    const b = await node('b', { listen, join: [listen, a.source.address], secrets: ['wrong'] });
    expect(b.problems).toEqual([expect.stringMatching(/a cluster of its own: .* secret or cluster name/)]);
    b.source.setSecrets(['right']);
    await waitForStatuses([a, b], ['alive', 'alive']);
    await b.waitForRecovery();
  });

  test('the secret is rotated, node by node, without a message lost', async () => {
    const { nodes, join } = await threeNodes({ secrets: ['old'] });
    let step = 0;
    for (const secrets of [['old', 'new'], ['new', 'old'], ['new']]) {
      for (const { source } of nodes) {
        source.setSecrets(secrets);
        await source.setLabels({ step: String(++step) });
        const told = ({ source: peer }) => peer.count(({ labels }) => labels.step === String(step));
        await until(() => expect(nodes.map(told)).toEqual([1, 1, 1]));
      }
    }
    for (const { source } of nodes) expect(source.stats().rejected.secret).toBe(0);
    await (await observer({ join, secrets: ['new'] })).waitForNames(['a', 'b', 'c']);
    await (await observer({ join, secrets: ['old'] })).waitForProblem(/secret/);
  });

  test('a listener that comes late is told only what changes from then on', async () => {
    const a = new Gossip({ listen: `${HOST}:0` });
    onTestFinished(() => a.close());
    await a.start();
    await a.registration.announce(member('a', 8000), 'alive');
    const change = a.next('change');
    await node('b', { join: [a.address] });
    expect((await change).added.map(({ name }) => name)).toEqual(['b']);
  });
});

describe('a peer that writes its own messages', () => {
  const secrets = ['secret'];

  async function rawPeer() {
    const seen = await node('a', { secrets, probeInterval: 3_600_000 });
    const sealer = new MessageSealer('ringhop', secrets);
    const udp = createSocket('udp4');
    await once(udp.bind(0, HOST), 'listening');
    onTestFinished(() => void udp.close());
    const send = (bytes) => udp.send(bytes, portOf(seen), HOST);
    const answer = async () => decodeMessage(sealer.open((await once(udp, 'message'))[0]));
    send(sealer.seal(plainMessage()));
    const { from: id } = await answer();
    const profile = profileOf({ gossip: `${HOST}:${udp.address().port}` });
    const news = (fields) =>
      plainMessage({ type: 'gossip', to: id, counter: 2, records: [recordOf({ profile })], ...fields });
    return { seen, send, answer, id, news, seal: (plain) => sealer.seal(plain) };
  }

  async function expectOnlyCounted({ source, changes }, reason) {
    await until(() => expect(Object.entries(source.stats().rejected).filter(([, n]) => n > 0)).toEqual([[reason, 1]]));
    expect(source.stats().peers).toBe(0);
    expect(changes.at(-1).members).toHaveLength(1);
  }

  test('is believed when they are right', async () => {
    const { seen, send, seal, news } = await rawPeer();
    send(seal(news()));
    await seen.waitForNames(['a', 'b']);
  });

  test.for([
    ['secret', ({ news }) => new MessageSealer('ringhop', ['other']).seal(news())],
    ['cluster', ({ news }) => new MessageSealer('other', secrets).seal(news())],
    ['version', ({ seal, news }) => seal(news()).fill(2, 0, 1)],
    ['replayed', ({ seal, news }) => seal(news({ counter: 1 }))],
    ['misaddressed', ({ seal, news }) => seal(news({ to: 8 }))],
    ['misaddressed', ({ seal, news }) => seal(news({ to: 0 }))],
    ['oversized', ({ seal, news }) => seal(Buffer.concat([news(), Buffer.alloc(1_400)]))],
    ['malformed', ({ seal, news }) => seal(news().subarray(0, -1))],
    ['malformed', ({ seal, news }) => seal(news({ type: 'sync' }))],
    ['malformed', () => Buffer.alloc(0)],
  ])('has a datagram counted as %s, and it changes nothing', async ([reason, write]) => {
    const peer = await rawPeer();
    peer.send(write(peer));
    await expectOnlyCounted(peer.seen, reason);
  });

  test.for([
    ['oversized', Buffer.from('GET / HTTP/1.1\r\n\r\n')],
    ['malformed', Buffer.from([0, 0, 0, 9, 1])],
  ])('has a TCP frame counted as %s, and is hung up on', async ([reason, bytes]) => {
    const { seen } = await rawPeer();
    await once(connect(portOf(seen), HOST).end(bytes).resume(), 'close');
    await expectOnlyCounted(seen, reason);
  });

  test.for([
    [1e12, 1e12 + 1],
    [2 ** 48 - 1, 2 ** 48 - 1],
  ])('sees an accusation at incarnation %d answered with %d', async ([incarnation, expected]) => {
    const { send, answer, id, seal, news } = await rawPeer();
    send(seal(news({ records: [recordOf({ id, incarnation, state: 'suspect' })] })));
    expect((await answer()).records[0]).toMatchObject({ id, incarnation: expected, state: 'alive' });
  });
});
