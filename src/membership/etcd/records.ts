import { quote } from '../../common/errors.ts';
import type { Member } from '../../ring/member.ts';
import type { MemberRecord } from '../source.ts';
import { checkMember } from '../validate.ts';

const VERSION = 1;
const MAX_ID_LENGTH = 64;
const STATUSES = ['alive', 'unhealthy', 'leave'] as const;

/** What a member can say of itself in its record. */
export type LiveStatus = (typeof STATUSES)[number];

/** What a member's record without a lease holds. It keeps the member listed while it may be serving on promises. */
export interface RegisteredRecord {
  readonly member: MemberRecord;
  /** Of its process. */
  readonly id: string;
  readonly ttl: number;
  readonly maxOutage: number;
  /** That of the live record which was written with it. Undefined if it was written back after etcd lost its data. */
  readonly lease: string | undefined;
  /** The revision of a list that the member has taken up. */
  readonly knows: number;
}

/** The keys under one cluster's prefix. docs/membership.md has the records. */
export class EtcdKeys {
  readonly prefix: string;
  readonly members: string;
  /** Records without a lease, which keep a crashed member listed as faulty. */
  readonly roster: string;
  /** Records without a lease, which keep a member listed until it has certainly stopped serving. */
  readonly registered: string;
  readonly offset: string;

  constructor(prefix: string) {
    // Without the slash, /app would take in /app2.
    this.prefix = prefix.endsWith('/') ? prefix : `${prefix}/`;
    this.members = `${this.prefix}members/`;
    this.roster = `${this.prefix}roster/`;
    this.registered = `${this.prefix}registered/`;
    this.offset = `${this.prefix}revision-offset`;
  }
}

/** A roster record has no status. */
export function encodeRecord({ name, address, weight, labels }: Member, status?: LiveStatus): string {
  return JSON.stringify({ version: VERSION, name, address, weight, labels, status });
}

function parse(text: string): Record<string, unknown> {
  let value: Record<string, unknown> | null;
  try {
    value = JSON.parse(text);
  } catch {
    throw new Error('it is not JSON');
  }
  if (value?.version !== VERSION) throw new Error(`it does not have "version": ${VERSION}`);
  return value;
}

/** Unknown fields are ignored, so that later releases can add some. */
export function decodeRecord(name: string, text: string, kind: 'live' | 'roster'): MemberRecord {
  return memberIn(parse(text), name, kind);
}

function memberIn(fields: Record<string, unknown>, name: string, kind: 'live' | 'roster'): MemberRecord {
  const member = checkMember({ ...fields, name: fields.name ?? name });
  if (member.name !== name) throw new Error(`it names ${quote(member.name)}, unlike its key`);
  if (kind === 'roster') return { ...member, status: 'faulty' };
  const status = STATUSES.find((known) => known === (fields.status ?? 'alive'));
  if (status === undefined) throw new Error(`its status is none of ${STATUSES.join(', ')}`);
  return { ...member, status };
}

/** The member's fields are as in its live record. */
export function encodeRegistered({ member, id, ttl, maxOutage, lease, knows }: RegisteredRecord): string {
  const { name, address, weight, labels, status } = member;
  return JSON.stringify({ version: VERSION, name, address, weight, labels, status, id, ttl, maxOutage, lease, knows });
}

/** Throws, with the reason, for a value that is not such a record. */
export function decodeRegistered(name: string, text: string): RegisteredRecord {
  const fields = parse(text);
  const { id, lease } = fields;
  if (typeof id !== 'string' || id === '' || id.length > MAX_ID_LENGTH) throw new Error('it names no process');
  if (lease !== undefined && typeof lease !== 'string') throw new Error('its lease is not text');
  const amount = (field: string): number => {
    const value = fields[field];
    if (typeof value === 'number' && value >= 0 && value <= Number.MAX_SAFE_INTEGER) return value;
    throw new Error(`its ${field} is not a number of 0 or more`);
  };
  const member = memberIn(fields, name, 'live');
  return { member, id, ttl: amount('ttl'), maxOutage: amount('maxOutage'), lease, knows: amount('knows') };
}

/** The offset is added to etcd's revision, to keep it rising after etcd has lost its data. */
export function encodeOffset(offset: number): string {
  return JSON.stringify({ version: VERSION, offset });
}

/** Throws, with the reason, for a value that is not an offset. */
export function decodeOffset(text: string): number {
  const { offset } = parse(text);
  // Leaves room to add any revision and still have an exact number.
  if (typeof offset === 'number' && Number.isInteger(offset) && offset >= 0 && offset <= 2 ** 52) return offset;
  throw new Error('its offset is not a whole number');
}
