import fc from 'fast-check';
import { expect, test } from 'vitest';
import { toKey } from '../../../src/ring/key.ts';
import { compileKeySources } from '../../../src/routing/key-sources/compile.ts';
import { NEEDS_BODY } from '../../../src/routing/key-sources/kinds.ts';
import { outcome, request } from '../request.ts';

const find = (sources, view, body) => outcome(() => compileKeySources(sources, '/:id')(view, body));
const inJson = (pointer, text) => find([`json:${pointer}`], request('/'), Buffer.from(text));

test('a key has the same bytes from every source', () => {
  const key = toKey('José à');
  const escaped = 'Jos%C3%a9%20%C3%A0';
  const view = request(`/${escaped}?k=Jos%C3%A9+%C3%A0`, ['K', key, 'Cookie', `k=${escaped}; raw=${key}`]);
  const body = Buffer.from('{"k":"José à","escaped":"Jos\\u00e9 à"}');
  for (const source of ['header:k', 'query:k', 'cookie:k', 'cookie:raw', 'param:id', 'json:/k', 'json:/escaped']) {
    expect(find([source], view, body), source).toBe(key);
  }
});

test.each([
  ['header:X-Key', '/', ['x-KEY', '%41'], '%41'],
  ['header:k', '/', ['a', 'k', 'b', 'c'], undefined],
  ['header:k', '/', ['k', ''], undefined],
  ['header:k', '/', ['k', 'a', 'K', 'a'], 'a'],
  ['header:k', '/', ['k', 'a', 'K', 'b'], '!bad_key'],
  ['header:k', '/', ['k', '', 'k', 'b'], '!bad_key'],
  ['query:k', '/?b=%zz&kk=1&&k=%2541=%2B%ff', [], '%41=+\xff'],
  ['query:k', '/k=1', [], undefined],
  ['query:k', '/?k=a&k=%61', [], 'a'],
  ['query:k', '/?k=a&%6b=b', [], '!bad_key'],
  ['query:k', '/?k&k=b', [], '!bad_key'],
  ['query:k', '/?k=100%', [], '100%'],
  ['query:k', '/?k=50%+off%21', [], '50% off!'],
  ['param:id', '/50%%20off', [], '50% off'],
  ['path', '/a/50%off', [], '/a/50%off'],
  ['query:k', '/?k=a#b', [], '!bad_request'],
  ['cookie:k', '/', ['Cookie', 'kk=1; K=2', 'cookie', 'x; k="a+b=" ;y=%'], 'a+b='],
  ['cookie:k', '/', ['Cookie', 'k=a; k=b'], 'a'],
  ['cookie:k', '/', ['Cookie', 'x=1', 'Cookie', 'k=a', 'Cookie', 'k=b'], 'a'],
  ['cookie:k', '/', ['Cookie', 'k=; k=b'], undefined],
  ['cookie:k', '/', ['Cookie', 'k=50%off'], '50%off'],
  ['cookie:k', '/', ['Cookie', 'k="a%20b%"'], 'a%20b%'],
  ['path', '/a%20b/%2541/?q', [], '/a b/%41/'],
  ['path', '/img/http://x/./y/../z', [], '/img/http:/x/z'],
  ['path', '/a//../b', [], '!bad_key'],
  ['path', '*', [], undefined],
  ['host', '/', ['Host', 'Tenant.Example:443'], 'tenant.example'],
  ['ip', '/', [], '192.0.2.1'],
])('%s in %s %j is %s', (source, target, headers, expected) => {
  expect(find([source], request(target, headers))).toBe(expected);
});

test('an IPv4 client has one key on any listener', () => {
  expect(find(['ip'], request('/', [], { clientIp: '::ffff:192.0.2.1' }))).toBe('192.0.2.1');
});

test('the first source present wins, and the body is asked for only when its turn comes', () => {
  const sources = ['header:k', 'json:/k', 'query:k'];
  expect(find(sources, request('/?k=query', ['k', 'header']))).toBe('header');
  expect(find(sources, request('/?k=query'))).toBe(NEEDS_BODY);
  expect(find(sources, request('/?k=query'), Buffer.from('{"k":"json"}'))).toBe('json');
  expect(find(sources, request('/?k=query'), Buffer.alloc(0))).toBe('query');
  expect(find(sources, request('/?k=query', ['Content-Encoding', 'gzip']), Buffer.from([31, 139]))).toBe('!bad_key');
});

test.each([
  ['/id', '{"id": 9007199254740993 }', '9007199254740993'],
  ['/id', '{"id":-1.50e3}', '-1.50e3'],
  ['/id', '\ufeff {"x":{"id":1},"s":"\\"id\\":2}\\\\","\\u0069d":"%41"}', '%41'],
  ['/a~1b/~01/', '{"a/b":{"~1":{"":"x"}}}', 'x'],
  ['/a/1/é', '{"a":[{"é":1},{"é":2}]}', '2'],
  ['/01', '["a","b"]', undefined],
  ['/length', '["a"]', undefined],
  ['/id', '{"id":null}', undefined],
  ['/id', 'id=7', undefined],
  ['/id', '{"id":1,"x":1,"x":2,"id":1}', '1'],
  ['/id', '{"id":1,"\\u0069d":2}', '!bad_key'],
  ['/a/id', '{"a":{"id":1},"a":{}}', '!bad_key'],
  ['/a/id', '{"a":7,"a":{"id":1}}', '!bad_key'],
  ['/id', '{"id":true}', '!bad_key'],
  ['/id', '{"id":[1]}', '!bad_key'],
  ['/id', '{"id":1', '!bad_key'],
  ['/id', '{"id":1}{"id":2}', '!bad_key'],
])('json:%s in %s is %s', (pointer, text, expected) => {
  expect(inJson(pointer, text)).toBe(expected);
});

test('deep nesting does not overflow the stack', () => {
  expect(inJson('/id', `{"x":${'['.repeat(200_000)}${']'.repeat(200_000)},"id":7}`)).toBe('7');
});

test('a pointer finds what JSON.parse does', () => {
  const name = fc.constantFrom('a', '0', '1', 'é"');
  const { value } = fc.letrec((tie) => ({
    value: fc.oneof(
      { maxDepth: 3 },
      fc.oneof(fc.constant(null), fc.boolean(), fc.integer(), fc.string({ unit: fc.constantFrom(...'"\\{],: é😀') })),
      fc.array(tie('value'), { maxLength: 3 }),
      fc.dictionary(name, tie('value')),
    ),
  }));
  const property = fc.property(value, fc.array(name, { minLength: 1, maxLength: 3 }), fc.nat(1), (root, path, gap) => {
    const found = path.reduce((at, step) => (typeof at === 'object' ? at?.[step] : undefined), root) ?? '';
    const expected = ['string', 'number'].includes(typeof found) ? toKey(String(found)) || undefined : '!bad_key';
    expect(inJson(`/${path.join('/')}`, JSON.stringify(root, null, gap))).toBe(expected);
  });
  fc.assert(property, { seed: 1, numRuns: 2000 });
});
