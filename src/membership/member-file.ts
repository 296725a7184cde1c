import { readFileSync, type Stats, statSync } from 'node:fs';
import { type Document, isNode, LineCounter, parseDocument, visit } from 'yaml';
import { codeOf, messageOf, SetupError } from '../errors.ts';
import type { Member } from '../ring/member.ts';
import { explainLookalike, explainSyntax } from '../yaml-mistakes.ts';
import { decodeText } from '../yaml-text.ts';
import { checkMember, MemberError, MemberList, quote } from './validate.ts';

const MAX_BYTES = 4 * 2 ** 20;
const FIELDS = ['name', 'address', 'weight', 'labels'];
const NUMBER = /^\+?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?$/i;
const NULL = /^(?:null|Null|NULL|~|)$/;

type Place = readonly (string | number)[];
type Fail = (place: Place, message: string) => never;

const isMap = (value: unknown): value is Record<string, unknown> =>
  typeof value === 'object' && value !== null && !Array.isArray(value);

/** Refuses what must not be read: a pipe would block for ever. */
export function checkReadable(stats: Stats): void {
  if (!stats.isFile()) throw new Error('it is not a file');
  if (stats.size > MAX_BYTES) throw new Error(`it is larger than ${MAX_BYTES / 2 ** 20} MiB`);
}

export function unreadable(path: string, error: unknown): SetupError {
  const reason = codeOf(error) === 'ENOENT' ? 'it does not exist' : messageOf(error);
  return new SetupError(`${path}: cannot read the member file: ${reason}`, { cause: error });
}

/** Reads a YAML or JSON list of members. A mistake is a SetupError that starts with `file:line:column`. */
export function readMemberFile(path: string): Member[] {
  let bytes: Buffer;
  try {
    checkReadable(statSync(path));
    bytes = readFileSync(path);
  } catch (error) {
    throw unreadable(path, error);
  }
  return parseMemberFile(path, bytes);
}

export function parseMemberFile(path: string, bytes: Buffer): Member[] {
  const text = orSetupError(path, () => decodeText(bytes)).replace(/\r\n?/g, '\n');
  const lineCounter = new LineCounter();
  // In the failsafe schema every scalar is the text as written, so `007` stays `007`.
  const options = { schema: 'failsafe', merge: true, prettyErrors: false, logLevel: 'error', lineCounter } as const;
  const document = orSetupError(path, () => parseDocument(text, options));
  const failAt = (offset: number, message: string): never => {
    const { line, col } = lineCounter.linePos(offset);
    throw new SetupError(`${path}:${line}:${col}: ${message}`);
  };

  const [error] = document.errors;
  if (error !== undefined) {
    const line = text.split('\n')[lineCounter.linePos(error.pos[0]).line - 1] ?? '';
    failAt(
      error.pos[0],
      error.code === 'MULTIPLE_DOCS' ? 'the file has several documents' : explainSyntax(error, line),
    );
  }
  visit(document, {
    Scalar(key, node) {
      const lookalike = node.type === 'PLAIN' ? explainLookalike(String(node.value)) : undefined;
      if (lookalike !== undefined) failAt(node.range?.[0] ?? 0, lookalike);
      if (key !== 'key' && node.type === 'PLAIN' && NULL.test(String(node.value))) node.value = null;
    },
  });
  // Enough for every member to share its labels, too few for a file that expands without end.
  const value: unknown = orSetupError(path, () => document.toJS({ maxAliasCount: 50_000 }));
  return readList(value, (place, message) => failAt(offsetOf(document, place), message));
}

function orSetupError<Result>(path: string, run: () => Result): Result {
  try {
    return run();
  } catch (error) {
    throw new SetupError(`${path}: ${messageOf(error)}`, { cause: error });
  }
}

/** Where the value stands, or else the nearest thing that holds it. */
function offsetOf(document: Document, place: Place): number {
  const node = document.getIn(place, true);
  if (isNode(node) && node.range) return node.range[0];
  return place.length === 0 ? 0 : offsetOf(document, place.slice(0, -1));
}

function readList(value: unknown, fail: Fail): Member[] {
  if (isMap(value)) {
    const unknown = Object.keys(value).find((key) => key !== 'members' && key !== 'version');
    if (unknown !== undefined) fail([unknown], `unknown key ${quote(unknown)}: write a list, or one under "members:"`);
    if ((value.version ?? '1') !== '1') fail(['version'], 'this ringhop reads only version 1 of the member file');
  }
  const place = isMap(value) ? ['members'] : [];
  const entries = (isMap(value) ? value.members : value) ?? [];
  if (!Array.isArray(entries)) return fail(place, 'expected a list of members, each on a line that starts with "- "');
  if (entries.length === 0) fail(place, 'the file lists no members');

  const list = new MemberList();
  for (const [index, entry] of entries.entries()) {
    try {
      list.add(readEntry(entry, (within, message) => fail([...place, index, ...within], message)));
    } catch (error) {
      if (!(error instanceof MemberError)) throw error;
      fail([...place, index, error.field], error.message);
    }
  }
  return list.members;
}

function readEntry(entry: unknown, fail: Fail): Member {
  if (typeof entry === 'string') return checkMember({ address: entry });
  if (!isMap(entry)) return fail([], 'a member is an address, or a map with one');
  const unknown = Object.keys(entry).find((key) => !FIELDS.includes(key));
  if (unknown !== undefined) fail([unknown], `unknown key ${quote(unknown)}: a member has ${FIELDS.join(', ')}`);
  const { weight } = entry;
  return checkMember({ ...entry, weight: typeof weight === 'string' && NUMBER.test(weight) ? Number(weight) : weight });
}
