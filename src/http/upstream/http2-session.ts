import { type ClientHttp2Session, type ClientHttp2Stream, connect, type OutgoingHttpHeaders } from 'node:http2';
import type { Socket } from 'node:net';
import type { UpstreamDeps } from './deps.ts';

/** The pool, which hands out the streams of its sessions. */
export interface Http2SessionListener {
  /** It has become ready, or may have room for more streams, or takes no more. */
  onChange(): void;
  /** `failure` is why it never became ready. */
  onGone(session: Http2Session, failure: Error | undefined): void;
}

/** Streams at once on one connection, where the member allows more. */
const MOST_STREAMS = 1000;
/**
 * nghttp2 takes a burst of 1,000 resets for an attack, and ends the connection with everybody's streams on it. So each
 * reset uses up the place of a stream, and the connection is replaced once half are gone.
 */
const MOST_RESETS = MOST_STREAMS / 2;
/** Well short of the 2^30 stream ids that a client has. */
const LIFETIME_STREAMS = 2 ** 29;
/** The stream window bounds what is buffered for a slow reader. */
const STREAM_WINDOW = 256 * 1024;
const SESSION_WINDOW = 16 * 1024 * 1024;

/** One HTTP/2 connection. It takes streams only after the member's SETTINGS, so a failure before has sent nothing. */
export class Http2Session {
  /** Streams at once; undefined until it is ready. */
  capacity: number | undefined;
  /** It takes no more streams, and closes after its last. */
  retired = false;
  /** The member has said that it has not acted on any stream above this. */
  lastStreamId = Infinity;
  /** Counts response heads, as a sign of life. */
  responses = 0;
  readonly #deps: UpstreamDeps;
  readonly #pool: Http2SessionListener;
  readonly #socket: Socket;
  #session: ClientHttp2Session | undefined;
  #streams = 0;
  #opened = 0;
  #resets = 0;
  /** The wait for SETTINGS, and then the idle timeout. */
  #timer: NodeJS.Timeout | undefined;
  #gone = false;

  constructor(deps: UpstreamDeps, pool: Http2SessionListener) {
    this.#deps = deps;
    this.#pool = pool;
    this.#socket = deps.dialer.dial('h2', (error) => (error === null ? this.#handshake() : this.destroy(error)));
  }

  get hasRoom(): boolean {
    if (this.retired || this.#streams >= Math.min(this.capacity ?? 0, MOST_STREAMS - this.#resets)) return false;
    return this.#session?.destroyed === false && !this.#session.closed;
  }

  get connected(): boolean {
    return this.#session?.destroyed === false && !this.#socket.destroyed;
  }

  request(headers: OutgoingHttpHeaders, endStream: boolean, waitForTrailers: boolean): ClientHttp2Stream {
    const session = this.#session as ClientHttp2Session;
    const stream = session.request(headers, { endStream, waitForTrailers });
    if (this.#streams++ === 0) this.#socket.ref();
    if (++this.#opened >= LIFETIME_STREAMS) this.retired = true;
    return stream.on('close', () => this.#onStreamClose(stream));
  }

  retire(): void {
    this.retired = true;
    if (this.#streams === 0) this.destroy();
    else this.#pool.onChange();
  }

  destroy(error?: Error): void {
    if (this.#gone) return;
    this.#gone = true;
    this.retired = true;
    clearTimeout(this.#timer);
    this.#session?.destroy(this.#streams === 0 ? undefined : (error ?? new Error('the connection closed')));
    // Node would wait for the member to close its side. This leaves it a turn to write the GOAWAY.
    setImmediate(() => this.#socket.destroy());
    const ready = this.#opened > 0 || Boolean(this.capacity);
    this.#pool.onGone(this, ready ? undefined : (error ?? new Error('the connection closed before it took a stream')));
  }

  #onStreamClose({ rstCode }: ClientHttp2Stream): void {
    this.#streams--;
    if (this.#gone) return;
    if (rstCode && ++this.#resets >= MOST_RESETS) this.retired = true;
    this.#pool.onChange();
    if (this.#streams > 0) return;
    if (this.retired) this.destroy();
    else {
      this.#socket.unref();
      this.#timer?.refresh();
    }
  }

  #handshake(): void {
    const { headerBytes, connectTimeout } = this.#deps.limits;
    const session = connect('http://member', {
      createConnection: () => this.#socket,
      settings: { enablePush: false, initialWindowSize: STREAM_WINDOW, maxHeaderListSize: headerBytes },
      // Node's own limits would refuse what `headerBytes` and the windows allow.
      maxHeaderListPairs: Math.ceil(headerBytes / 32),
      maxSendHeaderBlockLength: 4 * headerBytes,
      maxSessionMemory: 4096,
    });
    this.#session = session;
    this.#timer = setTimeout(() => {
      setImmediate(() => this.capacity ?? this.destroy(new Error(`no HTTP/2 greeting within ${connectTimeout} ms`)));
    }, connectTimeout);
    session.on('error', (error) => this.destroy(error));
    session.on('close', () => this.destroy());
    this.#socket.on('close', () => this.destroy());
    session.on('remoteSettings', (settings) => this.#onSettings(session, settings.maxConcurrentStreams));
    session.on('goaway', (_code, lastStreamId) => {
      this.lastStreamId = Math.min(lastStreamId, this.lastStreamId);
      this.retire();
    });
  }

  #onSettings(session: ClientHttp2Session, streams = MOST_STREAMS): void {
    if (this.#gone || session.destroyed) return;
    if (this.capacity === undefined) {
      session.setLocalWindowSize(SESSION_WINDOW);
      clearTimeout(this.#timer);
      this.#timer = setTimeout(() => this.#streams === 0 && this.destroy(), this.#deps.limits.idleTimeout).unref();
      this.#socket.unref();
    }
    this.capacity = Math.min(streams, MOST_STREAMS);
    this.#pool.onChange();
  }
}
