import type { Duplex } from 'node:stream';
import type { RinghopError } from '../../common/errors.ts';
import type { RawHeaders } from '../../common/fields.ts';
import type { Body } from '../../forward/body.ts';
import type { RemoteEndpoint } from './client-socket.ts';
import type { RequestHead } from './request-head.ts';

/** Is told what happens on the client's side while the response is awaited or written. */
export interface ExchangeListener {
  /** After a `write` that returned false. */
  onDrain(): void;
  /** The client left before the response had ended. */
  onGone(): void;
  /** The request turned out to be wrong after its head, or stalled. */
  onBroken(error: RinghopError): void;
}

/** An upgraded connection, joined to the member that accepted it. */
export interface Tunnel {
  /** Ends it in the way that makes its client reconnect. */
  restart(): void;
}

/** One request from a client and the way back to it, whatever the protocol. Strings hold bytes. */
export interface DownstreamExchange {
  readonly method: string;
  /** In origin form, or `*`. */
  readonly target: string;
  readonly head: RequestHead;
  readonly body: Body | undefined;
  /** The HTTP version as Via writes it: `1.0`, `1.1` or `2`. */
  readonly version: string;
  readonly remote: RemoteEndpoint;
  /** Its head is as our own strict HTTP/1 parser gave it. */
  readonly parsed?: boolean;
  listener: ExchangeListener | undefined;
  /** Sends an interim (1xx) response, if the client can take one. */
  inform(status: number, headers: RawHeaders): void;
  /** May change `headers`. Throws if the head cannot be written, and another may then be tried. */
  respond(status: number, reason: string, headers: string[]): void;
  /** False asks for no more until `onDrain`. */
  write(chunk: Buffer): boolean;
  end(trailers: RawHeaders): void;
  /** Breaks the response off, so that the client cannot take it for whole. The code is for HTTP/2. */
  abort(resetCode?: number): void;
  /** Answers 101 and joins the two sockets. Only where `head.upgrade` is set. */
  tunnel?(headers: RawHeaders, upstream: Duplex): Tunnel;
}
