import { quote, SetupError } from '../common/errors.ts';
import { isMap } from '../common/json-fields.ts';
import { fail, InvalidSettings, readAll, type SettingPath } from './problems.ts';
import type { Parsed, ReadContext, SettingTable, Shape, Written } from './setting.ts';
import { likelyFix } from './suggest.ts';

/** One item alone stands for a list of one. */
export type OneOrMore<T> = T | readonly T[];

/** Of one block. Each costs a search for the key that was meant. */
const MOST_UNKNOWN_KEYS = 100;

const below = (at: ReadContext, step: string | number): ReadContext => ({ ...at, path: [...at.path, step] });

/** A block with these settings and no others. */
export function block<Table extends SettingTable>(settings: Table): Shape<Parsed<Table>, Written<Table>> {
  const names = Object.keys(settings);
  const needed = names.filter((name) => settings[name]?.required);
  const readSetting = (value: Record<string, unknown>, name: string, at: ReadContext): unknown => {
    const setting = Object.hasOwn(settings, name) ? settings[name] : undefined;
    if (setting === undefined) throw unknownKey(name, names, at.path);
    const given = value[name] ?? (at.partial ? undefined : setting.fallback);
    if (given !== undefined) return setting.shape.read(given, below(at, name));
    // A misspelt key has its own message already.
    const misspelt = (key: string) => !names.includes(key) && likelyFix(key, names).includes(`"${name}"`);
    if (!setting.required || at.partial || Object.keys(value).slice(0, MOST_UNKNOWN_KEYS).some(misspelt))
      return undefined;
    return fail([...at.path, name], `is missing. ${setting.description}`);
  };
  return {
    kind: 'block',
    inner: { step: '', settings },
    schema: {
      type: 'object',
      properties: settings,
      required: needed.length > 0 ? needed : undefined,
      additionalProperties: false,
    },
    read(value, at) {
      if (!isMap(value))
        fail(at.path, `must be a block of "key: value" lines, with keys such as ${names.slice(0, 3).join(', ')}`);
      const keys = [...new Set([...names, ...Object.keys(value)])].slice(0, names.length + MOST_UNKNOWN_KEYS);
      const entries = readAll(keys, (name) => [name, readSetting(value, name, at)]);
      return Object.fromEntries(entries.filter(([, item]) => item !== undefined));
    },
  };
}

function unknownKey(key: string, names: string[], path: SettingPath): InvalidSettings {
  // What follows the separator is a value, and may be a secret.
  const [, name = key, rest] = /^([^:=\s]*)([:=\s].*)?$/s.exec(key) ?? [];
  const fix = rest !== undefined && names.includes(name) ? 'put a colon and a space after it' : likelyFix(name, names);
  const message = `unknown key ${quote(rest === undefined ? name : `${name}${rest[0]}…`)}: ${fix}`;
  return new InvalidSettings([{ path: [...path, key], message, inKey: true }]);
}

/** A list of at least `least` items, or one item alone. */
export function list<T, Input>(item: Shape<T, Input>, least = 0): Shape<T[], OneOrMore<Input>> {
  return {
    kind: `list of ${item.kind}`,
    inner: item.inner && { ...item.inner, step: '[]' },
    schema: { anyOf: [{ type: 'array', items: item.schema, minItems: least }, item.schema] },
    read(value, at) {
      if (!Array.isArray(value)) return [item.read(value, at)];
      if (value.length < least) fail(at.path, 'is an empty list: add at least one entry');
      return readAll(value, (entry, index) => item.read(entry, below(at, index)));
    },
  };
}

/** Names of the user's choosing. An entry without a value reads as `empty`. */
export function dictionary<T, Input>(
  item: Shape<T, Input>,
  empty?: NoInfer<Input>,
): Shape<Record<string, T>, Record<string, Input>> {
  return {
    kind: `map of ${item.kind}`,
    inner: item.inner && { ...item.inner, step: '.NAME' },
    schema: { type: 'object', additionalProperties: { anyOf: [item.schema, { type: 'null' }] } },
    read(value, at) {
      if (!isMap(value)) fail(at.path, 'must be a block of "name: value" lines');
      const read = ([name, entry]: [string, unknown]) => [name, item.read(entry ?? empty, below(at, name))] as const;
      return Object.fromEntries(readAll(Object.entries(value), read));
    },
  };
}

/** Checks or changes a value further. A SetupError from `next` becomes a mistake at this place. */
export function convert<A, B, Input>(
  shape: Shape<A, Input>,
  next: (value: A, at: ReadContext) => B,
  kind = shape.kind,
): Shape<B, Input> {
  return {
    ...shape,
    kind,
    read(value, at) {
      try {
        return next(shape.read(value, at), at);
      } catch (error) {
        throw error instanceof SetupError ? new InvalidSettings([{ path: at.path, message: error.message }]) : error;
      }
    },
  };
}

/** A block that may be written as the value of one of its keys alone. */
export function shorthand<T, Input, Key extends keyof Input & string>(
  shape: Shape<T, Input>,
  key: Key,
): Shape<T, Input | Input[Key]> {
  const short = shape.inner?.settings[key]?.shape;
  return {
    ...shape,
    kind: `${short?.kind} or block`,
    schema: { anyOf: [short?.schema, shape.schema] },
    read: (value, at) => shape.read(isMap(value) ? value : { [key]: value }, at),
  };
}

/** A block whose settings the reference lists under another key. */
export function listedElsewhere<T, Input>(shape: Shape<T, Input>): Shape<T, Input> {
  return { ...shape, inner: undefined };
}
