import { DEFINITIONS } from '../settings/scalars.ts';
import type { Field } from '../settings/shape.ts';
import { definition } from './definition.ts';

/** The contents of docs/proxy.schema.json. */
export function jsonSchema(): string {
  const schema = {
    $schema: 'http://json-schema.org/draft-07/schema#',
    title: 'ringhop proxy.yaml',
    ...definition.schema,
    patternProperties: { '^x-': { description: 'Ignored: a place for YAML anchors.' } },
    definitions: DEFINITIONS,
  };
  return `${JSON.stringify(schema, null, 2)}\n`;
}

/** Every documented key with its full name, such as `routes[].key`, each block before its keys. */
export function documentedKeys(fields = definition.inner?.fields ?? {}, prefix = ''): [string, Field<unknown>][] {
  return Object.entries(fields).flatMap(([name, field]): [string, Field<unknown>][] => {
    if (field.doc === '') return [];
    const { inner } = field.shape;
    return [[prefix + name, field], ...(inner ? documentedKeys(inner.fields, `${prefix}${name}${inner.step}.`) : [])];
  });
}

/** The reference in docs/configuration.md: a table for each block, after one for the keys that stand alone. */
export function referenceTables(): string {
  const top = Object.entries(definition.inner?.fields ?? {});
  const blocks = top.filter(([, field]) => field.shape.inner);
  const sections = blocks.map(([name, field]) => `### \`${name}\`\n\n${table(documentedKeys({ [name]: field }))}`);
  return [table(top.filter(([, field]) => !field.shape.inner)), ...sections].join('\n');
}

function table(keys: [string, Field<unknown>][]): string {
  const rows = keys.map(
    ([name, field]) => `| \`${name}\` | ${field.shape.kind} | ${shownDefault(field)} | ${field.doc} |\n`,
  );
  return `| key | value | default | meaning |\n| --- | --- | --- | --- |\n${rows.join('')}`;
}

function shownDefault({ required, fallback }: Field<unknown>): string {
  if (required) return 'required';
  if (Array.isArray(fallback) && fallback.length > 0) return `\`[${fallback.join(', ')}]\``;
  return fallback === undefined || typeof fallback === 'object' ? '' : `\`${fallback}\``;
}
