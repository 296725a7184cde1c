import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { parse, parseAllDocuments, visit } from 'yaml';
import { fromJSONSchema } from 'zod';
import { COMMANDS } from '../../src/cli/commands.ts';
import { helpFor } from '../../src/cli/help.ts';
import { loadConfig } from '../../src/config/load.ts';
import { parseMemberFile } from '../../src/membership/member-file.ts';
import { describeConfig } from '../support/doc-comments.mjs';
import { folderWith, MEMBERS, over, ROUTES } from './files.ts';

const root = join(import.meta.dirname, '../..');
const read = (name) => readFileSync(join(root, name), 'utf8');
const { jsonSchema, referenceTables } = describeConfig();
const schema = fromJSONSchema(JSON.parse(jsonSchema));

test('what is generated is up to date (else: npm run build && node .ci/generate-docs.mjs)', () => {
  expect(read('docs/proxy.schema.json')).toBe(jsonSchema);
  expect(read('docs/configuration.md').split('-->\n\n')[1]).toBe(referenceTables);
  for (const name of Object.keys(COMMANDS)) expect(read('docs/commands.md')).toContain(`\n${helpFor(name)}\`\`\``);
});

test.each([
  { rotues: [] },
  { membership: undefined },
  { log: { level: 'loud' } },
  { forward: { timeout: '3 parsecs' } },
  { rings: { a: { shards: 0 } } },
  { routes: [{ key: 'path', retry: { schedul: [] } }] },
])('the JSON Schema refuses %j', (keys) => {
  expect(schema.safeParse(JSON.parse(over(keys))).success).toBe(false);
});

function yamlBlocks(page) {
  const text = read(page);
  return [...text.matchAll(/^( *)```ya?ml(.*)\n([\s\S]*?)^ *```/gm)].map(({ 1: indent, 2: kind, 3: body, index }) => ({
    where: `${page}:${text.slice(0, index).split('\n').length}`,
    kind: kind.trim(),
    text: body.replace(new RegExp(`^${indent}`, 'gm'), ''),
  }));
}

/** A value that suits the way examples use a variable of this name. */
function standIn(name) {
  if (/PORT$/.test(name)) return '8099';
  if (/(?:IP|HOST)$/.test(name)) return '10.0.0.9';
  return /ADDR|LISTEN|SERVICE|ADVERTISE/.test(name) ? '10.0.0.9:8099' : 'a-value-of-ample-length';
}

/** Completes a fragment, and gives it the variables and certificate files that it names. */
function checkConfig(fragment) {
  const given = parse(fragment);
  const whole = `${fragment}\n${'membership' in given ? '' : MEMBERS}${'routes' in given ? '' : ROUTES}`;
  const env = Object.fromEntries([...whole.matchAll(/\$\{(\w+)\}/g)].map(([, name]) => [name, standIn(name)]));
  const text = whole.replace(/[\w./-]+\.(?:pem|crt|key)\b/g, 'any.pem');
  loadConfig(join(folderWith({ 'proxy.yaml': text, 'any.pem': '' }), 'proxy.yaml'), { env });
  expect(schema.safeParse(parse(whole, { merge: true })).error?.issues).toBeUndefined();
}

describe('YAML examples', () => {
  const pages = ['README.md', ...readdirSync(join(root, 'docs')).map((name) => `docs/${name}`)];
  const blocks = pages.filter((page) => page.endsWith('.md') && existsSync(join(root, page))).flatMap(yamlBlocks);

  test('are found', () => expect(blocks.map(({ kind }) => kind)).toEqual(expect.arrayContaining(['', 'members'])));

  test.each(blocks)('$where $kind', ({ where, kind, text }) => {
    if (kind === '') return checkConfig(text);
    if (kind === 'members') return expect(parseMemberFile(where, Buffer.from(text))).not.toEqual([]);
    for (const document of parseAllDocuments(text)) {
      expect(document.errors).toEqual([]);
      // A config inside a ConfigMap is one too.
      visit(document, {
        Pair: (_, { key, value }) => (key.value === 'proxy.yaml' ? checkConfig(value.value) : undefined),
      });
    }
  });
});
