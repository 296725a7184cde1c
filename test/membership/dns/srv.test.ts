import { expect, test } from 'vitest';
import { byPriority, srvMembers } from '../../../src/membership/dns/srv.ts';

/** Records are written `target:port`, and each target has an address of its own. */
function portsByName(written) {
  const records = written.map((text) => text.split(':')).map(([name, port]) => ({ name, port: Number(port) }));
  const [group] = byPriority(records.map((record) => ({ ...record, priority: 0, weight: 0 })));
  const hosts = new Map(group.map(({ name }) => [name, `127.0.0.${name.charCodeAt(0)}`]));
  const { members } = srvMembers(group, hosts);
  return Object.fromEntries(members.map(({ name, address }) => [name, Number(address.split(':')[1])]));
}

test.each([
  ['one port each', ['a:80', 'b:81'], { a: 80, b: 81 }],
  ['a second, higher port', ['a:80', 'a:443'], { a: 80, 'a:443': 443 }],
  ["a second port below the others' one", ['a:80', 'a:79', 'b:80'], { a: 80, 'a:79': 79, b: 80 }],
  ['two ports each, one of them down', ['a:1', 'a:2', 'b:1', 'b:2', 'c:2'], { a: 1, 'a:2': 2, b: 1, 'b:2': 2, c: 2 }],
  ['repeats, port 0 and the target "."', ['A.:80', 'a:80', 'a:0', 'b:0', '.:80'], { a: 80 }],
])('names with %s, in either order', (_, written, names) => {
  expect(portsByName(written)).toEqual(names);
  expect(portsByName(written.toReversed())).toEqual(names);
});

test.each([
  { given: [0, 0], weights: [1, 1] },
  { given: [33, 33, 33], weights: [1, 1, 1] },
  { given: [20, 10], weights: [2, 1] },
  { given: [10, 10, 5, 0, 65_535], weights: [1, 1, 0.5, 0.01, 100] },
])('SRV weights $given become $weights', ({ given, weights }) => {
  const group = given.map((weight, n) => ({ name: `m${n}`, port: n + 1, priority: 0, weight }));
  const { members } = srvMembers(group, new Map(group.map(({ name }) => [name, '127.0.0.1'])));
  expect(members.map(({ weight }) => weight)).toEqual(weights);
});
