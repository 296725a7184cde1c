import type { Duplex } from 'node:stream';
import type { Span } from '@opentelemetry/api';
import type { RawHeaders } from '../common/fields.ts';
import type { Key } from '../ring/key.ts';
import type { Member } from '../ring/member.ts';
import type { Body } from './body.ts';
import type { ForwardPolicy } from './policy.ts';

/** A request as a transport sends it. It is the same object in every attempt. */
export interface OutboundRequest {
  readonly keys: readonly string[];
  readonly method: string;
  /** The request target, byte for byte. */
  readonly target: string;
  /** End-to-end fields only. */
  readonly headers: RawHeaders;
  readonly body: Body | undefined;
  readonly policy: ForwardPolicy;
  /** Milliseconds to the response head: the policy's, or less when an earlier hop has less left. */
  readonly timeout: number;
  /** @internal Set by a node, and absent from a bare Forwarder's requests. */
  readonly traits?: RequestTraits;
}

/** A request that knows the type of its keys. A node's are always `Key`s; a bare Forwarder's are any text. */
export interface KeyedRequest<K extends string = Key> extends OutboundRequest {
  readonly keys: readonly K[];
}

/** @internal What a node knows of a request beyond its bytes. */
export interface RequestTraits {
  readonly ring: string;
  readonly route: string;
  /** The protocols asked for in Upgrade. */
  readonly upgrade: string | undefined;
  readonly grpc: boolean;
  /** The `Clock.now()` at which a gRPC caller gives up. */
  readonly grpcDeadline: number | undefined;
  /** Milliseconds for which a client may pause in its body. Absent for a program's own call, and for gRPC. */
  readonly bodyTimeout?: number | undefined;
  /** It came over HTTP/2. */
  readonly http2: boolean;
  /** It is a program's own call by key, and no client's request. */
  readonly call?: boolean;
  /** A strict HTTP/1 parser has read its head, which therefore needs no checks before it is written again. */
  readonly parsed?: boolean;
  /** The span of the client's request, which is the parent of each attempt's. */
  readonly trace?: Span | undefined;
  /** Its route's. */
  readonly onMove?: 'wait' | 'end' | undefined;
  /** Its session has chosen the member, so its keys do not. */
  bySession?: boolean;
  /** Milliseconds spent waiting for a handoff, summed over the attempts. */
  held: number;
}

/**
 * Why an attempt failed. `unreachable`, `misdirected` and `overloaded` prove that no service saw the request;
 * `unsendable` means that it cannot be put on the wire at all. After `reset` or `timeout` it may have run.
 */
export type FaultKind = 'unreachable' | 'misdirected' | 'overloaded' | 'unsendable' | 'reset' | 'timeout';

/** An attempt's failure. Its `kind` decides whether a retry is safe. */
export interface Fault {
  readonly kind: FaultKind;
  readonly cause: unknown;
  /** A `reset` because the member's reply was not sound HTTP, which asking it again would not change. */
  readonly garbled?: boolean;
  /** @internal A `misdirected` of the node's own making. If another member has the key now, going there is no retry. */
  readonly redirected?: boolean;
}

/** One try at one member: what a transport sends, and whom it tells. Calls after the attempt is over are ignored. */
export interface Attempt {
  readonly request: OutboundRequest;
  readonly member: Member;
  /** The member is this node. */
  readonly local: boolean;
  /** 1 for the first. */
  readonly number: number;
  /** The response status, or 0 before the head. */
  readonly status: number;
  readonly fault: Fault | undefined;
  /** `onSent` has been called. */
  readonly sent: boolean;
  /** @internal Fields for this attempt alone. */
  extraHeaders: string[] | undefined;
  /** Milliseconds until the attempt is given up. */
  timeLeft(): number;
  /** Call just before the first byte is written. From then on the request may have run. */
  onSent(): void;
  onInformational(status: number, headers: string[]): void;
  onHead(status: number, reason: string, headers: string[]): void;
  /** False asks for no more until `Flight.resume`. */
  onData(chunk: Buffer): boolean;
  onEnd(trailers: RawHeaders): void;
  /** A 101. `onEnd` follows when the socket closes. */
  onUpgrade(headers: string[], socket: Duplex): void;
  onFault(fault: Fault): void;
  /** @internal The key of this long-lived stream has moved. */
  onMoved(): void;
}

/** The transport's side of one attempt, by which the Forwarder steers and ends it. */
export interface Flight {
  resume(): void;
  /** Called exactly once, when the attempt is over for whatever reason. Aborts what is still under way. */
  close(): void;
  /** @internal The exchange has turned out to be a long-lived stream. */
  markStream?(): void;
}

/** Carries attempts to members. HttpTransport is the one for HTTP, and each interceptor wraps another. */
export interface Transport {
  send(attempt: Attempt): Flight;
}

/** The flight of an attempt that was refused before it began. */
export const NO_FLIGHT: Flight = { resume() {}, close() {} };

/** @internal Fails an attempt before it has begun. A transport's `send` returns the result. */
export function failAttempt(attempt: Attempt, kind: FaultKind, cause: unknown): Flight {
  attempt.onFault({ kind, cause });
  return NO_FLIGHT;
}
