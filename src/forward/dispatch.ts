import type { Duplex } from 'node:stream';
import type { RinghopError } from '../common/errors.ts';
import type { RawHeaders } from '../common/fields.ts';
import type { Key } from '../ring/key.ts';
import type { Member } from '../ring/member.ts';
import type { Fault, KeyedRequest } from './transport.ts';

/** Where a response goes. It ends with exactly one `onEnd` or `onError`; an error may follow the head. */
export interface ResponseSink {
  onInformational?(status: number, headers: string[]): void;
  /** The sink may keep and change `headers`. */
  onHead(status: number, reason: string, headers: string[], member: Member): void;
  /** False asks for no more until `RequestHandle.resume`. */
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
export type Dispatch = (request: KeyedRequest, sink: ResponseSink) => RequestHandle;

/** Picked when the keys of one request have different owners. */
export const DIVERGED = Symbol('the keys have different owners');

/** The member for the next attempt. Undefined when there is none. */
export type Picked = Member | undefined | typeof DIVERGED;

/** Chooses the member for each attempt. It may be asked more than once for one. */
export interface MemberPicker<K extends string = Key> {
  readonly pick: (keys: readonly K[]) => Picked;
  /** Each retry goes to a member not yet tried, so it need not wait, and there is none once all have been. */
  readonly failover: boolean;
  /** Told of each pick that is acted on. */
  onAttempt?(member: Member, request: KeyedRequest<K>): void;
  /** Told how that attempt failed, before the next pick. */
  onFault?(fault: Fault): void;
}

/** Always picks the keys' one owner. */
export function ownerPicker<K extends string = Key>(lookup: (key: K) => Member | undefined): MemberPicker<K> {
  return { failover: false, pick: (keys) => commonMember(keys, lookup) };
}

/** The member that `choose` gives for every one of the keys. */
export function commonMember<K>(keys: readonly K[], choose: (key: K) => Member | undefined): Picked {
  const member = choose(keys[0] as K);
  for (let i = 1; i < keys.length; i++) if (choose(keys[i] as K)?.name !== member?.name) return DIVERGED;
  return member;
}
