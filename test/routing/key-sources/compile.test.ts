import { describe, expect, test } from 'vitest';
import { toKey } from '../../../src/ring/key.ts';
import { compileKeySources } from '../../../src/routing/key-sources/compile.ts';
import { NEEDS_BODY } from '../../../src/routing/key-sources/kinds.ts';
import { load, mistakes, over } from '../../config/files.ts';
import { echo, ownerAmong, startMembers } from '../../support/cluster.ts';
import { send, startNode } from '../../support/nodes.ts';
import { bearer, outcome, request } from '../request.ts';

const find = (source, view, body?) => outcome(() => compileKeySources([source].flat(), '/:id/*')(view, body));

describe('a template', () => {
  const view = request('/7/x?q=Jos%C3%A9', ['x-tenant', 'acme', 'x-empty', '', 'Host', 'A.test']);

  test.each([
    ['{header:x-tenant}/{param:id}', 'acme/7'],
    ['é {query:q}', toKey('é José')],
    ['{host}{path}@{ ip }', 'a.test/7/x@192.0.2.1'],
    ['{{{header:x-tenant}}}', '{acme}'],
    ['query:{query:q}', toKey('query:José')],
    ['{header:x-tenant}/{header:x-user}', undefined],
    ['{header:x-tenant}/{header:x-empty}', undefined],
    ['{json:/id}/{header:x-user}', undefined],
    ['{json:/id}/{header:x-tenant}', NEEDS_BODY],
  ])('%s gives %s', (template, expected) => {
    expect(find(template, view)).toBe(expected);
  });

  test('takes a part from the body', () => {
    expect(find('{json:/id}/{header:x-tenant}', view, Buffer.from('{"id":7}'))).toBe('7/acme');
  });

  test('leaves braces in the name of a query parameter or a JSON member alone', () => {
    expect(find('query:{a}', request('/?%7Ba%7D=1'))).toBe('1');
    expect(find('json:/{a}', view, Buffer.from('{"{a}":2}'))).toBe('2');
  });

  test('can be given to --set', () => {
    const sets = ['routes[0].key={header:a}/{header:b}', 'forward.rateLimit.rate=1', 'forward.rateLimit.by={ip}'];
    const [route] = load(over({}), { sets }).routes;
    expect([route.key, route.forward.rateLimit.by]).toEqual([['{header:a}/{header:b}'], ['{ip}']]);
  });
});

describe('part of a value', () => {
  test.each([
    ['path', '^/video/([^_]+)_', '/video/abc_720.ts', 'abc'],
    ['path', '^/video/([^_]+)_', '/video/abc.ts', undefined],
    ['path', '(?i)/(?<id>[a-z]+)(\\d+)', '/AB12', 'AB'],
    ['path', '^/(a)?b', '/b', undefined],
    ['path', '^/(a*)b', '/b', undefined],
    ['query:k', '^(.{4})', '/?k=Jos%C3%A9phine', toKey('José')],
    ['query:k', 'é(.)', '/?k=%C3%A9%F0%9F%98%80', toKey('😀')],
    ['query:k', '^(.{2})', '/?k=%FF%C3a', '\xff\xc3'],
    ['query:k', '(.*)', '/', undefined],
    ['{param:id}:{query:k}', '(\\d:\\w)', '/17?k=ab', '7:a'],
    ['json:/k', '(.)', '/', NEEDS_BODY],
  ])('%s matched by %s in %s is %s', (from, match, target, expected) => {
    expect(find({ from, match }, request(target))).toBe(expected);
  });

  test('cannot be made to backtrack, and a larger pattern takes a shorter value', () => {
    const inValue = (match, value) => find({ from: 'header:k', match }, request('/', ['k', value]));
    expect(inValue('^(a+)+$', `${'a'.repeat(8191)}!`)).toBe(undefined);
    expect(inValue('^(a)', 'a'.repeat(8192))).toBe('a');
    expect(inValue('^(a)', 'a'.repeat(8193))).toBe('!bad_key');
    expect(inValue('^(a{1,255})', 'a'.repeat(1900))).toHaveLength(255);
    expect(inValue('^(a{1,255})', 'a'.repeat(2000))).toBe('!bad_key');
  });
});

test.each([
  ['sub', bearer('{"iat":1,"sub":"José"}'), toKey('José')],
  ['sub', bearer('{"sub":9007199254740993}').replace('Bearer', 'bearer '), '9007199254740993'],
  ['https://a.test/org', bearer('{"https://a.test/org":"~~~???>>>"}'), '~~~???>>>'],
  ['sub', 'Bearer e30=.eyJzdWIiOiJhYiJ9.', 'ab'],
  ['sub', bearer('{"user":{"sub":"a"}}'), undefined],
  ['0', bearer('["a"]'), undefined],
  ['sub', bearer('{"sub":"a"'), undefined],
  ['sub', 'Bearer an-opaque-token', undefined],
  ['sub', `${bearer('{"sub":"a"}')}.d.e`, undefined],
  ['sub', bearer('{"sub":"a"}').replace('Bearer', 'Basic'), undefined],
  ['aud', bearer('{"aud":["a"]}'), '!bad_key'],
  ['sub', bearer('{"sub":"a","sub":"b"}'), '!bad_key'],
])('jwt:%s of %s is %s', (claim, authorization, expected) => {
  expect(find(`jwt:${claim}`, request('/', ['Authorization', authorization]))).toBe(expected);
});

test.each([
  ['{header:a}/{header:b', 'has a "{" without its partner'],
  ['{{header:a}}', 'names no source'],
  ['{heder:a}/x', 'did you mean "header:a"?'],
  ['{tenant}/x', 'such as header:tenant'],
  ['{param:a}/x', "the route's path has no :a"],
  ['jwt:', 'such as jwt:sub'],
  [{ 'header:a': null }, 'put it in quotes'],
  [{ from: 'param:a', match: '(a)' }, "the route's path has no :a"],
  [{ from: 'path' }, 'key.match: is missing'],
  [{ from: 'path', match: '^/(?:a)' }, 'has no group'],
  [{ from: 'path', match: '(a' }, 'missing closing )'],
  [{ from: 'path', match: '(?<=/)(a)' }, 'lookahead and lookbehind are not supported'],
  [{ from: 'path', match: '(a)(?!b)' }, 'lookahead and lookbehind are not supported'],
  [{ from: 'path', match: '(a)\\1' }, 'backreferences are not supported'],
  [{ from: 'path', match: '(a++)' }, 'possessive repeats are not supported'],
  [{ from: 'path', match: '/^(a)/i' }, 'stands between slashes'],
  [{ from: 'path', match: '(a{1,999})' }, 'instructions, and may have 1000'],
  [{ from: 'path', match: `(${'a'.repeat(999)})` }, 'over 1000 characters'],
])('the key %j is refused: %s', (key, message) => {
  expect(mistakes(over({ routes: [{ key }] }))).toContain(message);
});

test('all three place requests as the text that they give, and count towards rate limits', async () => {
  const names = ['a', 'b', 'c', 'd', 'e'];
  const sources = ['{header:x-tenant}/{header:x-user}', { from: 'path', match: '^/video/([^_]+)_' }, 'jwt:sub'];
  const { address } = await startNode({
    membership: { static: await startMembers(names, echo) },
    routes: [{ key: sources, rateLimit: { rate: 0.001, burst: 2, by: sources } }],
  });
  const requests = {
    'acme/7': (n) => ({ path: `/${n}`, headers: { 'x-tenant': 'acme', 'x-user': '7' } }),
    film: (n) => ({ path: `/video/film_${n}.ts`, headers: { 'x-tenant': 'acme' } }),
    ada: (n) => ({ headers: { authorization: bearer(`{"sub":"ada","iat":${n}}`) } }),
  };
  for (const [key, nth] of Object.entries(requests)) {
    for (const n of [1, 2]) expect((await send(address, nth(n))).owner).toBe(ownerAmong(names)(key));
    expect((await send(address, nth(3))).status).toBe(429);
  }
  expect((await send(address)).text).toContain('{header:x-tenant}/{header:x-user}, part of path, jwt:sub');
});
