import { statSync } from 'node:fs';
import { resolve } from 'node:path';
import { formatAddress, parseAddress } from '../common/address.ts';
import { codeOf, quote, SetupError } from '../common/errors.ts';
import { isMap } from '../common/json-fields.ts';
import { convert } from './combinators.ts';
import { fail } from './problems.ts';
import type { JsonSchema, ReadContext, Shape } from './setting.ts';
import { likelyFix } from './suggest.ts';

const TRUE = /^(?:true|yes|on)$/i;
const FALSE = /^(?:false|no|off)$/i;
const NUMBER = /^[+-]?(?:\d+(?:_\d+)*(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?$/i;
const VARIABLE = '\\$\\{';
const NUMERIC = `^\\s*[-+.0-9][-+._0-9eE]*\\s*$|${VARIABLE}`;

/** Text such as `250ms`, `3s` or `1m`, or a number of milliseconds. */
export type Duration = string | number;
/** Text such as `64KiB`, or a number of bytes. */
export type Size = string | number;

/** The parts of the JSON Schema that are referred to by name. */
export const DEFINITIONS: Record<string, JsonSchema> = {};

/** Puts a shape's schema in `DEFINITIONS`, so that each use only refers to it. */
export function named<T, Input>(name: string, shape: Shape<T, Input>): Shape<T, Input> {
  DEFINITIONS[name] = shape.schema;
  return { ...shape, schema: { $ref: `#/definitions/${name}` } };
}

function scalar<T, Input = T>(
  kind: string,
  schema: JsonSchema,
  read: (text: string, at: ReadContext, raw: unknown) => T,
): Shape<T, Input> {
  return {
    kind,
    schema,
    read(value, at) {
      if (['string', 'number', 'boolean'].includes(typeof value)) return read(String(value), at, value);
      if (value === undefined || value === null) fail(at.path, `has no value (${kind})`);
      const given = Array.isArray(value) ? 'a list' : isMap(value) ? 'a block' : `a value of type ${typeof value}`;
      const fix = isMap(value) ? ': if it has ": " or braces in it, put it in quotes' : '';
      return fail(at.path, `must be one value (${kind}), not ${given}${fix}`);
    },
  };
}

/** One value as it was written, which may be empty. */
export const anyText = named(
  'text',
  scalar('text', { type: ['string', 'number', 'boolean'] }, (value) => value),
);

/** Never shows its value in a message, so it suits secrets too. */
export const nonEmptyText = convert(anyText, (value, at) => (value.trim() === '' ? fail(at.path, 'is empty') : value));

/** Text that `findMistake` has nothing to say about. */
export function checkedText(kind: string, findMistake: (value: string) => string | undefined): Shape<string> {
  const check = (value: string, at: ReadContext) => {
    const mistake = findMistake(value);
    return mistake === undefined ? value : fail(at.path, mistake);
  };
  return convert(nonEmptyText, check, kind);
}

/** Text that matches `pattern`. The message for any other is its value, then `fix`. */
export function matching(pattern: RegExp, kind: string, fix: string): Shape<string> {
  return checkedText(kind, (value) => (pattern.test(value) ? undefined : `${quote(value)} ${fix}`));
}

/** The path of a request, ready to be sent. */
export const urlPath = matching(
  /^\/[!-~]*$/,
  'path',
  'must start with / and have no spaces; percent-encode other characters',
);

/** Also yes, no, on and off, in any case. */
export const boolean = named(
  'boolean',
  scalar(
    'boolean',
    {
      type: ['boolean', 'string'],
      pattern: `^\\s*(${['true', 'false', 'yes', 'no', 'on', 'off'].map(anyCase).join('|')})\\s*$|${VARIABLE}`,
    },
    (value, at) => asBoolean(value) ?? fail(at.path, `must be true or false, not ${quote(value)}`),
  ),
);

function anyCase(word: string): string {
  return word.replace(/./g, (letter) => `[${letter}${letter.toUpperCase()}]`);
}

function asBoolean(value: unknown): boolean | undefined {
  if (typeof value !== 'string') return typeof value === 'boolean' ? value : undefined;
  return TRUE.test(value.trim()) ? true : FALSE.test(value.trim()) ? false : undefined;
}

/** `false` turns it off and `true`, if it has a meaning, stands for `whenTrue`. */
export function switchable<T, Input>(shape: Shape<T, Input>): Shape<T | undefined, Input | false>;
export function switchable<T, Input>(
  shape: Shape<T, Input>,
  whenTrue: NoInfer<Input>,
): Shape<T | undefined, Input | boolean>;
export function switchable(shape: Shape<unknown>, whenTrue?: unknown): Shape<unknown> {
  return {
    ...shape,
    kind: `${shape.kind} or ${whenTrue === undefined ? '`false`' : 'boolean'}`,
    schema: { anyOf: [shape.schema, boolean.schema] },
    read(value, at) {
      const on = asBoolean(value);
      // While partial, `false` has yet to override what it inherits.
      if (on === false) return at.partial ? false : undefined;
      return shape.read(on ? (whenTrue ?? value) : value, at);
    },
  };
}

function numeric(type: 'integer' | 'number', minimum: number, maximum: number): Shape<number> {
  const range = maximum === Number.MAX_SAFE_INTEGER ? `${minimum} or more` : `from ${minimum} to ${maximum}`;
  return scalar(type, { type: [type, 'string'], minimum, maximum, pattern: NUMERIC }, (value, at) => {
    const read = NUMBER.test(value.trim()) ? Number(value.replaceAll('_', '')) : Number.NaN;
    if (read >= minimum && read <= maximum && (type === 'number' || Number.isInteger(read))) return read;
    return fail(at.path, `must be a ${type === 'integer' ? 'whole number' : 'number'}, ${range}, not ${quote(value)}`);
  });
}

/** A whole number, both bounds included. It may be written as 10_000. */
export const integer = (least: number, most = Number.MAX_SAFE_INTEGER) => numeric('integer', least, most);
/** Any number, both bounds included. */
export const number = (least: number, most = Number.MAX_SAFE_INTEGER) => numeric('number', least, most);

/** One of these words, exactly. */
export function oneOf<const Word extends string>(...words: Word[]): Shape<Word> {
  const schema = { anyOf: [{ enum: words }, { type: 'string', pattern: VARIABLE }] };
  return scalar(words.map((word) => `\`${word}\``).join(', '), schema, (value, at) => {
    return (
      words.find((word) => word === value) ??
      fail(at.path, `${quote(value)} is not a choice: ${likelyFix(value, words)}`)
    );
  });
}

/** Read as a number if it starts like one. */
export function wordOrNumber<Word extends string>(words: Shape<Word>, count: Shape<number>): Shape<Word | number> {
  return {
    kind: `${words.kind} or ${count.kind}`,
    schema: { anyOf: [words.schema, count.schema] },
    read: (value, at) => (/^\s*[-+.\d]/.test(String(value)) ? count : words).read(value, at),
  };
}

const TIME_UNITS: Record<string, number> = { ms: 1, s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000 };
const TIME_PART = '(\\d+(?:\\.\\d*)?|\\.\\d+)\\s*(ms|s|m|h|d)\\s*';
/** Node's timers fire at once when set for longer than 2^31 ms. */
const LONGEST_DAYS = 24;

function readDuration(value: string, at: ReadContext, raw: unknown, days = LONGEST_DAYS): number {
  const written = value.trim();
  let ms = Number.NaN;
  if (typeof raw === 'number' || /^0+(?:\.0*)?$/.test(written)) ms = Number(written);
  else if (/^[\d.]+$/.test(written)) fail(at.path, `${written} has no unit: write ${written}s or ${written}ms`);
  else if (new RegExp(`^(?:${TIME_PART})+$`).test(written)) {
    const parts = [...written.matchAll(new RegExp(TIME_PART, 'g'))];
    const sum = parts.reduce((total, [, count, unit = '']) => total + Number(count) * (TIME_UNITS[unit] ?? 0), 0);
    ms = Math.round(sum * 1000) / 1000;
  }
  if (!(ms >= 0)) fail(at.path, `${quote(value)} is not a duration: write it like 250ms, 3s, 1m or 1h`);
  return ms > days * 86_400_000 ? fail(at.path, `must be at most ${days}d`) : ms;
}

/** Read as milliseconds. */
export const durationOrZero: Shape<number, Duration> = named(
  'duration',
  scalar(
    'duration',
    { anyOf: [{ const: 0 }, { type: 'string', pattern: `^\\s*(0[0.]*\\s*|(${TIME_PART})+)$|${VARIABLE}` }] },
    readDuration,
  ),
);

/** Read as milliseconds, and at least one. */
export const duration = convert(durationOrZero, (ms, at) => (ms < 1 ? fail(at.path, 'must be at least 1ms') : ms));

/** A duration of up to that many days, for what no timer waits for. */
export function longDuration(days: number): Shape<number, Duration> {
  return scalar('duration', durationOrZero.schema, (value, at, raw) => {
    const ms = readDuration(value, at, raw, days);
    return ms < 1000 ? fail(at.path, 'must be at least 1s') : ms;
  });
}

const SIZE = /^(\d+(?:_\d+)*(?:\.\d+)?)\s*(?:b|([kmg])(ib?|b))?$/i;

/** Read as bytes. */
export function size(least: number, most = 2 ** 40): Shape<number, Size> {
  const schema = { type: ['integer', 'string'], pattern: `^\\s*[0-9][0-9_.]*\\s*[kKmMgG]?[iI]?[bB]?\\s*$|${VARIABLE}` };
  return scalar('size', schema, (value, at) => {
    const [, count, prefix, suffix = ''] = SIZE.exec(value.trim()) ?? [];
    const power = prefix === undefined ? 0 : 'kmg'.indexOf(prefix.toLowerCase()) + 1;
    const bytes = Number(count?.replaceAll('_', '')) * (/^i/i.test(suffix) ? 1024 : 1000) ** power;
    if (Number.isNaN(bytes) || (power === 0 && count?.includes('.'))) {
      fail(at.path, `${quote(value)} is not a size: write it like 512B, 64KiB or 1MiB`);
    }
    if (bytes < least || bytes > most) fail(at.path, `must be from ${least} to ${most} bytes, not ${quote(value)}`);
    return Math.round(bytes);
  });
}

/** `listen` may have port 0, for any free port. `tcp` rules out Unix sockets. */
export function address(use: { listen?: boolean; tcp?: boolean } = {}): Shape<string> {
  const read = (value: string) => {
    const port = /^:?(\d+)$/.exec(value.trim())?.[1];
    const every = use.listen ? `, or 0.0.0.0:${port} for every interface` : '';
    if (port !== undefined) throw new SetupError(`${quote(value)} has no host: write 127.0.0.1:${port}${every}`);
    if (value.includes('@') && !value.startsWith('unix:'))
      throw new SetupError('an address cannot hold a user name or password');
    const parsed = parseAddress(value.trim());
    if (parsed.kind === 'unix' && use.tcp) throw new SetupError('must be host:port, not a Unix socket');
    if (parsed.kind === 'tcp' && parsed.port === 0 && !use.listen)
      throw new SetupError('port 0 cannot be connected to');
    return formatAddress(parsed);
  };
  return convert(nonEmptyText, read, 'address');
}

/** Read as an absolute path. A relative one starts from the config's folder. */
export const filePath = convert(nonEmptyText, (name, at) => resolve(at.folderOf(at.path), name), 'file');

/** A PEM file. Its contents are checked later, by config/certificates.ts. */
export const existingFile = convert(filePath, (path, at) => {
  if (path.includes('-----BEGIN')) fail(at.path, 'must be the name of a PEM file, not its contents');
  let isFolder: boolean;
  try {
    isFolder = statSync(path).isDirectory();
  } catch (error) {
    const code = codeOf(error);
    // A name too long for a file may be a pasted key.
    const name = path.length > 255 ? 'the file' : JSON.stringify(path);
    fail(at.path, code === 'ENOENT' ? `${name} does not exist` : `${name} cannot be read (${code})`);
  }
  return isFolder ? fail(at.path, `${JSON.stringify(path)} is a folder, not a file`) : path;
});
