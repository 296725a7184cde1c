import type { Duplex } from 'node:stream';
import type { RinghopError } from '../common/errors.ts';
import type { RawHeaders } from '../common/fields.ts';
import type { Member } from '../ring/member.ts';
import type { OutboundRequest } from './transport.ts';

/** Where a response goes. It ends with exactly one `onEnd` or `onError`; an error may follow the head. */
export interface ResponseSink {
  onInformational?(status: number, headers: string[]): void;
  /** The sink may keep and change `headers`. */
  onHead(status: number, reason: string, headers: string[], member: Member): void;
  /** False asks for no more until `Handle.resume`. */
  onData(chunk: Buffer): boolean;
  onEnd(trailers: RawHeaders, attempts: number): void;
  onError(error: RinghopError, attempts: number): void;
  onUpgrade?(headers: string[], socket: Duplex, member: Member): void;
  /** The key of this long-lived stream has moved: end it in the way that makes its client reconnect. */
  onMoved?(): void;
}

/** A request under way. */
export interface RequestHandle {
  resume(): void;
  /** Gives up the attempt or the wait. The sink gets a `cancelled` error. */
  cancel(): void;
  /** Ends a response that has begun as if it were complete. */
  finish(): void;
  /** Says that the exchange is a long-lived stream, to be ended when its key moves. */
  markStream(): void;
}

/** Sends a request by some policy. The sink may hear of the end before this returns. */
export type Dispatch = (request: OutboundRequest, sink: ResponseSink) => RequestHandle;

export const DIVERGED = Symbol('the keys have different owners');

/** Chooses the member for each attempt. It may be asked more than once for one. */
export interface MemberPicker {
  pick(keys: readonly string[], tried: readonly Member[]): Member | undefined | typeof DIVERGED;
  /** Each retry goes to a member not yet tried, so it need not wait, and there is none once all have been. */
  readonly failover: boolean;
  /** Told of each pick that is acted on. */
  onAttempt?(member: Member, request: OutboundRequest): void;
}

/** Always the keys' one owner. */
export function ownerPicker(lookup: (key: string) => Member | undefined): MemberPicker {
  return { failover: false, pick: (keys) => commonMember(keys, lookup) };
}

/** The member that `choose` gives for every one of the keys. */
export function commonMember(
  keys: readonly string[],
  choose: (key: string) => Member | undefined,
): Member | undefined | typeof DIVERGED {
  const member = choose(keys[0] as string);
  for (let i = 1; i < keys.length; i++) if (choose(keys[i] as string)?.name !== member?.name) return DIVERGED;
  return member;
}
