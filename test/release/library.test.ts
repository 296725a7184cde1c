import { symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { compile } from './compile.ts';
import { sandboxOf } from './processes.ts';
import { current, describeReleases, ROOT } from './releases.ts';
import { typeBreaks } from './type-breaks.ts';

describeReleases((release) => {
  test('its exports are there at run time', () => {
    const kinds = (version) => Object.entries(version.library()).map(([name, value]) => `${typeof value} ${name}`);
    expect(kinds(release)).toContain('function createNode');
    expect(kinds(current)).toEqual(expect.arrayContaining(kinds(release)));
  });

  test('package.json has its entry points', () => {
    const [before, now] = [release, current].map((version) => JSON.parse(version.read('package.json')));
    for (const field of ['bin', 'exports']) {
      expect(Object.keys(now[field])).toEqual(expect.arrayContaining(Object.keys(before[field])));
    }
  });

  test('its types still take what they took, and give what they gave', { timeout: 120_000 }, (context) => {
    const program = compile(sandboxOf(context), [release.types, current.types], { skipLibCheck: false });
    // An import that leads nowhere would become `any`, which fits everything.
    const ours = program.getSourceFileNames().filter((file) => file.startsWith(join(ROOT, 'dist/')));
    expect(program.getSemanticDiagnostics(ours).map(({ fileName, text }) => `${fileName}: ${text}`)).toEqual([]);
    expect(typeBreaks(program.getProject().checker, release.types, current.types)).toEqual([]);
  });

  test('the TypeScript examples of its manual compile', (context) => {
    const sandbox = sandboxOf(context);
    const examples = release.examples('ts').map(({ where, text }) => [`${where.replace(/\W/g, '-')}.mts`, text]);
    expect(examples).not.toEqual([]);
    const project = sandbox.folder(Object.fromEntries(examples));
    symlinkSync(join(ROOT, 'node_modules'), join(project, 'node_modules'));
    const files = examples.map(([name]) => join(project, name));
    // Express's types are not installed.
    const program = compile(sandbox, files, { noImplicitAny: false, paths: { ringhop: [current.types] } });
    expect(program.getSemanticDiagnostics(files).map(({ fileName, text }) => `${fileName}: ${text}`)).toEqual([]);
  });
});

test.for([
  ['type A = 1', 'type B = 1', 'A: is gone'],
  ['function f(o: { a?: 1; b?: 1 }): void', 'function f(o: { a?: 1 }): void', 'f(o).b: is gone'],
  ['function f(o: { a: 1 }): void', 'function f(o: { a: 1; b: 1 }): void', 'f(o).b: is new, and required'],
  ['function f(o: { a?: 1 }): void', 'function f(o: { a: 1 }): void', 'f(o).a: can no longer be undefined'],
  ['function f(): void', 'function f(a: 1): void', 'f(a): is new, and required'],
  ['function f(a: readonly 1[]): void', 'function f(a: 1[]): void', 'f(a): was readonly 1[], is 1[]'],
  ['function f(): Promise<{ a: 1 }[]>', 'function f(): Promise<{ a?: 1 }[]>', 'f().a: can now be undefined'],
  ['function f(): "a" | "b"', 'function f(): "a" | "c"', 'f(): can no longer be "b"'],
  ['function f(g: (a: 1) => 1): void', 'function f(g: (a: 1 | 2) => 1): void', 'f(g)(a): can now be 2'],
  ['function f<K extends 1 | 2>(k: K): K', 'function f<K extends 1>(k: K): K', 'f<K>: can no longer be 2'],
  [
    'class C { #private; m(a: 1 | 2): void }',
    'class C { #private; m(a: 1): void }',
    'C.prototype.m(a): can no longer be 2',
  ],
  ['function f(o: { a: 1 }): { c: "x" }', 'function f(o: { a?: 1 | 2; b?: 1 }, p?: 1): { c: "x" | "y"; d: 1 }'],
  ['class C { #private; m(c: C): void }', 'class C { #private; m(c: C): void; n(): void }'],
])('the comparison of types judges %s against %s', ([before, now, expected], context) => {
  const sandbox = sandboxOf(context);
  const [oldFile, newFile] = [before, now].map((text) =>
    join(sandbox.folder({ 'a.d.mts': `export declare ${text}` }), 'a.d.mts'),
  );
  const { checker } = compile(sandbox, [oldFile, newFile], { types: [], lib: ['lib.es5.d.ts'] }).getProject();
  expect(typeBreaks(checker, oldFile, newFile)[0]).toBe(expected);
});
