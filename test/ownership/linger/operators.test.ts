import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { expect, test } from 'vitest';
import { startMembers } from '../../support/cluster.ts';
import { CLI, send, until } from '../../support/nodes.ts';
import { askAdmin, FOUR, MOVING, ownerOfThree, SET_UPS } from './set-ups.ts';

const [FIRST, SECOND, THIRD] = MOVING.filter((key) => ownerOfThree(key) === 'a');

async function start(config) {
  const cluster = await SET_UPS['a gateway'](await startMembers(FOUR), {
    rings: { default: { linger: true } },
    ...config,
  });
  const [node] = cluster.nodes;
  const metrics = async (name) =>
    (await send(node.adminAddress, { path: '/metrics' })).text
      .split('\n')
      .filter((line) => line.startsWith(`ringhop_${name}`));
  return { ...cluster, node, metrics };
}

test('an operator sees what lingers at a member that is off the list, and when it is empty', async () => {
  const { node, setList, metrics } = await start();
  const ringhop = async (...words) =>
    (await promisify(execFile)(process.execPath, [CLI, ...words, '--admin', node.adminAddress])).stdout;
  for (const key of [FIRST, SECOND]) await send(node.address, { key });
  await setList(['b', 'c', 'd']);

  const { lingering } = await askAdmin(node, '/v1/members');
  const [{ until: time, address }] = lingering;
  expect(lingering).toEqual([{ ring: 'default', member: 'a', address, keys: 2, until: time }]);
  expect(Math.round((Date.parse(time) - Date.now()) / 600_000)).toBe(6);
  expect(await ringhop('lookup', FIRST, THIRD)).toBe(`${FIRST}\ta\tlingering, moves to d by ${time}\n${THIRD}\td\n`);
  expect((await ringhop('members')).trim().split('\n').at(-1).split(/ +/)).toEqual([
    'a',
    address,
    'default',
    '2',
    time,
  ]);
  const series = (member, keys) => `ringhop_lingering_keys{ring="default",member="${member}"} ${keys}`;
  expect((await metrics('lingering_keys')).sort()).toEqual([
    series('a', 2),
    ...['b', 'c', 'd'].map((name) => series(name, 0)),
  ]);
  expect((await metrics('requests_total')).join()).toContain('member="a"');

  node.reconfigure({ rings: { default: { linger: { idle: '1ms' } } } });
  await until(async () => expect(await askAdmin(node, '/v1/members')).not.toHaveProperty('lingering'));
  expect((await metrics('lingering_keys')).join()).not.toContain('"a"');
  const texts = (await askAdmin(node, '/status.json')).changes.map(({ text }) => text);
  expect(texts).toEqual(
    expect.arrayContaining(['a has 2 keys lingering on ring default', 'nothing lingers at a any more on ring default']),
  );
});

test('a key that limits.recentKeys left no room for is counted, and moves', async () => {
  const { node, setList, metrics } = await start({ limits: { recentKeys: 2 } });
  for (const key of [FIRST, SECOND, THIRD]) await send(node.address, { key });
  expect(await metrics('recent_keys_forgotten')).toEqual(['ringhop_recent_keys_forgotten_total 1']);
  await setList(FOUR);
  const answers = await Promise.all([FIRST, SECOND, THIRD].map((key) => send(node.address, { key })));
  expect(answers.map(({ owner }) => owner)).toEqual(['d', 'a', 'a']);
});
