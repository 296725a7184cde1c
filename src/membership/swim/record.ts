import type { NodeProfile } from './profile.ts';

/** In order of precedence. A state's index is its number on the wire. */
export const SWIM_STATES = ['alive', 'suspect', 'faulty', 'leave', 'tombstone'] as const;
/** What the failure detector believes of a process. SWIM's `faulty` is memberlist's `dead`. */
export type SwimState = (typeof SWIM_STATES)[number];

/** @internal What is known of one process. A restart is a new process with a new id, whatever its name. */
export interface NodeRecord {
  /** 48 random bits, never 0. */
  readonly id: number;
  /** Orders claims about the node. Only the node itself raises it, to refute one or to change its profile. */
  readonly incarnation: number;
  readonly state: SwimState;
  /** The id of the node that suspected it, or 0. Different accusers confirm a suspicion. */
  readonly accuser: number;
  /** The verdict rests on more than silence, so that it needs no time for a refutation. */
  readonly certain: boolean;
  readonly profile: NodeProfile;
}

/** @internal Stops at the highest that the wire can carry. */
export function incarnationAfter({ incarnation }: NodeRecord): number {
  return Math.min(incarnation + 1, 2 ** 48 - 1);
}

/** @internal SWIM's order of precedence: the higher incarnation wins, and then the later state. */
export function supersedes(next: NodeRecord, known: NodeRecord): boolean {
  if (next.incarnation !== known.incarnation) return next.incarnation > known.incarnation;
  return SWIM_STATES.indexOf(next.state) > SWIM_STATES.indexOf(known.state);
}

/** @internal A claim about the same incarnation of the same process. */
export function withState(record: NodeRecord, state: SwimState, accuser = 0, certain = false): NodeRecord {
  return { id: record.id, incarnation: record.incarnation, state, accuser, certain, profile: record.profile };
}

/** @internal A suspect still counts: it is probed, and keeps its keys. */
export function isLive(record: NodeRecord): boolean {
  return record.state === 'alive' || record.state === 'suspect';
}

/** @internal Whether the node has announced itself and not left since. */
export function isMember({ profile }: NodeRecord): boolean {
  return profile.role === 'member' || profile.role === 'unhealthy';
}

/** @internal Which of two processes with one name the member list shows. Every node decides alike. */
export function outranks(a: NodeRecord, b: NodeRecord): boolean {
  if (nameRank(a) !== nameRank(b)) return nameRank(a) > nameRank(b);
  if (a.profile.generation !== b.profile.generation) return a.profile.generation > b.profile.generation;
  return a.id > b.id;
}

/** Counts before the generation, which a restart cannot learn from one that left. So a crash never shows as a leave. */
function nameRank(record: NodeRecord): number {
  if (!isMember(record)) return 0;
  return isLive(record) ? 2 : Number(record.state === 'faulty');
}

/**
 * A record's share of the checksum. Suspicions, and states that each node expires for itself, are left out.
 * @internal
 */
export function fingerprint(record: NodeRecord): number {
  const faulty = record.state === 'faulty' && isMember(record);
  if (!faulty && !isLive(record)) return 0;
  const id = mix(mix(record.id | 0) ^ (record.id / 2 ** 32));
  return mix(id ^ (record.incarnation * 2 + Number(faulty)));
}

/** MurmurHash3's finaliser. */
function mix(value: number): number {
  let x = Math.imul(value ^ (value >>> 16), 0x85ebca6b);
  x = Math.imul(x ^ (x >>> 13), 0xc2b2ae35);
  return x ^ (x >>> 16);
}
