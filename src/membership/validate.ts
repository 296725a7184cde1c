import { normalizeAddress, parseAddress } from '../common/address.ts';
import { messageOf, quote, SetupError } from '../common/errors.ts';
import type { Member } from '../ring/member.ts';

/** They bound the memory and time that one list can cost a ring. */
export const MEMBER_LIMITS = {
  members: 10_000,
  nameBytes: 512,
  addressBytes: 512,
  weight: 1000,
  labels: 64,
  labelKeyBytes: 256,
  labelValueBytes: 1024,
} as const;

/** Of a member that states none, whatever its source. */
export const DEFAULT_WEIGHT = 1;

/** Knows which field is wrong, so that a file can point at it. */
export class MemberError extends SetupError {
  readonly field: keyof Member;

  constructor(field: keyof Member, message: string) {
    super(message);
    this.field = field;
  }
}

const UNPRINTABLE = /[\p{Cc}\p{Cs}\u2028\u2029]/u;

function checkText(field: keyof Member, what: string, value: unknown, maxBytes: number, mayBeEmpty = false): string {
  if (typeof value !== 'string') throw new MemberError(field, `${what} must be text`);
  if (value === '' && !mayBeEmpty) throw new MemberError(field, `${what} is empty`);
  if (Buffer.byteLength(value) > maxBytes) {
    throw new MemberError(field, `${what} ${quote(value)} is longer than ${maxBytes} bytes`);
  }
  if (UNPRINTABLE.test(value)) throw new MemberError(field, `${what} ${quote(value)} has a control character`);
  return value;
}

function checkAddress(value: unknown): string {
  if (value === undefined) throw new MemberError('address', 'a member needs an address');
  const text = checkText('address', 'the address', value, MEMBER_LIMITS.addressBytes);
  try {
    const address = parseAddress(text);
    if (address.kind === 'tcp' && address.port === 0) throw new SetupError(`${quote(text)} has port 0`);
    return normalizeAddress(text);
  } catch (error) {
    throw new MemberError('address', messageOf(error));
  }
}

/** Whether a member can have it. */
export function isWeight(value: number): boolean {
  return value > 0 && value <= MEMBER_LIMITS.weight;
}

function checkWeight(value: unknown): number {
  if (typeof value === 'number' && isWeight(value)) return value;
  const given = typeof value === 'string' ? quote(value) : typeof value === 'number' ? value : typeof value;
  const range = `above 0 and at most ${MEMBER_LIMITS.weight}`;
  throw new MemberError('weight', `the weight must be a number ${range}, not ${given}`);
}

function checkLabels(value: unknown): Record<string, string> {
  if (typeof value !== 'object' || value === null || Array.isArray(value)) {
    throw new MemberError('labels', 'labels must be a map, such as { role: history }');
  }
  const entries = Object.entries(value);
  if (entries.length > MEMBER_LIMITS.labels) {
    throw new MemberError('labels', `a member may have at most ${MEMBER_LIMITS.labels} labels`);
  }
  return Object.fromEntries(
    entries.map(([key, text]) => [
      checkText('labels', 'a label name', key, MEMBER_LIMITS.labelKeyBytes),
      checkText('labels', `label ${quote(key)}`, text, MEMBER_LIMITS.labelValueBytes, true),
    ]),
  );
}

/** Checks one member and fills in its defaults. One without a name is named by its address. */
export function checkMember(entry: { readonly [Field in keyof Member]?: unknown }): Member {
  const address = checkAddress(entry.address);
  return {
    name: checkText('name', 'the name', entry.name ?? address, MEMBER_LIMITS.nameBytes),
    address,
    weight: checkWeight(entry.weight ?? DEFAULT_WEIGHT),
    labels: checkLabels(entry.labels ?? {}),
  };
}

/** Collects a list, refusing a member that repeats a name or an address, or is one too many. */
export class MemberList {
  readonly members: Member[] = [];
  readonly #names = new Set<string>();
  readonly #addresses = new Map<string, string>();

  add(member: Member): void {
    const { name, address } = member;
    const other = this.#addresses.get(address);
    if (other === name) throw new MemberError('address', `${quote(name)} is listed twice`);
    if (other !== undefined) {
      throw new MemberError('address', `${quote(other)} and ${quote(name)} have the same address, ${address}`);
    }
    if (this.#names.has(name)) throw new MemberError('name', `two members are named ${quote(name)}`);
    if (this.members.length === MEMBER_LIMITS.members) {
      throw new MemberError('address', `a list may have at most ${MEMBER_LIMITS.members} members`);
    }
    this.#names.add(name);
    this.#addresses.set(address, name);
    this.members.push(member);
  }
}

/** Checks each member, and the list as a whole. Throws a MemberError for the first mistake. */
export function checkMembers(entries: Iterable<Partial<Member>>): Member[] {
  const list = new MemberList();
  for (const entry of entries) list.add(checkMember(entry));
  return list.members;
}
