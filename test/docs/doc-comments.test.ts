import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { compile } from '../release/compile.ts';
import { sandboxOf } from '../release/processes.ts';
import { current, ROOT } from '../release/releases.ts';

const PRELUDE = `
import { createServer } from 'node:http';
import { ${Object.keys(current.library()).join(', ')} } from 'ringhop';
declare const node: import('ringhop').RinghopNode;
`;

test('the examples in the doc comments that users see compile', (context) => {
  const examples = readdirSync(join(ROOT, 'dist'), { recursive: true })
    .filter((file) => file.endsWith('.d.ts'))
    .flatMap((file) =>
      [...readFileSync(join(ROOT, 'dist', file), 'utf8').matchAll(/@example\n(.*?)\*\//gs)].map(([, code], index) => [
        `${file.replace(/\W/g, '-')}-${index}.mts`,
        PRELUDE + code.replace(/^ *\* ?/gm, ''),
      ]),
    );
  expect(examples).not.toEqual([]);
  const sandbox = sandboxOf(context);
  const project = sandbox.folder(Object.fromEntries(examples));
  const files = examples.map(([name]) => join(project, name));
  const program = compile(sandbox, files, { paths: { ringhop: [current.types] } });
  expect(program.getSemanticDiagnostics(files).map(({ fileName, text }) => `${fileName}: ${text}`)).toEqual([]);
});
