import { quote, SetupError } from '../common/errors.ts';
import { fail, InvalidSettings, readAll, type SettingPath } from './problems.ts';
import { likelyFix } from './suggest.ts';

// One definition reads a value, yields its JSON Schema and fills the reference table. It is not zod, which adds 6 MB
// to an idle process, and because a YAML scalar arrives here as text: only its key says if `007` is a name or a number.

export type JsonSchema = Record<string, unknown>;

export interface ReadContext {
  readonly path: SettingPath;
  /** The folder that a relative file name at a path starts from. */
  readonly folderOf: (path: SettingPath) => string;
  /** The value will be merged with others, so nothing is required and no default applies yet. */
  readonly partial?: boolean;
}

export interface Shape<T> {
  /** Throws `Invalid`. */
  readonly read: (value: unknown, at: ReadContext) => T;
  /** What to write, in words. */
  readonly kind: string;
  readonly schema: JsonSchema;
  /** The keys below, and what stands between this key and them in the reference. */
  readonly inner?: { readonly step: string; readonly fields: Readonly<Record<string, Field<unknown>>> };
}

export interface Field<T> {
  readonly shape: Shape<T>;
  /** Empty for a key that the reference describes elsewhere. */
  readonly doc: string;
  readonly required?: boolean;
  /** As it would be written in the file. */
  readonly fallback?: unknown;
}

/** A field for every key of the checked type, which must have just the keys of the input type. */
export type Fields<T, Input = T> = { [Key in keyof T & string]: Field<T[Key]> } & Record<keyof Input, unknown> &
  Record<Exclude<keyof T, keyof Input>, never>;

export const required = <T>(shape: Shape<T>, doc: string): Field<T> => ({ shape, doc, required: true });
export const optional = <T>(shape: Shape<T>, doc: string): Field<T | undefined> => ({ shape, doc });
export const preset = <T>(shape: Shape<T>, fallback: unknown, doc: string): Field<T> => ({ shape, doc, fallback });

export function isMap(value: unknown): value is Record<string, unknown> {
  return Object.prototype.toString.call(value) === '[object Object]';
}

/** Of one block. Each costs a search for the key that was meant. */
const MOST_UNKNOWN_KEYS = 100;

const below = (at: ReadContext, step: string | number): ReadContext => ({ ...at, path: [...at.path, step] });

export function block<T, Input = T>(definition: NoInfer<Fields<T, Input>>): Shape<T> {
  const fields = definition as Record<string, Field<unknown>>;
  const names = Object.keys(fields);
  const readField = (value: Record<string, unknown>, name: string, at: ReadContext): unknown => {
    const field = Object.hasOwn(fields, name) ? fields[name] : undefined;
    if (field === undefined) throw unknownKey(name, names, at.path);
    const given = value[name] ?? (at.partial ? undefined : field.fallback);
    if (given !== undefined) return field.shape.read(given, below(at, name));
    // A misspelt key has its own message already.
    const misspelt = (key: string) => !names.includes(key) && likelyFix(key, names).includes(`"${name}"`);
    if (!field.required || at.partial || Object.keys(value).slice(0, MOST_UNKNOWN_KEYS).some(misspelt))
      return undefined;
    return fail([...at.path, name], `is missing. ${field.doc}`);
  };
  return {
    kind: 'block',
    inner: { step: '', fields },
    schema: blockSchema(fields),
    read(value, at) {
      if (!isMap(value))
        fail(at.path, `must be a block of "key: value" lines, with keys such as ${names.slice(0, 3).join(', ')}`);
      const keys = [...new Set([...names, ...Object.keys(value)])].slice(0, names.length + MOST_UNKNOWN_KEYS);
      const entries = readAll(keys, (name) => [name, readField(value, name, at)] as const);
      return Object.fromEntries(entries.filter(([, item]) => item !== undefined)) as T;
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

function blockSchema(fields: Record<string, Field<unknown>>): JsonSchema {
  const entries = Object.entries(fields);
  const properties = entries.map(([name, { shape, doc, required, fallback }]) => [
    name,
    {
      description: doc || undefined,
      default: fallback,
      anyOf: required ? [shape.schema] : [shape.schema, { type: 'null' }],
    },
  ]);
  const needed = entries.filter(([, field]) => field.required).map(([name]) => name);
  return {
    type: 'object',
    properties: Object.fromEntries(properties),
    required: needed.length > 0 ? needed : undefined,
    additionalProperties: false,
  };
}

/** One item alone stands for a list of one. */
export function list<T>(item: Shape<T>, least = 0): Shape<T[]> {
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
export function dictionary<T>(item: Shape<T>, empty: unknown): Shape<Record<string, T>> {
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
export function convert<A, B>(shape: Shape<A>, next: (value: A, at: ReadContext) => B, kind = shape.kind): Shape<B> {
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
export function shorthand<T>(shape: Shape<T>, key: string): Shape<T> {
  const short = shape.inner?.fields[key]?.shape;
  return {
    ...shape,
    kind: `${short?.kind} or block`,
    schema: { anyOf: [short?.schema, shape.schema] },
    read: (value, at) => shape.read(isMap(value) ? value : { [key]: value }, at),
  };
}
