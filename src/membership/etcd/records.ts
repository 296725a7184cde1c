import { quote } from '../../common/errors.ts';
import type { Member } from '../../ring/member.ts';
import type { MemberRecord } from '../source.ts';
import { checkMember } from '../validate.ts';

const VERSION = 1;
const STATUSES = ['alive', 'unhealthy', 'leave'] as const;

/** What a member can say of itself in its record. */
export type LiveStatus = (typeof STATUSES)[number];

/** The keys under one cluster's prefix. docs/membership.md has the records. */
export class EtcdKeys {
  readonly prefix: string;
  readonly members: string;
  /** Records without a lease, which keep a crashed member listed as faulty. */
  readonly roster: string;
  readonly offset: string;

  constructor(prefix: string) {
    // Without the slash, /app would take in /app2.
    this.prefix = prefix.endsWith('/') ? prefix : `${prefix}/`;
    this.members = `${this.prefix}members/`;
    this.roster = `${this.prefix}roster/`;
    this.offset = `${this.prefix}revision-offset`;
  }

  /** The first key after all that have the prefix. */
  get end(): string {
    return `${this.prefix.slice(0, -1)}0`;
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
  const fields = parse(text);
  const member = checkMember({ ...fields, name: fields.name ?? name });
  if (member.name !== name) throw new Error(`it names ${quote(member.name)}, unlike its key`);
  if (kind === 'roster') return { ...member, status: 'faulty' };
  const status = STATUSES.find((known) => known === (fields.status ?? 'alive'));
  if (status === undefined) throw new Error(`its status is none of ${STATUSES.join(', ')}`);
  return { ...member, status };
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
