import type { Duplex } from 'node:stream';
import type { RinghopError } from '../errors.ts';
import type { Member } from '../ring/member.ts';
import type { RawHeaders } from './headers.ts';
import type { OutboundRequest } from './transport.ts';

/** Where a response goes. It ends with exactly one `onEnd` or `onError`; an error may follow the head. */
export interface Sink {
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
export interface Handle {
  resume(): void;
  /** Gives up the attempt or the wait. The sink gets a `cancelled` error. */
  cancel(): void;
  /** Ends a response that has begun as if it were complete. */
  finish(): void;
  /** Says that the exchange is a long-lived stream, to be ended when its key moves. */
  markStream(): void;
}

/** Sends a request by some policy. The sink may hear of the end before this returns. */
export type Dispatch = (request: OutboundRequest, sink: Sink) => Handle;
