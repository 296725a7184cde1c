import type { CoordinationStatus } from '../coordination/status.ts';
import type { OutageStatus } from '../outage/promise-collector.ts';
import { describeDifferences, describeOutageMode, describeStop, describeUnreachable } from '../telemetry/wording.ts';

/** Something that an operator should act on: a banner on the status page, and a warning of `ringhop members`. */
export interface Notice {
  readonly level: 'warn' | 'loud';
  readonly title: string;
  /** It holds no countdown, as a screen reader reads a banner out at each change. */
  readonly text: string;
}

/** Why a gateway whose `serving` is false answers 503. It names no other node, and nothing of the store. */
export function whyNotServing({ version, outage }: CoordinationStatus): string {
  if (outage.mode === 'stopped') return "fenced: this gateway has neither its lease nor every other gateway's promise";
  if (version === null) return 'no assignment: this gateway has yet to get one from the store';
  return 'not registered: this gateway is not on the list that the leader keeps';
}

/** What is wrong with a node's coordination and its store now, the worst first. */
export function noticesOf(coordination: CoordinationStatus | undefined, outage: OutageStatus | undefined): Notice[] {
  const notices: Notice[] = [];
  const add = (level: Notice['level'], title: string, text: string) => notices.push({ level, title, text });
  if (outage?.mode === 'stopped') add('loud', 'Not serving', describeStop(outage));
  else if (coordination?.serving === false) add('loud', 'Not serving', whyNotServing(coordination));
  else if (outage?.mode === 'serving') add('loud', 'Outage mode', describeOutageMode(outage, 'within maxOutage'));
  if (coordination === undefined) return notices;

  const { gateways, problem } = coordination;
  const differing = gateways.filter(({ differs }) => differs.length > 0);
  const unreachable = gateways.filter((gateway) => gateway.unreachable !== null);
  if (differing.length > 0) add('loud', 'Gateways differ', describeDifferences(differing));
  if (problem !== null) add('warn', 'Store problem', problem);
  if (unreachable.length > 0) add('warn', 'Gateway unreachable', describeUnreachable(unreachable));
  return notices;
}
