import { expect, test } from 'vitest';
import { HookPaths } from '../../src/routing/hook-paths.ts';

const hooks = new HookPaths(['/hooks/release', '/hooks/acquire?token=1']);

test.each([
  '/hooks/release',
  '/hooks/release?a=/b',
  '/hooks/release#a',
  '/hooks/acquire',
  '/hooks/acquire?token=2',
  '/HOOKS/Release',
  '/hoo%E2%84%AAs/relea%C5%BFe',
  '/hooks/release/',
  '/hooks/release//',
  '/hooks/release/.',
  '//hooks///release',
  '//host/hooks/release',
  '/\\host/hooks/release',
  '/%68ooks/%72%65lease',
  '/hooks%2Frelease',
  '/hooks%5crelease',
  '/hooks/%2572elease',
  '/hooks/release%3Fa',
  '/hooks/release%00.png',
  '/hooks\\release',
  '/./hooks/./release',
  '/../hooks/release',
  '/a/../hooks/release',
  '/a/%2e%2E/hooks/release',
  '/a/%252e%252e/hooks/release',
  '/a%2f..%2fhooks/release',
  '/a%2fb/../hooks/release',
  '/a\\..\\hooks\\release',
  '/hooks/release/a/..',
  '/hooks//../release',
  '/hooks/a//../release',
  '/hooks/release;a=1',
  '/hooks/release;a/b',
  '/hooks/release%3Ba',
  '/hooks;a/release;b',
  '/hooks;a%2fb/release',
  '/;a/hooks/release',
  '/a/..;b/hooks/release',
])('%s is a hook', (target) => {
  expect(hooks.includes(target)).toBe(true);
});

test.each([
  '/',
  '*',
  '/hooks',
  '/hooks/',
  '/release',
  '/hooks/release-notes',
  '/hooks/release%2Dnotes',
  '/hooks/release.json',
  '/hooks/release/1',
  '/hooks/release/../other',
  '/hooks/prerelease',
  '/hooksrelease',
  '/api/hooks/release',
  '/other?next=/hooks/release',
  '/other;/hooks/release',
  '/hooks/release%',
  '/fetch;v=1/https://example.test/a%20b%2Fc/../release;x',
])('%s is not', (target) => {
  expect(hooks.includes(target)).toBe(false);
});

test('a hook at / takes that path only', () => {
  const root = new HookPaths(['/?hook=release']);
  expect(['/', '/?a', '//', '/a/..'].filter((target) => !root.includes(target))).toEqual([]);
  expect(['/a', '/a/', '/a%20b', '/a/./b', '*'].filter((target) => root.includes(target))).toEqual([]);
});

test.each([
  ['/Hooks/Release/', '/hooks/release'],
  ['/a/../b//c', '/b/c'],
  ['/a;v=1/b', '/a/b'],
  ['/caf%C3%A9', '/CAF\xc3\x89'],
  ['/a%2541', '/a%25%341'],
])('a hook at %s is matched as it is written, and as %s', (hook, other) => {
  const odd = new HookPaths([hook]);
  expect([hook, other, '/a'].map((target) => odd.includes(target))).toEqual([true, true, false]);
});

test.each([5, 600])('a path with too many readings is refused only if it has the name of a hook (%i)', (repeats) => {
  const tangle = `//${'a\\..//%2e%2e%2f;b/%5c./'.repeat(repeats)}`;
  expect(hooks.includes(tangle)).toBe(false);
  expect(() => hooks.includes(`${tangle}release`)).toThrow('can be read in too many ways');
});
