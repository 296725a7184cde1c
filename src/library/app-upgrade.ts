import type { IncomingMessage } from 'node:http';
import type { Socket } from 'node:net';
import { NO_HEADERS } from '../common/fields.ts';
import { RESTART_FRAME } from '../http/codec/frame-scanner.ts';
import { ClientSocket, remoteOf } from '../http/downstream/client-socket.ts';
import { Http1Request } from '../http/downstream/http1-request.ts';
import { CLOSING_TIME, UpgradeExchange } from '../http/downstream/tunnel.ts';
import { ignore } from '../http/io/streams.ts';
import type { Relay } from '../proxy/relay.ts';
import type { AppPlane } from './app-plane.ts';
import { type AppRequest, targetOf } from './app-request.ts';
import { type HandlerFields, setHandlerFields } from './handler-fields.ts';

function discard(...given: unknown[]): boolean {
  const done = given.at(-1);
  if (typeof done === 'function') process.nextTick(done);
  return true;
}

/** A request from a server's `upgrade` event, which comes with its socket in place of a response. */
export class AppUpgrade implements AppRequest {
  readonly exchange: UpgradeExchange;
  readonly bytes = undefined;
  readonly mayStream = true;
  readonly #plane: AppPlane;
  readonly #request: IncomingMessage;
  readonly #socket: Socket;
  /** What the client has sent after the request. */
  readonly #head: Buffer;
  /** Earlier responses on the connection count in `bytesWritten` too. */
  readonly #writtenBefore: number;

  constructor(plane: AppPlane, request: IncomingMessage, socket: Socket, head: Buffer) {
    const { method = '', httpVersion: version, rawHeaders: fields, headers } = request;
    const parts = { method, target: targetOf(request), version, fields, upgrade: headers.upgrade };
    const parsed = new Http1Request({ ...parts, bodyLength: 0, keepAlive: false }, { updateFlow: ignore });
    parsed.finish(NO_HEADERS);
    const deps = { budget: plane.forwarder.replay, limits: plane.config.limits };
    const exchange = new UpgradeExchange(parsed, new ClientSocket(socket, remoteOf(socket)), deps);
    if (exchange.head.length || exchange.head.coding)
      exchange.head.refuse('a request for an upgrade cannot have a body');
    this.exchange = exchange;
    this.#plane = plane;
    this.#request = request;
    this.#socket = socket;
    this.#head = head;
    this.#writtenBefore = socket.bytesWritten;
    // node:http has taken its own listener off, and a reset would otherwise end the process.
    socket.on('error', ignore);
    this.onClose(() => exchange.onConnectionClosed());
  }

  onClose(listener: () => void): void {
    this.#socket.once('close', listener);
  }

  /** ringhop does not see the application's answer, and counts it as a 101. */
  handOver(relay: Relay, self: string, fields: HandlerFields): void {
    this.exchange.detach();
    setHandlerFields(this.#request, { ...fields, timeLeft: Number.POSITIVE_INFINITY });
    relay.servedBy(self, 101);
  }

  beforeForwarding(): void {
    if (this.#head.length > 0) this.#socket.unshift(this.#head);
  }

  /**
   * This runs from a timer, and WebSocket libraries write each frame within one turn of the event loop, so the Close
   * frame comes between two others. The client answers with its own, and that tells the application.
   */
  endStream(): boolean {
    const socket = this.#socket;
    const isWebSocket = this.exchange.head.upgrade?.toLowerCase() === 'websocket';
    if (socket.writable && isWebSocket && socket.bytesWritten > this.#writtenBefore) socket.write(RESTART_FRAME);
    socket.end();
    // The application does not know yet. A write after the end would destroy the socket with all that is still queued.
    socket.write = discard;
    const timer = this.#plane.open.clock.after(CLOSING_TIME, () => socket.destroy());
    this.onClose(() => timer.cancel());
    return true;
  }

  cut(): void {
    this.#socket.destroy();
  }
}
