import { posix } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { checkHostPattern, checkKeySource, checkPathPattern } from '../../src/routing/config-checks.ts';
import { Router } from '../../src/routing/router.ts';
import { outcome, request } from './request.ts';

const ODD = '//a/%2F/%252F/../x?u=//x&b=%zz';
const rooms = new Router([{ path: '/rooms/:id/*', key: ['param:id'] }, { key: ['header:x-key'] }]);
const keyAt = (target, view = request(target, ['X-Key', 'header'])) => outcome(() => rooms.match(view).key(view));
const matches = (route, view) => outcome(() => new Router([{ key: [], ...route }]).match(view) !== undefined);

test.each([
  ['/rooms/7', '7'],
  ['/rooms/7/', '7'],
  ['/rooms/7/a/b?c=/../8', '7'],
  ['/%72ooms/%37', '7'],
  ['/rooms/a%2Fb/x', 'a/b'],
  ['/rooms/%2537', '%37'],
  ['/rooms/a+b', 'a+b'],
  ['/rooms/7/%252e%252e/8', '7'],
  ['/rooms/7/a/../b//c/%zz', '7'],
  ['/rooms/.../x', '...'],
  ['http://example.com/rooms/7?x', '7'],
  ['/rooms/', 'header'],
  ['/roomsx/7', 'header'],
  ['*', 'header'],
  [ODD, 'header'],
  ['/rooms/7/../8', '!bad_key'],
  ['/rooms/7/%2e%2E/8', '!bad_key'],
  ['/rooms/7/..%2f8', '!bad_key'],
  ['/rooms/7/..%5c8', '!bad_key'],
  ['/rooms/7/%2F/../8', '!bad_key'],
  ['/rooms/7/..;x/8', '!bad_key'],
  ['/rooms/7\\8', '!bad_key'],
  ['/rooms/./7', '!bad_key'],
  ['/rooms/%zz', '%zz'],
  ['/x/../rooms/7', '!bad_request'],
  ['/rooms/7/../../x', '!bad_request'],
  ['/rooms//7', '!bad_request'],
  ['//rooms/7', '!bad_request'],
  ['//host/rooms/7', '!bad_request'],
  ['http:///host/rooms/7', '!bad_request'],
  ['/rooms/7#8', '!bad_request'],
])('%s has the key %s', (target, key) => {
  expect(keyAt(target)).toBe(key);
});

test('a path that is let through gives the key that URL and path.normalize find', () => {
  const part = fc.constantFrom('rooms', 'rooms', '7', '8', '', '.', '..', '%2e%2e', '.%2E', 'a\\..', '%252e');
  const start = fc.constantFrom('/', '/rooms/7/', '/rooms/7/a/b/');
  let accepted = 0;
  const property = fc.property(start, fc.array(part, { maxLength: 5 }), (prefix, parts) => {
    const target = prefix + parts.join('/');
    const key = keyAt(target);
    if (key[0] === '!' || !URL.canParse(target, 'http://h')) return;
    accepted++;
    for (const path of [target, new URL(target, 'http://h').pathname, posix.normalize(target)]) {
      expect(decodeURIComponent(/^\/rooms\/([^/]+)/.exec(path)?.[1] ?? 'header')).toBe(key);
    }
  });
  fc.assert(property, { seed: 1, numRuns: 2000 });
  expect(accepted).toBeGreaterThan(500);
});

test('the work on one path is bounded', () => {
  expect(keyAt(`/rooms/7/${'a/b/c//d\\e/%2f/./../%2e/'.repeat(2000)}`)).toBe('!bad_request');
  expect(keyAt(`/rooms/7${'/a'.repeat(30_000)}`)).toBe('7');
});

test('the index finds what trying each route in turn finds', () => {
  const maybe = (...values) => fc.constantFrom(undefined, ...values);
  const path = maybe('/', '/*', '/a', '/a/*', '/:x', '/:x/b', '/a/:y', '/:x/:y/*', '/b/a/b');
  const host = maybe(undefined, 'a.test', '*.test', '*.a.test');
  const route = fc.record({ path, host, methods: maybe(['GET'], ['PUT', 'GET'], ['PUT']), key: fc.constant([]) });
  const asRegExp = (text) => new RegExp(`^${text.replace(/:\w/g, '[^/]+').replace('/*', '(/.*)?')}$`);
  const property = fc.property(
    fc.array(route),
    fc.array(fc.constantFrom('a', 'b'), { maxLength: 3 }).map((parts) => `/${parts.join('/')}`),
    fc.constantFrom('a.test', 'b.a.test', 'test'),
    fc.constantFrom('GET', 'PUT', 'POST'),
    (routes, target, name, method) => {
      const expected = routes.find(
        ({ path, host, methods }) =>
          (!path || asRegExp(path).test(target)) &&
          (!host || (host[0] === '*' ? name.endsWith(host.slice(1)) : host === name)) &&
          (!methods || methods.includes(method)),
      );
      expect(new Router(routes).match(request(target, ['Host', name], { method }))?.route).toBe(expected);
    },
  );
  fc.assert(property, { seed: 1, numRuns: 1000 });
});

test.each([
  [{ path: '/*' }, '*', [], true],
  [{ path: '/' }, '*', [], false],
  [{ path: '/*' }, ODD, [], true],
  [{}, '/a#b', ['Host', 'not a host'], true],
  [{ path: '/a' }, '/a/', [], true],
  [{ path: '/a' }, '/A', [], false],
  [{ path: '/' }, 'http://h?x', [], true],
  [{ path: '/café' }, '/caf%C3%A9', [], true],
  [{ methods: ['get'] }, '/', [], true],
  [{ host: 'A.test' }, '/', ['HOST', 'a.TEST.:8080'], true],
  [{ host: '[::1]' }, '/', ['Host', '[::1]:80'], true],
  [{ host: 'a.test' }, '/', [], false],
  [{ host: 'a.test' }, 'http://a.test/', ['Host', 'a.test:80'], true],
  [{ host: 'a.test' }, 'http://b.test/', ['Host', 'a.test'], '!bad_request'],
  [{ host: 'a.test' }, '/', ['Host', 'a.test', 'Host', 'b.test'], '!bad_request'],
  [{ host: 'a.test' }, '/', ['Host', 'a.test:1@b.test'], '!bad_request'],
])('%j against %s %j gives %s', (route, target, headers, expected) => {
  expect(matches(route, request(target, headers))).toBe(expected);
});

test.each([
  [() => checkPathPattern('rooms'), 'must start with "/"'],
  [() => checkPathPattern('/a/*/b'), 'whole last segment'],
  [() => checkPathPattern('/a/{id}'), 'write a parameter as :id'],
  [() => checkPathPattern('/:a/:a'), ':a twice'],
  [() => checkPathPattern('/:id.json'), 'bad parameter'],
  [() => checkPathPattern('/a/../b'), 'dot segment'],
  [() => checkPathPattern('/a?b'), 'query:NAME'],
  [() => checkHostPattern('a.test:80'), 'no scheme or port'],
  [() => checkKeySource('x-key'), 'header:x-key'],
  [() => checkKeySource('header: x-key'), 'space after the colon'],
  [() => checkKeySource('header:x key'), 'cannot have'],
  [() => checkKeySource('query:'), 'needs a name'],
  [() => checkKeySource('json:id'), 'JSON Pointer'],
  [() => checkKeySource('json:/a~2'), 'JSON Pointer'],
  [() => checkKeySource('param:id'), 'needs a route with a path'],
  [() => checkKeySource('param:id', '/:room'), 'names no parameter'],
])('mistake %#: names the cause', (check, message) => {
  expect(check()).toContain(message);
});

test('valid patterns and sources pass the checks', () => {
  expect(checkPathPattern('/v1/jobs:run/:id/*')).toBeUndefined();
  expect(checkHostPattern('*.example.com')).toBeUndefined();
  expect(checkKeySource('param:id', '/:id')).toBeUndefined();
});
