import type { CoordinationStatus } from '../coordination/status.ts';
import type { OutageStatus } from '../outage/promise-collector.ts';
import { describeDifferences, describeOutageMode, describeStop, describeUnreachable } from '../telemetry/wording.ts';

/** Something that an operator should act on: a banner on the status page, and a warning of `ringhop members`. */
export interface Notice {
  readonly level: 'warn' | 'error';
  readonly title: string;
  /** It holds no countdown, as a screen reader reads a banner out at each change. */
  readonly text: string;
}

/** Why a gateway whose `serving` is false answers 503. It names no other node, and nothing of the store. */
export function whyNotServing({ version }: CoordinationStatus): string {
  return version === null
    ? 'no assignment: this gateway has yet to register in the store and read it'
    : 'fenced: this gateway has lost its lease, and cannot know the assignment until it has registered again';
}

/** What is wrong with a node's coordination and its store now, the worst first. */
export function noticesOf(coordination: CoordinationStatus | undefined, outage: OutageStatus | undefined): Notice[] {
  const notices: Notice[] = [];
  const add = (level: Notice['level'], title: string, text: string) => notices.push({ level, title, text });
  if (outage?.mode === 'stopped') add('error', 'Not serving', describeStop(outage));
  else if (coordination?.serving === false) add('error', 'Not serving', whyNotServing(coordination));
  else if (outage?.mode === 'serving')
    add(outage.missing.length > 0 ? 'error' : 'warn', 'Outage mode', describeOutageMode(outage, 'within maxOutage'));
  if (coordination === undefined) return notices;

  const { gateways, problem } = coordination;
  const differing = gateways.filter(({ differs }) => differs.length > 0);
  const unreachable = gateways.filter((gateway) => gateway.unreachable !== null);
  if (differing.length > 0) add('error', 'Gateways differ', describeDifferences(differing));
  if (problem !== null) add('warn', 'Store problem', problem);
  if (unreachable.length > 0) add('warn', 'Gateway unreachable', describeUnreachable(unreachable));
  return notices.sort((a, b) => Number(b.level === 'error') - Number(a.level === 'error'));
}
