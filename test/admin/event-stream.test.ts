import { once } from 'node:events';
import { Writable } from 'node:stream';
import { expect, it } from 'vitest';
import { EventStream, MAX_READERS } from '../../src/admin/event-stream.ts';
import { startSidecars } from '../support/cluster.ts';
import { send, until } from '../support/nodes.ts';
import { fakeNode, member, startAdmin, troubled } from './fake-node.ts';
import { follow } from './follow.ts';

const heldAt = async (address) => (await send(address, { path: '/v1/shards' })).json().rings[0].held.shards;

it('sends a snapshot, then changes, and ends cleanly when the server closes', async () => {
  const { address, state, server } = await startAdmin();
  const { events, response } = await follow(address);
  const odd = member('d\n\nevent: forged');
  state.setMembers([...state.members(), odd]);
  state.events.emit('hookFailed', { ring: 'default', hook: 'acquire', error: new Error('500'), final: false });
  await Promise.all([once(response, 'end'), server.close()]);
  expect(events()).toMatchObject([
    ['snapshot', { version: 1, member: 'a', members: { length: 3 }, rings: [{ ring: 'default' }] }],
    ['membersChanged', { added: [odd], removed: [] }],
    ['ringChanged', { members: 4 }],
    ['hookFailed', { error: '500' }],
  ]);
});

it('starts from a gateway’s coordination, and passes on its events', async () => {
  const { address, state, server } = await startAdmin();
  state.coordinated = troubled();
  const { events, response } = await follow(address);
  const changes = Object.entries({
    leaderChanged: { leader: 'g2', version: 8 },
    gatewaysChanged: { gateways: ['g1'], version: 8 },
    gatewaysDiffer: { gateways: [] },
    gatewayUnreachable: { name: 'g2', address: 'g2:80', reason: null },
    coordinationProblem: { problem: null },
    outage: { mode: 'off', timeLeft: null, missing: [] },
  });
  for (const [name, payload] of changes) state.events.emit(name, payload);
  await Promise.all([once(response, 'end'), server.close()]);
  expect(events()).toMatchObject([['snapshot', { coordination: troubled(), outage: troubled().outage }], ...changes]);
});

it.each(['exclusive', 'pinned'])(
  'keeps a reader’s shards right through changes of a real %s ring',
  async (ownership) => {
    const config = { admin: { listen: '127.0.0.1:0' }, rings: { default: { shards: 32, ownership } }, listed: ['a'] };
    const { nodes, members } = await startSidecars(['a', 'b'], config);
    const { adminAddress } = nodes.a;
    const { shards } = await follow(adminAddress);
    for (const list of [members, members.slice(0, 1)]) {
      for (const node of Object.values(nodes)) node.reconfigure({ membership: { static: list } });
      await until(async () => {
        expect(shards().length < 32).toBe(list.length > 1);
        expect(shards()).toEqual(await heldAt(adminAddress));
      });
    }
  },
);

it('drops a reader that falls behind, and no other', () => {
  const state = fakeNode();
  const stream = new EventStream(state);
  const [stuck, quick] = [() => {}, (_chunk, _encoding, done) => done()].map((write) => new Writable({ write }));
  stream.add(stuck);
  stream.add(quick);
  for (let i = 0; i < 50; i++) state.events.emit('membershipProblem', { problem: 'x'.repeat(100_000) });
  expect([stuck.destroyed, quick.destroyed]).toEqual([true, false]);
  stream.close();
});

it('refuses readers past its limit, until one leaves', async () => {
  const { address } = await startAdmin();
  const [first] = await Promise.all(Array.from({ length: MAX_READERS }, () => follow(address)));
  expect((await follow(address)).response.statusCode).toBe(503);
  first.response.destroy();
  await until(async () => expect((await follow(address)).response.statusCode).toBe(200));
});
