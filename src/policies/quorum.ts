import { RinghopError } from '../common/errors.ts';
import type { ReplicateConfig } from '../config/types.ts';
import type { RawReply } from '../forward/reply-collector.ts';
import type { Key } from '../ring/key.ts';
import type { Member } from '../ring/member.ts';
import type { Ring } from '../ring/ring.ts';

/** One member's part in a replicated request. */
export interface Replica {
  readonly member: Member;
  /** The request's keys that it is a replica for. */
  readonly keys: Key[];
  end: RawReply | RinghopError | undefined;
}

/** Undefined while the copy is under way, and if it failed. */
export function replyOf({ end }: Replica): RawReply | undefined {
  return end instanceof RinghopError ? undefined : end;
}

const ACK = 200;
const LOST = 0;

/** What a replica said: `ACK`, the 4xx status by which it refused, or `LOST`. Undefined while it has not. */
function voteOf(replica: Replica): number | undefined {
  if (replica.end === undefined) return undefined;
  const status = replyOf(replica)?.status ?? 500;
  if (status < 400) return ACK;
  return status < 500 ? status : LOST;
}

/** It has answered with a status below 400. */
export function hasAcknowledged(replica: Replica): boolean {
  return voteOf(replica) === ACK;
}

/** Counts a replicated request's answers, for each of its keys among that key's own replicas. */
export class Quorum {
  readonly needed: number;
  /** In ring order. */
  readonly replicas: readonly Replica[];
  readonly #sets: (readonly Replica[])[] = [];

  constructor(ring: Ring, keys: readonly Key[], { copies, acks }: ReplicateConfig) {
    this.needed = typeof acks === 'number' ? acks : { one: 1, quorum: Math.floor(copies / 2) + 1, all: copies }[acks];
    const replicas = new Map<string, Replica>();
    for (const key of new Set(keys)) {
      const set = ring.lookupN(key, copies).map((member) => {
        const replica = replicas.get(member.name) ?? { member, keys: [], end: undefined };
        replicas.set(member.name, replica);
        replica.keys.push(key);
        return replica;
      });
      this.#sets.push(set);
    }
    this.replicas = [...replicas.values()];
  }

  acknowledged(): string[] {
    return this.replicas.filter(hasAcknowledged).map(({ member }) => member.name);
  }

  /** The reply to pass on: of those that agree, the first in ring order. Undefined while it is too early to say. */
  verdict(): RawReply | 'lost' | undefined {
    const votes = new Set(this.#sets.map((set) => this.#outcomeOf(set)));
    const open = votes.delete(undefined);
    if (votes.has(LOST) || votes.size > 1) return 'lost';
    if (open) return undefined;
    return replyOf(this.replicas.find((replica) => votes.has(voteOf(replica))) as Replica);
  }

  /** Once success is out of reach, a quorum that refuses alike is still an answer: a 404 stays a 404. */
  #outcomeOf(set: readonly Replica[]): number | undefined {
    const votes = set.map(voteOf);
    const count = (wanted: number | undefined) => votes.filter((vote) => vote === wanted).length;
    const open = count(undefined);
    if (count(ACK) >= this.needed) return ACK;
    if (count(ACK) + open >= this.needed) return undefined;
    const refusals = votes.filter((vote) => vote !== undefined && vote >= 400);
    const agreed = refusals.find((vote) => count(vote) >= this.needed);
    return agreed ?? (refusals.some((vote) => count(vote) + open >= this.needed) ? undefined : LOST);
  }
}
