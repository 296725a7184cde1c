// The two records that gateways keep in their store. docs/coordination-formats.md describes them.
import { isDeepStrictEqual } from 'node:util';
import { messageOf } from '../common/errors.ts';
import {
  type FieldReader,
  fieldReader,
  isAddress,
  isBoolean,
  isCount,
  isMap,
  isText,
  listOf,
  orAbsent,
} from '../common/json-fields.ts';
import { onceForEach } from '../common/once-for-each.ts';
import { type RingSettings, type RingSettingsByName, ringSettingsOf } from '../membership/build-rings.ts';
import { isSameRecord, type MemberRecord, type MemberStatus } from '../membership/source.ts';
import { checkMember, DEFAULT_WEIGHT, MEMBER_LIMITS } from '../membership/validate.ts';
import { ALGORITHMS } from '../ring/algorithms.ts';
import { type EncodedLingering, isEncodedLingering } from '../ring/lingering.ts';
import type { RingSpec } from '../ring/ring.ts';
import { type AssignedPlacement, type Assignment, MAX_GATEWAYS, type RegisteredGateway } from './assignment.ts';

const FORMAT = 1;
/** Of an assignment in which keys linger. A release that ignored them would give those keys a second owner. */
export const LINGERING_FORMAT = 2;
/** It then fits in one etcd request, and in a ConfigMap. */
export const MAX_ASSIGNMENT_BYTES = 1_000_000;
const STATUSES: readonly MemberStatus[] = ['alive', 'suspect', 'unhealthy', 'faulty', 'leave', 'tombstone'];
const OWNERSHIPS: readonly RingSettings['ownership'][] = ['exclusive', 'pinned', 'preferred'];

/** Checksums of the parts of a config that should be the same on every gateway. */
export interface SettingChecksums {
  readonly routes: string;
  readonly hooks: string;
  /** Of a `static` or `file` list, of the settings of `kubernetes`, and else of the kind of source. */
  readonly members: string;
}

/** What a gateway says of itself under its lease. */
export interface LeaseRecord extends Omit<RegisteredGateway, 'since'> {
  /** The id of the assignment that it has taken up, or empty, and the version. */
  readonly follows: string;
  readonly seen: number;
  /** At that version it has no request open at a previous owner. */
  readonly idle: boolean;
  /** Every member fails its health checks. */
  readonly reachesNoMember: boolean;
  /** Its id, signed with the secret. Empty without one. */
  readonly proof: string;
  /** As its own config has them. */
  readonly rings: RingSettingsByName;
  readonly checksums: SettingChecksums;
  /** The latest format of the assignment that it can read, if that is not the first. */
  readonly reads?: number | undefined;
}

/** Members have their defaults left out, and in `previous` one that has not changed is its index in `members`. */
export function encodeAssignment({ members, previous, ...rest }: Assignment): string {
  const indexOf = new Map(previous && members.map(({ name }, index) => [name, index]));
  const before = previous?.members.map((member) => {
    const index = indexOf.get(member.name) ?? -1;
    return isSameRecord(members[index], member) ? index : compactMember(member);
  });
  const assignment = {
    ...rest,
    members: members.map(compactMember),
    previous: previous && { ...previous, members: before },
  };
  const version = rest.lingering || previous?.lingering ? LINGERING_FORMAT : FORMAT;
  return `${JSON.stringify({ version, assignment })}\n`;
}

/**
 * Throws, with the reason. Unknown fields are ignored, so that later releases can add some.
 * A member that `last` has too is not checked again, and stays the same object.
 */
export function decodeAssignment(text: string, last?: Assignment): Assignment {
  const field = fieldsOf(open(text, LINGERING_FORMAT)('assignment', isMap));
  const placement = decodePlacement(field, [], last?.members);
  const previous = field('previous', orAbsent(isMap));
  return {
    id: field('id', isText),
    cluster: field('cluster', orAbsent(isText)),
    proof: field('proof', isText),
    epochBase: field('epochBase', isCount),
    version: field('version', isCount),
    changed: field('changed', isCount),
    settled: field('settled', isCount),
    lastRemoval: field('lastRemoval', isCount),
    leader: field('leader', orAbsent(isText)),
    gateways: field('gateways', listOf(isMap, MAX_GATEWAYS))
      .map(fieldsOf)
      .map((gateway) => ({ ...decodeGateway(gateway), since: gateway('since', isCount) })),
    silent: field('silent', listOf(isText, MEMBER_LIMITS.members)),
    ...placement,
    previous: previous && decodePlacement(fieldsOf(previous), placement.members),
  };
}

/** Adds the version. */
export function encodeLease(record: LeaseRecord): string {
  return JSON.stringify({ version: FORMAT, ...record });
}

/** Throws, with the reason. */
export function decodeLease(text: string): LeaseRecord {
  const field = open(text, FORMAT);
  const checksum = fieldsOf(field('checksums', isMap));
  return {
    ...decodeGateway(field),
    follows: field('follows', isText),
    seen: field('seen', isCount),
    idle: field('idle', isBoolean),
    reachesNoMember: field('reachesNoMember', isBoolean),
    proof: field('proof', isText),
    rings: decodeRings(field),
    reads: field('reads', orAbsent(isCount)),
    checksums: {
      routes: checksum('routes', isText),
      hooks: checksum('hooks', isText),
      members: checksum('members', isText),
    },
  };
}

function open(text: string, latest: number): FieldReader {
  let record: unknown;
  try {
    record = JSON.parse(text);
  } catch {
    throw new Error(text.trim() === '' ? 'it is empty' : 'it is not JSON');
  }
  const field = fieldsOf(record);
  const format = field('version', isCount);
  if (format >= FORMAT && format <= latest) return field;
  const advice = format > latest ? ': a newer release wrote it, so upgrade this gateway' : '';
  throw new Error(
    `it has format version ${format}, and this ringhop reads ${latest === FORMAT ? FORMAT : `${FORMAT} to ${latest}`}${advice}`,
  );
}

function fieldsOf(object: unknown): FieldReader {
  return fieldReader(object, (fault) => new Error(`it ${fault}`));
}

function decodeGateway(field: FieldReader): Omit<RegisteredGateway, 'since'> {
  return {
    id: field('id', isText),
    name: field('name', isText),
    address: field('address', isAddress),
    pod: field('pod', orAbsent(isText)),
    serial: field('serial', isCount),
    ttl: field('ttl', isCount),
    maxOutage: field('maxOutage', isCount),
    resigned: field('resigned', isBoolean),
  };
}

function decodePlacement(
  field: FieldReader,
  unchanged: readonly MemberRecord[],
  known: readonly MemberRecord[] = [],
): AssignedPlacement {
  const knownByName = new Map(known.map((member) => [member.name, member]));
  const isEntry = (entry: unknown): entry is number | Record<string, unknown> =>
    isMap(entry) || (isCount(entry) && entry < unchanged.length);
  const members = field('members', listOf(isEntry, MEMBER_LIMITS.members));
  return {
    members: members.map((entry) =>
      typeof entry === 'number' ? (unchanged[entry] as MemberRecord) : decodeMember(entry, knownByName),
    ),
    rings: decodeRings(field),
    epochs: field('epochs', isTextMap),
    lingering: field('lingering', orAbsent(isLingeringByRing)),
  };
}

/** Throws, with the reason. */
export function decodeRingSpec(field: FieldReader): RingSpec {
  const isAlgorithm = (name: unknown): name is RingSpec['algorithm'] => isText(name) && Object.hasOwn(ALGORITHMS, name);
  return {
    algorithm: field('algorithm', isAlgorithm),
    vnodes: field('vnodes', orAbsent(isCount)),
    shards: field('shards', orAbsent(isCount)),
    select: field('select', orAbsent(isTextMap)),
  };
}

function decodeRings(field: FieldReader): RingSettingsByName {
  const decodeRing = (ring: FieldReader): RingSettings => ({
    ...decodeRingSpec(ring),
    ownership: ring('ownership', isAmong(OWNERSHIPS)),
  });
  const rings = Object.entries(field('rings', isMap));
  return ringSettingsOf(Object.fromEntries(rings.map(([name, ring]) => [name, decodeRing(fieldsOf(ring))])));
}

const compactMember = onceForEach(({ name, address, weight, labels, status }: MemberRecord) => ({
  ...(name !== address && { name }),
  address,
  ...(weight !== DEFAULT_WEIGHT && { weight }),
  ...(Object.keys(labels).length > 0 && { labels }),
  ...(status !== 'alive' && { status }),
}));

function decodeMember(entry: Record<string, unknown>, known: ReadonlyMap<unknown, MemberRecord>): MemberRecord {
  const same = known.get(entry.name ?? entry.address);
  if (same !== undefined && isEntryOf(same, entry)) return same;
  const status = fieldsOf(entry)('status', orAbsent(isAmong(STATUSES))) ?? 'alive';
  try {
    return { ...checkMember(entry), status };
  } catch (error) {
    throw new Error(`it has a wrong member: ${messageOf(error)}`);
  }
}

function isEntryOf(member: MemberRecord, entry: Record<string, unknown>): boolean {
  const { address, weight, labels, status } = compactMember(member);
  const isAlike = entry.address === address && entry.weight === weight && entry.status === status;
  return isAlike && isDeepStrictEqual(entry.labels, labels);
}

function isAmong<Word>(words: readonly Word[]): (value: unknown) => value is Word {
  return (value): value is Word => words.some((word) => word === value);
}

function isLingeringByRing(value: unknown): value is Record<string, EncodedLingering> {
  return isMap(value) && Object.values(value).every(isEncodedLingering);
}

function isTextMap(value: unknown): value is Record<string, string> {
  return isMap(value) && Object.values(value).every((each) => typeof each === 'string');
}
