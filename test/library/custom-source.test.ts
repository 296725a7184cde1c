import { expect, test } from 'vitest';
import { parseConfig } from '../../src/config/parse.ts';
import { createNode } from '../../src/index.ts';
import { CustomSourceAdapter } from '../../src/membership/custom-source.ts';
import { NO_VIOLATIONS, OwnershipChecker, startMembers } from '../support/cluster.ts';
import { FakeClock } from '../support/fake-clock.ts';
import { BY_HEADER } from '../support/nodes.ts';
import { open, pair, plain } from './members.ts';

const A = { name: 'a', address: '127.0.0.1:1' };
const namesAt = (node) => node.members().map(({ name }) => name);

/** A client whose source the test feeds. */
function fed() {
  const feeds = [];
  const node = open({ membership: { custom: { watch: (feed) => feeds.push(feed) } } });
  const problems = [];
  node.on('membershipProblem', ({ problem }) => problems.push(problem));
  return { node, feed: feeds[0], problems };
}

test('a call waits for the first list, and closing the node aborts the watch', async () => {
  const members = await startMembers(['a']);
  const { node, feed } = fed();
  const reply = node.forward('k');
  feed.setMembers(new Set([{ ...members[0], zone: 'ignored' }]));
  expect((await reply).member).toMatchObject(members[0]);
  expect(feed.signal.aborted).toBe(false);
  await node.close();
  feed.setMembers(['127.0.0.1:2']);
  expect([feed.signal.aborted, namesAt(node)]).toEqual([true, ['a']]);
});

test.each([
  [[], 'it has no members'],
  [undefined, 'it must be an array'],
  ['127.0.0.1:2', 'it must be an array'],
  [{ members: [A] }, 'it must be an array'],
  [Promise.resolve([A]), 'await it'],
  [[A, null], 'at index 1, a member needs an address'],
  [['nonsense'], 'no port'],
  [[A, { ...A, address: '127.0.0.1:2' }], 'two members are named "a"'],
  [[{ ...A, weight: 0 }], 'the weight must be'],
])('a bad list is named, and the last good one stands: %#', (list, message) => {
  const { node, feed, problems } = fed();
  feed.setMembers([A]);
  feed.setMembers(list);
  expect([namesAt(node), problems]).toEqual([['a'], [expect.stringContaining(message)]]);
  feed.setMembers([A, '127.0.0.1:2']);
  expect([namesAt(node), problems[1]]).toEqual([['127.0.0.1:2', 'a'], null]);
});

test('a problem is reported with its cause, and a list that the source changes later is not followed', () => {
  const { node, feed, problems } = fed();
  const list = [{ ...A }];
  feed.setMembers(list);
  list[0].name = 'changed';
  feed.reportProblem(new Error('fetch failed', { cause: new Error('refused') }));
  expect([namesAt(node), problems]).toEqual([['a'], ['the custom source failed: fetch failed: refused']]);
});

test('a watch that throws or rejects is called again, ever more slowly, and its old feed is ignored', async () => {
  const clock = new FakeClock();
  const start = clock.now();
  const [feeds, times, problems] = [[], [], []];
  const watch = (feed) => {
    feeds.push(feed);
    times.push(clock.now() - start);
    if (feeds.length === 1) feed.setMembers([A]);
    if (feeds.length % 2 === 1) throw new Error('down');
    return Promise.reject(new Error('down'));
  };
  const source = new CustomSourceAdapter({ watch }, clock).on('problem', (problem) => problems.push(problem));
  await source.start();
  while (feeds.length < 9) {
    clock.step();
    await new Promise(setImmediate);
  }
  feeds[0].setMembers(['127.0.0.1:2']);
  await source.close();
  expect(times.slice(1).map((time, i) => time - times[i])).toEqual([250, 500, 1000, 2000, 4000, 8000, 10_000, 10_000]);
  expect([namesAt(source), problems]).toEqual([['a'], ['the custom source failed: down']]);
  expect([feeds.every(({ signal }) => signal.aborted), clock.step()]).toEqual([true, false]);
});

test('a mistake in the option is named, and the source cannot be swapped', () => {
  const custom = { watch: ({ setMembers }) => setMembers([A]) };
  expect(() => createNode({ membership: { custom: () => [A] } })).toThrow(/membership.custom: .* watch method/);
  expect(() => createNode({ membership: { custom, static: [A] } })).toThrow('cannot stand beside static');
  expect(() => parseConfig({ membership: { custom }, routes: BY_HEADER }, 'proxy')).toThrow('unknown key "custom"');
  expect(namesAt(open({ membership: { custom: undefined, static: [A] } }))).toEqual(['a']);
  const node = open({ membership: { custom } });
  node.update({ forward: { timeout: '1s' }, membership: { custom } });
  for (const membership of [{ custom: { ...custom } }, { static: [A] }]) {
    expect(() => node.update({ membership })).toThrow(/^membership cannot be changed/);
  }
  expect(namesAt(node)).toEqual(['a']);
});

test('members hand their keys off as the source changes the list', async () => {
  const checker = new OwnershipChecker();
  const feeds = [];
  const optionsOf = (_, members) => ({
    membership: { custom: { watch: (feed) => feeds.push(feed) && feed.setMembers(members.slice(0, 1)) } },
  });
  const { a, b, members } = await pair(plain(checker.handlerFor), { optionsOf });
  await checker.underLoad(
    () => [a.address, b.address],
    async () => {
      for (const feed of feeds) feed.setMembers(members);
      await checker.moreAnswers();
    },
  );
  expect([checker.violations(), namesAt(a), namesAt(b)]).toEqual([NO_VIOLATIONS, ['a', 'b'], ['a', 'b']]);
});
