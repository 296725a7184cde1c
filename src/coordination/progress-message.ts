import { fieldReader, isAddress, isCount, isMap, isText, listOf, orAbsent } from '../common/json-fields.ts';
import type { MessageFields } from '../outage/network.ts';
import { isRange } from '../ownership/handoff/messages.ts';
import { type Range, RangeSet } from '../ring/ranges.ts';
import type { RangesByRing } from './move.ts';
import type { MoveWait } from './status.ts';

/** In each of `busy` and `closed`. Calling too much busy or closed is safe, so those past the limit are merged. */
const MAX_RANGES_SENT = 20_000;
/** In `waitingFor`. */
export const MAX_WAITS = 100;

/** Where one gateway stands. A message and its answer are both of this form. */
export interface Progress {
  /** Where the sender takes messages. */
  readonly address: string;
  /** The `id`, `version`, `changed` and `settled` of the assignment that it has taken up. */
  readonly follows: string;
  readonly version: number;
  readonly changed: number;
  readonly settled: number;
  /** What it has open at a previous owner. Undefined until it knows. */
  readonly busy: RangesByRing | undefined;
  /** What it knows to be closed still. Undefined while that is all that the assignment closes. */
  readonly closed: RangesByRing | undefined;
  /** From the leader. */
  readonly waitingFor: readonly MoveWait[] | undefined;
}

/** As the fields of a message. */
export function encodeProgress({ busy, closed, ...rest }: Progress): MessageFields {
  return { ...rest, busy: busy && encodeRanges(busy), closed: closed && encodeRanges(closed) };
}

/** Throws, with the reason. */
export function decodeProgress(fields: MessageFields): Progress {
  const field = fieldReader(fields, (fault) => new Error(`the progress message ${fault}`));
  const busy = field('busy', orAbsent(isRangesByRing));
  const closed = field('closed', orAbsent(isRangesByRing));
  return {
    address: field('address', isAddress),
    follows: field('follows', isText),
    version: field('version', isCount),
    changed: field('changed', isCount),
    settled: field('settled', isCount),
    busy: busy && decodeRanges(busy),
    closed: closed && decodeRanges(closed),
    waitingFor: field('waitingFor', orAbsent(listOf(isWait, MAX_WAITS)))?.map(({ name, reason }) => ({ name, reason })),
  };
}

function encodeRanges(byRing: RangesByRing): Record<string, readonly Range[]> {
  const most = Math.ceil(MAX_RANGES_SENT / byRing.size);
  return Object.fromEntries([...byRing].map(([ring, ranges]) => [ring, ranges.covering(most)]));
}

function decodeRanges(byRing: Record<string, Range[]>): RangesByRing {
  return new Map(Object.entries(byRing).map(([ring, pairs]) => [ring, RangeSet.of(pairs)]));
}

function isRangesByRing(value: unknown): value is Record<string, Range[]> {
  return isMap(value) && Object.values(value).every(listOf(isRange, MAX_RANGES_SENT));
}

function isWait(value: unknown): value is MoveWait {
  return isMap(value) && isText(value.name) && isText(value.reason);
}
