// Holds src/ to what docs/architecture.md says of it.
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join, relative } from 'node:path';
import { expect, test } from 'vitest';

const root = join(import.meta.dirname, '..');
const entriesOf = (folder, recursive = false) => readdirSync(join(root, folder), { withFileTypes: true, recursive });
const pathOf = (entry, from) => relative(join(root, from), join(entry.parentPath, entry.name));
const sources = entriesOf('src', true)
  .filter((entry) => entry.isFile())
  .map((entry) => pathOf(entry, 'src'))
  .map((file) => ({ file, text: readFileSync(join(root, 'src', file), 'utf8') }));
const architecture = readFileSync(join(root, 'docs/architecture.md'), 'utf8');
const folders = [...architecture.matchAll(/^\| `([\w-]+)\/` \|/gm)].map(([, name]) => name);

test('the page lists every folder, and only the entry point is loose', () => {
  expect(entriesOf('src').map(({ name }) => name)).toEqual([...folders, 'index.ts'].sort());
});

test('a folder imports only from those listed before it', () => {
  const rank = (file) => (file === 'index.ts' ? folders.length : folders.indexOf(file.split('/')[0]));
  const imports = sources.flatMap(({ file, text }) =>
    [...text.matchAll(/(?:from |import\()'(\.[^']+)'/g)].map(([, path]) => [file, join(dirname(file), path)]),
  );
  expect(imports.length).toBeGreaterThan(sources.length);
  expect(imports.filter(([from, to]) => rank(to) > rank(from))).toEqual([]);
});

test('every file that the page names is there', () => {
  const named = [...architecture.matchAll(/`([\w/-]+\/[\w.-]+\.ts)`/g)].map(([, file]) => file);
  expect(named).not.toEqual([]);
  expect(named.filter((file) => !existsSync(join(root, 'src', file)) && !existsSync(join(root, file)))).toEqual([]);
});

test('no type or export is declared under the name of another', () => {
  const declaration = /^(?:export )?(?:abstract )?(?:class|interface|type) (\w+)|^export (?:async )?\w+\*? (\w+)/gm;
  const names = sources.flatMap(({ text }) => [...new Set([...text.matchAll(declaration)].map((m) => m[1] ?? m[2]))]);
  expect(names).toContain('Forwarder');
  expect(names.filter((name, index) => names.indexOf(name) !== index)).toEqual([]);
});

test('every export has a doc comment', () => {
  const exported = /(\/\*\* @internal \*\/\n|\*\/\n)?^export (?:async |abstract )?\w+\*? (\w+)/gm;
  // Of a function's overloads only the first needs one.
  const undocumented = (text) =>
    [...text.matchAll(exported)]
      .filter(([, before, name], index, all) => before !== '*/\n' && all[index - 1]?.[2] !== name)
      .map(([, , name]) => name);
  expect(undocumented('/** A. */\nexport const a = 1;\nexport const b = 2;')).toEqual(['b']);
  expect(sources.flatMap(({ file, text }) => undocumented(text).map((name) => `${file}: ${name}`))).toEqual([]);
});

test('test/ mirrors src/', () => {
  const tested = entriesOf('test', true)
    .filter(({ name }) => name.endsWith('.test.ts'))
    .map((entry) => dirname(pathOf(entry, 'test')));
  const strays = tested.filter((folder) => !existsSync(join(root, 'src', folder)));
  expect(new Set(strays)).toEqual(new Set(['deploy', 'docs', 'release']));
});
