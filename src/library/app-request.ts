import type { IncomingMessage, ServerResponse } from 'node:http';
import type { DownstreamExchange } from '../http/downstream/exchange.ts';
import { encodeName, OWNER } from '../http/forwarded.ts';
import { ignore } from '../http/io/streams.ts';
import { EVENT_STREAM, type Relay } from '../proxy/relay.ts';
import { incomingRequestId, REQUEST_ID } from '../telemetry/request-id.ts';
import { AppExchange, closeAfter } from './app-exchange.ts';
import type { AppPlane } from './app-plane.ts';
import { registerParent, ServedRequest } from './calls/parent.ts';
import { HandlerDeadline } from './handler-deadline.ts';
import { type HandlerFields, setHandlerFields } from './handler-fields.ts';
import { bodyAlreadyRead, describeParsedBody } from './read-body.ts';

/** A request on the application's server, which either the application or ringhop is to answer. */
export interface AppRequest {
  readonly exchange: DownstreamExchange;
  /** Its body, if the application has read it. */
  readonly bytes: Buffer | undefined;
  /** It may turn out to be a stream, which `endStream` is to look at when its key has moved. */
  readonly mayStream: boolean;
  /** The listener is called when the response or the socket has closed. */
  onClose(listener: () => void): void;
  /** From here on the application answers. */
  handOver(relay: Relay, self: string, fields: HandlerFields): void;
  /** From here on the key's owner answers. */
  beforeForwarding?(): void;
  /** Ends it in the way that makes its client reconnect. False if it is no stream, and so ends by itself. */
  endStream(): boolean;
  cut(): void;
}

/** A request that is answered through a ServerResponse. */
export class PlainAppRequest implements AppRequest {
  readonly exchange: AppExchange;
  readonly bytes: Buffer | undefined;
  /** Only a GET's event stream can be resumed. */
  readonly mayStream: boolean;
  readonly #plane: AppPlane;
  readonly #request: IncomingMessage;
  readonly #response: ServerResponse;
  #onServed: (() => void) | undefined;

  /** `body` is what the caller says that the application has read. */
  constructor(plane: AppPlane, request: IncomingMessage, response: ServerResponse, body: unknown) {
    if (plane.closesConnections) closeAfter(response);
    // Before anything is counted, and on every node alike, so that the mistake shows in the first test.
    const bytes = bodyAlreadyRead(request, body);
    const exchange = new AppExchange({
      request,
      response,
      budget: plane.forwarder.replay,
      target: targetOf(request),
      body: bytes,
    });
    // The application's server has answered any Expect.
    exchange.head.remove('expect');
    exchange.head.expectsContinue = false;
    if (bytes !== undefined) describeParsedBody(exchange.head, request, body);
    this.exchange = exchange;
    this.bytes = bytes;
    this.mayStream = request.method === 'GET';
    this.#plane = plane;
    this.#request = request;
    this.#response = response;
    this.onClose(() => (this.#onServed ? this.#onServed() : exchange.onConnectionClosed()));
  }

  onClose(listener: () => void): void {
    this.#response.once('close', listener);
  }

  handOver(relay: Relay, self: string, fields: HandlerFields): void {
    const [request, response] = [this.#request, this.#response];
    const { clock, bodyTimeout } = this.#plane.open;
    const { requestId, timeLeft } = fields;
    const deadline = new HandlerDeadline({ request, response, clock, timeout: timeLeft, bodyTimeout });
    this.#onServed = () => {
      deadline.close();
      relay.servedBy(self, response.statusCode);
    };
    if (this.exchange.body?.ended === false && !request.complete) deadline.watchUpload();
    setHandlerFields(request, fields);
    if (!response.headersSent) {
      response.setHeader(OWNER, encodeName(self));
      if (requestId !== undefined && !response.hasHeader(REQUEST_ID)) response.setHeader(REQUEST_ID, requestId);
    }
    const id = requestId ?? incomingRequestId(request.rawHeaders);
    registerParent(request, new ServedRequest(id, deadline.left.bind(deadline), response));
  }

  endStream(): boolean {
    const response = this.#response;
    // One with a length ends by itself.
    if (response.hasHeader('content-length')) return false;
    if (!EVENT_STREAM.test(`${response.getHeader('content-type')}`)) return false;
    this.#interrupt().end();
    return true;
  }

  cut(): void {
    const response = this.#interrupt();
    // HTTP/1.0 has no chunks, so only a reset says that the body is not whole.
    if (this.exchange.version === '1.0') this.exchange.abort();
    response.destroy();
  }

  /** The handler may write once more before it notices. */
  #interrupt(): ServerResponse {
    return this.#response.on('error', ignore);
  }
}

/** Express cuts the mount path off `url`. */
export function targetOf(request: IncomingMessage): string {
  return (request as { originalUrl?: string }).originalUrl ?? request.url ?? '';
}
