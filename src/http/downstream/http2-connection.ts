import { createServer, type IncomingHttpHeaders, type ServerHttp2Session, type ServerHttp2Stream } from 'node:http2';
import type { Socket } from 'node:net';
import { NO_HEADERS } from '../../common/fields.ts';
import { ignore } from '../io/streams.ts';
import { closeGracefully, type RemoteEndpoint } from './client-socket.ts';
import type { DownstreamConnection, DownstreamDeps } from './connection.ts';
import { DownstreamHttp2Exchange } from './http2-exchange.ts';

const MAX_STREAMS = 1000;
const STREAM_WINDOW = 256 * 1024;
const SESSION_WINDOW = 4 * 1024 * 1024;
/** Enough for every stream to have a chunk waiting for a slow reader. */
const SESSION_MEGABYTES = 128;

/** Node 22 aborts when a session is destroyed in the middle of a read that also brings a new stream with data. */
const MAY_ABORT = process.versions.node.startsWith('22.');

function deferDestroy(session: ServerHttp2Session): void {
  const destroy = session.destroy.bind(session);
  session.destroy = (error, code) => void setImmediate(destroy, error, code);
}

class DownstreamHttp2Connection implements DownstreamConnection {
  readonly #session: ServerHttp2Session;
  readonly #socket: Socket;
  readonly #deps: DownstreamDeps;
  #streams = 0;
  #used = false;
  #idleSince: number;
  /** The socket's count at the last check, when it last grew, and when a sign of life was asked for. */
  #bytesRead = 0;
  #readAt: number;
  #pingedAt: number | undefined;

  constructor(session: ServerHttp2Session, socket: Socket, remote: RemoteEndpoint, deps: DownstreamDeps) {
    const onClose = (): void => {
      this.#streams--;
      this.#idleSince = deps.now;
    };
    this.#session = session;
    this.#socket = socket;
    this.#deps = deps;
    this.#idleSince = deps.now;
    this.#readAt = deps.now;
    session.on('error', ignore);
    if (MAY_ABORT) deferDestroy(session);
    // After its GOAWAY, node:http2 would wait for the client to close.
    socket.once('finish', () => closeGracefully(socket));
    session.once('connect', () => session.destroyed || session.setLocalWindowSize(SESSION_WINDOW));
    session.on('stream', (stream: ServerHttp2Stream, fields: IncomingHttpHeaders, _: number, raw: string[] = []) => {
      // Reset in the bytes that brought it, so its `aborted` has been missed.
      if (stream.on('error', ignore).closed) return;
      this.#streams++;
      this.#used = true;
      stream.on('close', onClose);
      DownstreamHttp2Exchange.beginSoon({ stream, fields, raw, remote, trailers: NO_HEADERS }, deps);
    });
  }

  checkTimeouts(): void {
    const { now, limits, keepAliveDisabled: leaving } = this.#deps;
    const quiet = this.#streams === 0 && now - this.#idleSince > (this.#used ? limits.idleTimeout : limits.headTimeout);
    // Idle and closed by an earlier check means that its client has not even read the GOAWAY.
    if ((quiet && this.#session.closed) || this.#isDead()) this.#socket.destroy();
    else if (quiet || (leaving && this.#used)) this.closeWhenIdle();
  }

  closeWhenIdle(): void {
    this.#session.close();
  }

  /** After some protocol errors Node 20 stops reading and tells nobody, and open streams would then stay for ever. */
  #isDead(): boolean {
    const { now, limits } = this.#deps;
    const { bytesRead } = this.#socket;
    if (bytesRead !== this.#bytesRead || (this.#streams === 0 && !this.#session.destroyed)) {
      this.#bytesRead = bytesRead;
      this.#readAt = now;
      this.#pingedAt = undefined;
    } else if (this.#pingedAt !== undefined) return now - this.#pingedAt > limits.bodyTimeout;
    else if (now - this.#readAt > limits.idleTimeout) {
      this.#pingedAt = now;
      // Like PING this must be acknowledged, but node:http2 sends it after a GOAWAY too.
      if (!this.#session.destroyed) this.#session.settings({});
    }
    return false;
  }
}

/** Returns a function that serves HTTP/2 on a socket. */
export function http2Server(deps: DownstreamDeps): (socket: Socket, remote: RemoteEndpoint) => DownstreamConnection {
  const { headerBytes } = deps.limits;
  const server = createServer({
    // Above our own limit, so that a head somewhat too large gets a 431 and not a bare reset.
    settings: {
      maxConcurrentStreams: MAX_STREAMS,
      initialWindowSize: STREAM_WINDOW,
      maxHeaderListSize: headerBytes * 4,
    },
    maxHeaderListPairs: Math.ceil(headerBytes / 8),
    maxSendHeaderBlockLength: headerBytes * 2,
    maxSessionMemory: SESSION_MEGABYTES,
  });
  return (socket, remote) => {
    let session: ServerHttp2Session | undefined;
    server.once('session', (made) => {
      session = made;
    });
    // node:http2 notices a client that has gone only if its close is whole.
    socket.allowHalfOpen = false;
    server.emit('connection', socket);
    return new DownstreamHttp2Connection(session as ServerHttp2Session, socket, remote, deps);
  };
}
