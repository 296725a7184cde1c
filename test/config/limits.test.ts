import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { stringify } from 'yaml';
import { createNode } from '../../src/index.ts';
import { parseMemberFile } from '../../src/membership/member-file.ts';
import { Ring } from '../../src/ring/ring.ts';
import { countPoints, ringsOn, sizeMistake } from '../../src/ring/size-limits.ts';
import { countAhead } from '../../src/yaml/count.ts';
import { YamlDocument } from '../../src/yaml/document.ts';
import { CONFIG_LIMITS } from '../../src/yaml/limits.ts';
import { command } from '../cli/ringhop.ts';
import { open } from '../library/members.ts';
import { address, mockDns, service, zone } from '../membership/dns/mock-server.ts';
import { startMembers } from '../support/cluster.ts';
import { send, startNode, until } from '../support/nodes.ts';
import { folderWith, LEAST, load, mistakes, over } from './files.ts';

const times = (count, make) => Array.from({ length: count }, (_, i) => make(i));
const weighing = (count, weight) => times(count, (i) => ({ name: `m${i}`, address: `h${i}:1`, weight, labels: {} }));
const HEAVY = weighing(200, 1000);
const TOO_MANY_POINTS = 'ring "default" would have 204,800,000 points, and may have 33,554,432';

describe('a text', () => {
  const levels = times(12, (i) => `x-${i + 1}: &a${i + 1} [${`*a${i},`.repeat(9)}]\n`).join('');

  test.each([
    ['brackets', '['.repeat(200_000), 'nested more than 64 deep'],
    ['JSON objects', '{"a":'.repeat(20_000), 'nested more than 64 deep'],
    ['dashes', '- '.repeat(200_000), 'nested more than 64 deep'],
    ['question marks', '? '.repeat(200_000), 'nested more than 64 deep'],
    ['indented keys', times(100, (i) => `${' '.repeat(i)}a:\n`).join(''), 'nested more than 64 deep'],
    ['a merge of itself', 'members: &a { <<: [*a, *a] }', 'does an anchor refer to itself?'],
    ['aliases of aliases', `x-0: &a0 [a]\n${levels}members: *a12`, 'values, once each alias is written out'],
    ['blank lines', '\n'.repeat(1_000_001), 'more than 1,000,000 lines'],
    ['commas', `[${','.repeat(19_000)}]`, ':1:3: not valid YAML: Unexpected , in flow sequence'],
    ['closing brackets', ']'.repeat(400_000), ':1:1: not valid YAML'],
  ])('of %s is refused as a config and as a member file', (_, text, message) => {
    expect(mistakes(text)).toContain(message);
    expect(() => parseMemberFile('members.yaml', Buffer.from(text))).toThrow(message);
  });

  test.each([
    ['depth', 3, '[[[a]]]', '[[[[]]]]'],
    ['lines', 2, '- a\n- b\n', '- a\n- b\n- c\n'],
    ['entries', 2, '[a, b, ]', '[a, b, c]'],
    ['entries', 2, 'a: 1\nb: 2', 'a: 1\nb: 2\nc: 3'],
    ['entries', 2, 'a:\n- x:\n  - |\n    - 1\n  - 2\n-\n  - 3\nb:\n- 4\n- [5,\n 6]', '- a\n# b\n\n- c\n- d'],
    ['values', 5, '{ a: 1, b: 2 }', '[a, b, c, d, e]'],
    ['characters', 6, '[&a abc, *a]', '[&a abc, *a, d]'],
  ])('may reach the limit on %s, and not pass it', (limit, most, within, past) => {
    const read = (text) => new YamlDocument('text', text, { limits: { ...CONFIG_LIMITS, [limit]: most } }).value;
    expect(read(within)).toBeTypeOf('object');
    expect(() => read(past)).toThrow(`more than ${most} `);
  });

  const count = (text, limits) =>
    countAhead(text, { ...CONFIG_LIMITS, ...limits }, (_, message) => {
      throw new Error(message);
    });
  const blockLevels = times(12, (i) => `x-${i + 1}: &a${i + 1}\n${times(9, (k) => `  k${k}: *a${i}\n`).join('')}`).join(
    '',
  );

  test.each([
    ['dashes', `a:\n${'- '.repeat(64)}`, 'nested more than 64 deep'],
    ['question marks', '? '.repeat(65), 'nested more than 64 deep'],
    ['indented keys', times(65, (i) => `${' '.repeat(i)}a:\n`).join(''), 'nested more than 64 deep'],
    ['aliases in brackets', `x-0: &a0 [a]\n${levels}members: *a12`, 'once each alias is written out'],
    ['aliases in blocks', `x-0: &a0\n- a\n${blockLevels}members: *a12`, 'once each alias is written out'],
  ])('of too many %s is refused before it is parsed', (_, text, message) => {
    expect(() => count(text)).toThrow(message);
  });

  test('may have aliases that multiply where they are not read', () => {
    expect(load(`x-0: &a0 [a]\n${levels}${blockLevels.replaceAll('x-', 'x-b')}${LEAST}`).version).toBe(1);
  });

  test('is never counted ahead as deeper or larger than it is', () => {
    const depthOf = (value) => (typeof value === 'object' ? 1 + Math.max(0, ...Object.values(value).map(depthOf)) : 0);
    const valuesOf = (value) =>
      typeof value === 'object'
        ? Object.values(value).reduce((sum, each) => sum + valuesOf(each) + (Array.isArray(value) ? 0 : 1), 1)
        : 1;
    const scalar = fc.constantFrom('a', '', '- a', 'a: b', 'a:\n  - b\n', '*a', 'long '.repeat(30));
    const { tree } = fc.letrec((tie) => ({
      tree: fc.oneof(
        { maxDepth: 5 },
        scalar,
        fc.array(tie('tree'), { maxLength: 3 }),
        fc.dictionary(scalar, tie('tree'), { maxKeys: 3, noNullPrototype: true }),
        // The same object twice is written as an anchor and an alias.
        tie('tree').map((twice) => ({ first: twice, again: [twice, twice] })),
      ),
    }));
    const style = fc.record({
      indent: fc.integer({ min: 1, max: 4 }),
      indentSeq: fc.boolean(),
      collectionStyle: fc.constantFrom('any', 'flow'),
    });
    const fits = (value, options) =>
      count(stringify(value, options), { depth: depthOf(value), values: valuesOf(value) });
    fc.assert(fc.property(tree, style, fits), { seed: 1, numRuns: 500 });
  });

  test('merges that would multiply are each done once', () => {
    const merges = times(30, (i) => `x-${i + 1}: &a${i + 1} { <<: [*a${i}, *a${i}] }\n`).join('');
    expect(load(`x-0: &a0 { level: warn }\n${merges}log: *a30\n${LEAST}`).log.level).toBe('warn');
  });

  test('a config may have 8 MiB', () => {
    const ofSize = (bytes) => `${LEAST}#`.padEnd(bytes, '#');
    expect(load(ofSize(8 * 2 ** 20)).version).toBe(1);
    expect(mistakes(ofSize(8 * 2 ** 20 + 1))).toBe('proxy.yaml: it is larger than 8 MiB');
  });

  test('a member file may have tags that YAML does not know', () => {
    expect(parseMemberFile('m', Buffer.from("- !!python/unicode 'h:1'"))).toMatchObject([{ address: 'h:1' }]);
  });
});

describe("a ring's points", () => {
  const mistakeOf = (specs, members) => sizeMistake(ringsOn(specs, members));

  test('are counted as they are made, of the members that it selects', () => {
    const members = [...weighing(1, 2.5), { name: 'x', address: 'x:1', weight: 0.001, labels: { role: 'x' } }];
    const counts = ['ketama', 'nginx', 'ringpop', 'rendezvous'].map((algorithm) => countPoints({ algorithm }, members));
    expect(counts).toEqual([2564, 401, 251, 0]);
    const ring = Ring.build({ algorithm: 'ketama', select: { role: 'x' } }, members);
    expect([countPoints(ring.spec, members), ring.members.length]).toEqual([4, 1]);
  });

  test('may be those of the longest list, on several rings', () => {
    const rings = (count) => Object.fromEntries(times(count, (i) => [`r${i}`, { algorithm: 'ketama' }]));
    expect(mistakeOf(rings(6), weighing(10_000, 1))).toBe(undefined);
    expect(mistakeOf(rings(7), weighing(10_000, 1))).toContain('71,680,000 points in all');
    expect(mistakeOf({ r: { algorithm: 'nginx' } }, HEAVY)).toBe(undefined);
  });

  test('are refused with advice that works', () => {
    const message = mistakes(over({ membership: { static: HEAVY } }));
    expect(message).toContain(`membership.static: ${TOO_MANY_POINTS}`);
    expect(message).toMatch(/divide every weight by 1,000, .* or set rings.default.vnodes to 1,/);
    expect(load(over({ membership: { static: weighing(200, 1) } })).version).toBe(1);
    expect(load(over({ membership: { static: HEAVY }, rings: { default: { vnodes: 1 } } })).version).toBe(1);
    const fine = { r: { algorithm: 'ketama', vnodes: 10_000 } };
    expect(mistakeOf(fine, weighing(1000, 1))).toContain('so set rings.r.vnodes to 256,');
  });

  test('are refused in a member file, by the commands and by a node that starts', async () => {
    const path = join(folderWith({ 'm.json': JSON.stringify(HEAVY) }), 'm.json');
    const membership = { file: { path, interval: '10ms' } };
    const config = join(folderWith({ 'proxy.yaml': over({ membership }) }), 'proxy.yaml');
    for (const line of [`check -c ${config}`, `lookup -c ${config} k`, `plan -c ${config} ${path} ${path}`]) {
      expect((await command(line)).failure).toContain(`m.json: ${TOO_MANY_POINTS}`);
    }
    await expect((await startNode({ membership })).control.joined).rejects.toThrow(TOO_MANY_POINTS);
    expect(() => createNode({ membership: { static: HEAVY } })).toThrow(TOO_MANY_POINTS);
  });

  test('leave a running node with the list and the config that it has', async () => {
    const members = await startMembers(['a', 'b']);
    const path = join(folderWith({ 'm.json': JSON.stringify(members) }), 'm.json');
    const node = await startNode({ membership: { file: { path, interval: '10ms' } } });
    await node.control.joined;
    const rings = Object.fromEntries(times(900, (i) => [`r${i}`, { vnodes: 10_000 }]));
    expect(() => node.reconfigure({ rings })).toThrow('points in all');
    expect(Object.keys(node.control.config.rings)).toEqual(['default']);

    writeFileSync(path, JSON.stringify(HEAVY));
    await until(() => expect(node.control.problem).toContain(TOO_MANY_POINTS));
    expect((await send(node.address, { key: 'k' })).status).toBe(200);
    writeFileSync(path, JSON.stringify(members.slice(1)));
    await until(() => expect([node.control.problem, node.control.members().length]).toEqual([null, 1]));
  });

  test('from DNS leave a running node with its list, until one fits', async () => {
    const listOf = (count) =>
      zone(
        times(count, (i) => [
          service('_app._tcp.test', `m${i}.test`, i + 1),
          address(`m${i}.test`, '127.0.0.1'),
        ]).flat(),
      );
    const server = await mockDns(listOf(1));
    const dns = { name: '_app._tcp.test.', servers: [server.address], minTtl: '10ms' };
    const node = await startNode({ membership: { dns }, rings: { default: { vnodes: 10_000 } } });
    await node.control.joined;
    server.answer = listOf(840);
    await until(() => expect(node.control.problem).toContain('would have 33,600,000 points'));
    expect(node.control.members()).toHaveLength(1);
    server.answer = listOf(2);
    await until(() => expect([node.control.problem, node.control.members().length]).toEqual([null, 2]));
  });

  test('from a custom source do not keep a new config from applying to the list that stands', async () => {
    const members = await startMembers(['a']);
    const feeds = [];
    const node = open({ membership: { custom: { watch: (feed) => feeds.push(feed) } } });
    const problems = [];
    node.on('membershipProblem', ({ problem }) => problems.push(problem));
    feeds[0].setMembers(members);
    feeds[0].setMembers(HEAVY);
    node.update({ rings: { default: {}, added: {} } });
    for (const ring of ['default', 'added']) expect((await node.forward('k', { ring })).member.name).toBe('a');
    expect(problems).toEqual([expect.stringContaining(TOO_MANY_POINTS)]);
    node.update({ rings: { default: { vnodes: 1, algorithm: 'nginx' } } });
    expect([node.members().length, problems[1]]).toEqual([200, null]);
  });
});
