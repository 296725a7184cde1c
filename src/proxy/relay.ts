import type { Duplex } from 'node:stream';
import type { Span } from '@opentelemetry/api';
import type { Clock } from '../common/clock.ts';
import { messageOf, RinghopError } from '../common/errors.ts';
import { isNamed, NO_HEADERS, type RawHeaders } from '../common/fields.ts';
import type { RequestHandle, ResponseSink } from '../forward/dispatch.ts';
import type { RequestTraits } from '../forward/transport.ts';
import type { DownstreamExchange, ExchangeListener, Tunnel } from '../http/downstream/exchange.ts';
import { encodeName, OWNER } from '../http/forwarded.ts';
import { grpcTrailersOf, MOVED_TRAILERS, resetCodeOf } from '../http/grpc.ts';
import { NOT_OWNER } from '../interceptors/gate-transport.ts';
import type { Key } from '../ring/key.ts';
import type { Member } from '../ring/member.ts';
import type { RequestRecord } from '../telemetry/request-record.ts';
import type { AssignedKey } from './assigned-key.ts';
import { respondWithError } from './error-response.ts';
import { GrpcCall } from './grpc-call.ts';
import type { RequestSession } from './sessions.ts';

/** The data plane's account of open requests. */
export interface RelayDeps {
  readonly clock: Clock;
  readonly bodyTimeout: number;
  becameStream(relay: Relay): void;
  /** Called once. */
  ended(relay: Relay): void;
}

/** Matches the Content-Type of server-sent events. */
export const EVENT_STREAM = /^text\/event-stream\b/i;

/**
 * One request's way back: passes the member's response to the client, and the client's leaving to the member. It is also
 * the request's traits and its telemetry record, so that a request needs no further object for those.
 */
export class Relay implements ResponseSink, ExchangeListener, RequestTraits, RequestRecord {
  readonly exchange: DownstreamExchange;
  readonly method: string;
  readonly target: string;
  readonly headers: string[];
  readonly forwarded: boolean;
  readonly upgrade: string | undefined;
  readonly grpc: boolean;
  readonly http2: boolean;
  readonly parsed: boolean;
  readonly bodyTimeout: number | undefined;
  readonly startedAt: number;
  clientIp = '';
  ring = '';
  route = '';
  key: Key | undefined = undefined;
  onMove: RequestTraits['onMove'] = undefined;
  session: RequestSession | undefined = undefined;
  bySession = false;
  assignedKey: AssignedKey | undefined = undefined;
  grpcDeadline: number | undefined = undefined;
  member: string | undefined = undefined;
  status = 0;
  answeredAt = 0;
  attempts = 0;
  held = 0;
  error: RinghopError | undefined = undefined;
  requestId: string | undefined = undefined;
  trace: Span | undefined = undefined;
  /** It counts towards the node's limit on open requests. */
  admitted = false;
  isStream = false;
  over = false;
  /** Steers the request from when it is sent until its response has ended. */
  handle: RequestHandle | undefined = undefined;
  readonly #deps: RelayDeps;
  #tunnel: Tunnel | undefined = undefined;
  #grpcCall: GrpcCall | undefined = undefined;
  /** The response has a length, so it ends by itself and cannot be ended early. */
  #sized = false;
  /** Why the rest of the client's body will not come. */
  #bodyError: RinghopError | undefined = undefined;

  constructor(deps: RelayDeps, exchange: DownstreamExchange) {
    const { head } = exchange;
    this.#deps = deps;
    this.exchange = exchange;
    this.method = exchange.method;
    this.target = exchange.target;
    this.headers = head.headers;
    this.forwarded = head.forwarded !== undefined;
    this.upgrade = head.upgrade;
    this.grpc = head.grpc;
    this.http2 = exchange.version === '2';
    this.parsed = exchange.parsed === true;
    this.bodyTimeout = head.grpc ? undefined : deps.bodyTimeout;
    this.startedAt = deps.clock.now();
    exchange.listener = this;
  }

  /** Call just before a gRPC call is sent. `timeout` is its caller's own, if it has one. */
  beginGrpcCall(timeout: number | undefined): void {
    if (timeout !== undefined) this.grpcDeadline = this.startedAt + timeout;
    this.#grpcCall = new GrpcCall(this.#deps.clock, this.exchange.body, () => this.#becomeStream());
  }

  /** Answers in the member's stead. */
  answer(status: number, headers: string[]): void {
    this.status = status;
    this.exchange.respond(status, '', headers);
    this.exchange.end(NO_HEADERS);
    this.#end();
  }

  /** For the library: the application has answered by itself. */
  servedBy(member: string, status: number): void {
    if (this.over) return;
    this.member = member;
    this.status = status;
    this.answeredAt = this.#deps.clock.now();
    this.#end();
  }

  fail(error: RinghopError): void {
    if (this.over) return;
    const { exchange } = this;
    this.error = error;
    this.member ??= error.member;
    if (this.status === 0) {
      this.status = error.status;
      this.answeredAt = this.#deps.clock.now();
      respondWithError(exchange, error, this.requestId === undefined ? [] : ['x-request-id', this.requestId]);
    } else if (this.#grpcCall?.framing.atBoundary) exchange.end(grpcTrailersOf(error));
    else exchange.abort(this.grpc ? resetCodeOf(error) : undefined);
    this.#end();
  }

  onInformational(status: number, headers: string[]): void {
    this.exchange.inform(status, headers);
  }

  onHead(status: number, reason: string, headers: string[], member: Member): void {
    const isEventStream = this.#addResponseFields(headers, member);
    try {
      this.exchange.respond(status, reason, headers);
    } catch (cause) {
      const message = `the answer of member ${JSON.stringify(member.name)} cannot be passed on: ${messageOf(cause)}`;
      this.fail(new RinghopError('invalid_reply', message, { cause, mayHaveRun: true, member: member.name }));
      return;
    }
    this.status = status;
    this.#grpcCall?.answered();
    if (isEventStream) this.#becomeStream();
  }

  onUpgrade(headers: string[], socket: Duplex, member: Member): void {
    this.#addResponseFields(headers, member);
    this.status = 101;
    this.#tunnel = this.exchange.tunnel?.(headers, socket);
    this.#becomeStream();
  }

  onData(chunk: Buffer): boolean {
    const call = this.#grpcCall;
    if (call === undefined) return this.exchange.write(chunk);
    const more = this.exchange.write(chunk.subarray(0, call.framing.advance(chunk, call.moving)));
    if (call.moving) this.onMoved();
    return more;
  }

  onEnd(trailers: RawHeaders, attempts: number): void {
    if (this.over) return;
    this.attempts = attempts;
    this.handle = undefined;
    if (this.#tunnel === undefined)
      this.exchange.end(this.#grpcCall?.moving && trailers.length === 0 ? MOVED_TRAILERS : trailers);
    this.#end();
  }

  onError(error: RinghopError, attempts: number): void {
    this.attempts = attempts;
    this.handle = undefined;
    const { mayHaveRun, member } = error;
    const breakage = this.#bodyError;
    if (breakage !== undefined) this.fail(new RinghopError(breakage.code, breakage.message, { mayHaveRun, member }));
    else this.fail(this.forwarded && error.cause === NOT_OWNER && !mayHaveRun ? notOwner() : error);
  }

  onMoved(): void {
    const call = this.#grpcCall;
    if (this.#tunnel !== undefined) this.#tunnel.restart();
    else if (call === undefined) {
      if (!this.#sized) this.handle?.finish();
    } else if (this.status === 0) {
      this.answer(200, ['content-type', 'application/grpc', ...MOVED_TRAILERS]);
    } else {
      call.moving = true;
      if (call.framing.atBoundary) this.handle?.finish();
    }
  }

  onDrain(): void {
    this.handle?.resume();
  }

  onGone(): void {
    if (this.over) return;
    this.error = new RinghopError('cancelled', 'the client left');
    this.#end();
  }

  onBroken(error: RinghopError): void {
    this.#bodyError = error;
    // Only the call knows whether a service has seen the request's beginning, and it tells `onError`.
    this.handle?.cancel();
    this.fail(error);
  }

  /** Adds our fields to a response's. True for an event stream that its client can resume, which is only a GET's. */
  #addResponseFields(headers: string[], member: Member): boolean {
    let named = false;
    let identified = this.requestId === undefined;
    let type = '';
    let sized = false;
    for (let i = 0; i < headers.length; i += 2) {
      const name = headers[i] as string;
      if (isNamed(name, 'content-type')) type = headers[i + 1] as string;
      sized ||= isNamed(name, 'content-length');
      named ||= isNamed(name, OWNER);
      identified ||= isNamed(name, 'x-request-id');
    }
    this.session?.tagResponse(headers, member);
    this.assignedKey?.setCookie(headers);
    this.#sized = sized;
    this.member = member.name;
    this.answeredAt = this.#deps.clock.now();
    if (!named) headers.push(OWNER, encodeName(member.name));
    if (!identified) headers.push('x-request-id', this.requestId as string);
    return !sized && this.method === 'GET' && EVENT_STREAM.test(type);
  }

  #becomeStream(): void {
    if (this.isStream || this.over) return;
    this.isStream = true;
    this.handle?.markStream();
    this.#deps.becameStream(this);
  }

  #end(): void {
    this.over = true;
    this.#grpcCall?.close();
    this.handle?.cancel();
    this.exchange.body?.release();
    this.#deps.ended(this);
  }
}

/** The 421 that makes the sending node look the key up again. */
export function notOwner(): RinghopError {
  return new RinghopError('misdirected', 'this member does not own the key: look it up again');
}
