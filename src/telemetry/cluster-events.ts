import type { Emitter } from '../common/emitter.ts';
import { messageOf } from '../common/errors.ts';
import type { CoordinationEvents } from '../coordination/status.ts';
import type { MemberRecord, MemberStatus, MembershipChange } from '../membership/source.ts';
import type { OutageStatus } from '../outage/promise-collector.ts';
import type { HandoffEvents, OwnershipChange } from '../ownership/handoff/controller.ts';
import type { LingerEvents } from '../ownership/linger/events.ts';
import type { Log } from './log.ts';
import {
  abbreviate,
  describeDifferences,
  describeOutageMode,
  describeStop,
  describeTimeLeft,
  describeUnreachable,
} from './wording.ts';

/** What a node emits about its cluster, for the library, the log and the admin port. */
export interface ClusterEvents extends HandoffEvents, LingerEvents, CoordinationEvents {
  membersChanged: MembershipChange;
  /** Sent for a ring's first members, and then whenever its checksum changes. */
  ringChanged: { readonly ring: string; readonly checksum: string; readonly members: number };
  /** The membership source failed, and the last good list stands. Null once it has recovered. */
  membershipProblem: { readonly problem: string | null };
  /** The node has begun or ceased to serve without its store. Sent when `mode` changes. */
  outage: OutageStatus;
  draining: Record<string, never>;
}

/** A cluster event in words. */
export interface EventDescription {
  readonly level: 'debug' | 'info' | 'warn' | 'error';
  readonly event: keyof ClusterEvents;
  readonly text: string;
}

const WARNING_STATUSES: readonly MemberStatus[] = ['suspect', 'unhealthy', 'faulty'];

function count(n: number, noun: string): string {
  return `${n} ${noun}${n === 1 ? '' : 's'}`;
}

function withStatus({ name, status }: MemberRecord): string {
  return `${name} (${status})`;
}

function describeExtent(change: OwnershipChange): string {
  if ('shards' in change) return count(change.shards.length, 'shard');
  if (change.ranges.length === 0) return 'keys';
  const hashes = change.ranges.reduce((sum, [first, last]) => sum + last - first + 1, 0);
  return `${Number(((100 * hashes) / 2 ** 32).toPrecision(3))}% of the keys`;
}

/** Gives one short description of each event, however many members it is about. */
export function describeClusterEvents(events: Emitter<ClusterEvents>, take: (each: EventDescription) => void): void {
  const on = <Name extends keyof ClusterEvents>(
    event: Name,
    describe: (payload: ClusterEvents[Name]) => [EventDescription['level'], string],
  ): void => {
    events.on(event, (payload) => {
      const [level, text] = describe(payload);
      take({ level, event, text });
    });
  };

  on('membersChanged', ({ members, added, updated, removed }) => {
    const parts = Object.entries({
      added: added.map((member) => (member.status === 'alive' ? member.name : withStatus(member))),
      changed: updated.map(withStatus),
      removed: removed.map(({ name }) => name),
    }).flatMap(([verb, names]) => (names.length > 0 ? [`${verb} ${abbreviate(names)}`] : []));
    const warns = updated.some(({ status }) => WARNING_STATUSES.includes(status));
    return [warns ? 'warn' : 'info', [count(members.length, 'member'), ...parts].join('; ')];
  });
  on('ringChanged', ({ ring, members, checksum }) => [
    'info',
    `ring ${ring} has ${count(members, 'member')}, checksum ${checksum}`,
  ]);
  on('membershipProblem', ({ problem }) =>
    problem === null ? ['info', 'membership has recovered'] : ['warn', `membership has a problem: ${problem}`],
  );
  for (const event of ['gained', 'lost'] as const) {
    // A planned move comes in many small pieces, and `handoff` sums it up.
    on(event, (change) => [
      change.reason === 'expired' || change.reason === 'forced' ? 'warn' : 'debug',
      `${event} ${describeExtent(change)} on ring ${change.ring} (${change.reason})`,
    ]);
  }
  on('handoff', ({ ring, duration }) => ['info', `handoff on ring ${ring} took ${Math.round(duration)} ms`]);
  on('handoffTimeout', ({ ring, side, waitingFor }) => [
    'warn',
    side === 'release'
      ? `handoff on ring ${ring} timed out: requests still open on keys that moved were cut`
      : `handoff on ring ${ring} timed out waiting for ${abbreviate(waitingFor) || 'the previous owners'}`,
  ]);
  on('hookFailed', ({ ring, hook, member, error, final }) => [
    final ? 'error' : 'warn',
    `the ${hook} hook${member === undefined ? '' : ` of ${member}`} failed on ring ${ring}, and ${final ? 'the move goes on without it' : 'is tried again'}: ${messageOf(error)}`,
  ]);
  on('lingering', ({ ring, member, keys }) => [
    'info',
    keys === 0
      ? `nothing lingers at ${member} any more on ring ${ring}`
      : `${member} has ${count(keys, 'key')} lingering on ring ${ring}`,
  ]);
  on('lingerLimit', ({ ring, keys }) => [
    'warn',
    `${count(keys, 'key')} in use had to move on ring ${ring}, because no more may linger`,
  ]);
  on('leaderChanged', ({ leader, version }) =>
    leader === null
      ? ['warn', `there is no leader, so version ${version} stands until one is elected`]
      : ['info', `the leader is ${leader}, at version ${version}`],
  );
  on('gatewaysChanged', ({ gateways, version }) => [
    'info',
    `${count(gateways.length, 'gateway')} at version ${version}${gateways.length > 0 ? ': ' : ''}${abbreviate(gateways)}`,
  ]);
  on('gatewaysDiffer', ({ gateways }) =>
    gateways.length === 0 ? ['info', "the gateways' configs agree again"] : ['warn', describeDifferences(gateways)],
  );
  on('gatewayUnreachable', ({ name, address, reason }) =>
    reason === null
      ? ['info', `gateway ${name} at ${address} can be reached again`]
      : ['warn', describeUnreachable([{ name, address, unreachable: reason }])],
  );
  on('coordinationProblem', ({ problem }) =>
    problem === null
      ? ['info', 'the coordination store has recovered']
      : ['warn', `the coordination store has a problem, so changes may have to wait: ${problem}`],
  );
  on('outage', (outage) => {
    if (outage.mode === 'off') return ['info', 'outage mode is over: this node has its lease again'];
    if (outage.mode === 'stopped') return ['error', `not serving: ${describeStop(outage)}`];
    return ['warn', `outage mode: ${describeOutageMode(outage, `within ${describeTimeLeft(outage.timeLeft ?? 0)}`)}`];
  });
  on('draining', () => ['info', 'draining']);
}

/** One line for each event, for as long as `events` lives. */
export function logClusterEvents(log: Log, events: Emitter<ClusterEvents>): void {
  describeClusterEvents(events, ({ level, event, text }) => log[level]({ event }, text));
}
