import { block } from '../settings/combinators.ts';
import { DEFINITIONS } from '../settings/scalars.ts';
import { Setting, type SettingTable } from '../settings/setting.ts';
import { topLevelSettings } from './definition.ts';

/** Gives the doc comment of a setting, by its full name such as `routes[].key`. Only the compiler knows them. */
type CommentOf = (name: string) => string;

/** The contents of docs/proxy.schema.json. */
export function jsonSchema(commentOf: CommentOf): string {
  const comments = new Map(listed(topLevelSettings).map(([name, setting]) => [setting, () => commentOf(name)]));
  const schema = {
    $schema: 'http://json-schema.org/draft-07/schema#',
    title: 'ringhop proxy.yaml',
    ...block(topLevelSettings).schema,
    patternProperties: { '^x-': { description: 'Ignored: a place for YAML anchors.' } },
    definitions: DEFINITIONS,
  };
  const writeOut = (setting: Setting) => ({
    description: (setting.description ?? comments.get(setting)?.()) || undefined,
    default: setting.fallback,
    anyOf: setting.required ? [setting.shape.schema] : [setting.shape.schema, { type: 'null' }],
  });
  return `${JSON.stringify(schema, (_, value) => (value instanceof Setting ? writeOut(value) : value), 2)}\n`;
}

/** The reference in docs/configuration.md: a table for each block, after one for the settings that stand alone. */
export function referenceTables(commentOf: CommentOf): string {
  const row = ([name, setting]: [string, Setting]) =>
    `| \`${name}\` | ${setting.shape.kind} | ${shownDefault(setting)} | ${setting.description ?? commentOf(name)} |\n`;
  const table = (settings: [string, Setting][]) =>
    `| key | value | default | meaning |\n| --- | --- | --- | --- |\n${settings.map(row).join('')}`;
  const top = Object.entries<Setting>(topLevelSettings);
  const blocks = top.filter(([, { shape }]) => shape.inner);
  const sections = blocks.map(([name, setting]) => `### \`${name}\`\n\n${table(listed({ [name]: setting }))}`);
  return [table(top.filter(([, { shape }]) => !shape.inner)), ...sections].join('\n');
}

/** Every setting of the reference with its full name, each block before its own. */
function listed(settings: SettingTable, prefix = ''): [string, Setting][] {
  return Object.entries(settings).flatMap(([name, setting]): [string, Setting][] => {
    if (setting.description === '') return [];
    const { inner } = setting.shape;
    return [[prefix + name, setting], ...(inner ? listed(inner.settings, `${prefix}${name}${inner.step}.`) : [])];
  });
}

function shownDefault({ required, fallback }: Setting): string {
  if (required) return 'required';
  if (Array.isArray(fallback) && fallback.length > 0) return `\`[${fallback.join(', ')}]\``;
  return fallback === undefined || typeof fallback === 'object' ? '' : `\`${fallback}\``;
}
