import { readFileSync, type Stats, statSync } from 'node:fs';
import { codeOf, messageOf, quote, SetupError } from '../common/errors.ts';
import type { Member } from '../ring/member.ts';
import { YamlDocument } from '../yaml/document.ts';
import { MEMBER_FILE_LIMITS, pastLimit } from '../yaml/limits.ts';
import { decodeText } from '../yaml/text.ts';
import { checkMember, MemberError, MemberList } from './validate.ts';

const FIELDS = ['name', 'address', 'weight', 'labels'];
const NUMBER = /^\+?(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?$/i;

type FailAt = (place: readonly (string | number)[], message: string) => never;

const isMap = (value: unknown): value is Record<string, unknown> =>
  typeof value === 'object' && value !== null && !Array.isArray(value);

/** Refuses what must not be read: a pipe would block for ever. */
export function checkReadable(stats: Stats): void {
  if (!stats.isFile()) throw new Error('it is not a file');
  if (stats.size > MEMBER_FILE_LIMITS.bytes) throw new Error(pastLimit(MEMBER_FILE_LIMITS, 'bytes'));
}

/** Words a failure to read the file as its operator should see it. */
export function unreadableError(path: string, error: unknown): SetupError {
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
    throw unreadableError(path, error);
  }
  return parseMemberFile(path, bytes);
}

/** As `readMemberFile`, for bytes that are already read. `path` is only for messages. */
export function parseMemberFile(path: string, bytes: Buffer): Member[] {
  const document = new YamlDocument(path, textOf(path, bytes), { limits: MEMBER_FILE_LIMITS, ignoresTags: true });
  return readList(document.value, (place, message) => {
    throw new SetupError(`${document.where(place)}: ${message}`);
  });
}

function textOf(path: string, bytes: Buffer): string {
  try {
    return decodeText(bytes);
  } catch (error) {
    throw new SetupError(`${path}: ${messageOf(error)}`, { cause: error });
  }
}

function readList(value: unknown, fail: FailAt): Member[] {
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

function readEntry(entry: unknown, fail: FailAt): Member {
  if (typeof entry === 'string') return checkMember({ address: entry });
  if (!isMap(entry)) return fail([], 'a member is an address, or a map with one');
  const unknown = Object.keys(entry).find((key) => !FIELDS.includes(key));
  if (unknown !== undefined) fail([unknown], `unknown key ${quote(unknown)}: a member has ${FIELDS.join(', ')}`);
  const { weight } = entry;
  return checkMember({ ...entry, weight: typeof weight === 'string' && NUMBER.test(weight) ? Number(weight) : weight });
}
