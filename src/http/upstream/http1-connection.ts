import { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { LONGEST_TIMEOUT } from '../../common/clock.ts';
import { NO_HEADERS } from '../../common/fields.ts';
import { type ParsedResponseHead, ResponseParser } from '../codec/response-parser.ts';
import { MessageError, skipEmptyLines } from '../codec/syntax.ts';
import { flushSoon, isFlushing } from '../io/flush.ts';
import { ignore } from '../io/streams.ts';
import { LINK_PROTOCOL } from '../link/handshake.ts';
import type { MemberConnection, UpstreamHttp1Exchange } from './http1-exchange.ts';
import { type Http1Deps, LinkRefused } from './link-pool.ts';
import { type BytesListener, MemberReader } from './member-reader.ts';
import { MemberSocket } from './member-socket.ts';
import { type ConnectionKind, PooledConnection, type PooledConnectionListener } from './pooled-connection.ts';
import type { ResponseHead } from './response-head.ts';

let busy = 0;
let busyTimer: NodeJS.Timeout | undefined;

/**
 * Keeps the process running while any connection is busy. Pooled sockets themselves never do, since switching that on
 * and off for each request costs two calls into Node's core.
 */
function countBusy(change: 1 | -1): void {
  busy += change;
  if (busy === 0) busyTimer?.unref();
  else if (busy === 1) busyTimer = busyTimer?.ref() ?? setInterval(() => {}, LONGEST_TIMEOUT);
}

/** A connection to a member through our own codec: it writes its exchanges in order, and hands each its response. */
export class UpstreamHttp1Connection extends PooledConnection implements MemberConnection, BytesListener {
  readonly stream: Duplex;
  readonly #parser: ResponseParser;
  readonly #reader = new MemberReader(this);
  /** In the order of their responses. */
  readonly #exchanges: UpstreamHttp1Exchange[] = [];
  /** Requests that leave at the end of this turn of the event loop. */
  #batch = '';
  #connected = false;
  /** A response has ended on it. Malformed bytes may be left from that, and a close may be the member's idle limit. */
  #used = false;
  #reusable = true;
  #paused = false;
  /** The status of the response under way. */
  #status = 0;
  #keepAliveHint: string | undefined = undefined;

  constructor(kind: ConnectionKind, deps: Http1Deps, pool: PooledConnectionListener) {
    super(kind, deps, pool);
    const dialed = (error: Error | null): void => (error === null ? this.#onConnected() : this.#onUnreachable(error));
    const options = { onread: kind === 'socket' ? this.#reader.onread : undefined, uploads: kind === 'upload' };
    this.#parser = new ResponseParser(this, deps.limits.headerBytes);
    this.stream = kind === 'link' ? deps.links.openStream(dialed) : deps.dialer.dial('http/1.1', dialed, options);
  }

  get idle(): boolean {
    return this.#exchanges.length === 0;
  }

  get shared(): boolean {
    return this.#exchanges.length > 1;
  }

  get method(): string {
    return this.#exchanges[0]?.attempt.request.method ?? '';
  }

  hasRoom(depth: number): boolean {
    const first = this.#exchanges[0];
    if (first === undefined || first.blocksPipeline) return false;
    return this.#exchanges.length < Math.min(depth, first.depth);
  }

  isFirst(exchange: UpstreamHttp1Exchange): boolean {
    return this.#exchanges[0] === exchange;
  }

  send(exchange: UpstreamHttp1Exchange): void {
    if (this.#exchanges.push(exchange) === 1) countBusy(1);
    exchange.connection = this;
    if (this.#connected) exchange.write(this);
  }

  /** Removes an exchange that has not been written yet. */
  withdraw(exchange: UpstreamHttp1Exchange): void {
    this.#detach(this.#exchanges.indexOf(exchange));
    this.returnToPool();
  }

  /** Writes a whole request. Pipelined ones leave together, and others in a row with those of other connections. */
  writeText(request: string, pipelined: boolean): void {
    if (this.kind === 'link' || !(pipelined || isFlushing())) this.stream.write(request, 'latin1');
    else {
      if (this.#batch === '') flushSoon(this);
      this.#batch += request;
    }
  }

  flush(): void {
    if (this.stream.writable) this.stream.write(this.#batch, 'latin1');
    this.#batch = '';
  }

  /** It takes effect after the bytes that have been read already. */
  pause(): void {
    this.#paused = true;
    this.stream.pause();
  }

  resume(): void {
    if (this.#paused) this.stream.resume();
    this.#paused = false;
  }

  /** Closes the connection because the first exchange, which is over, would block it. Those behind are sent again. */
  drop(): void {
    this.#detach();
    this.#close();
  }

  destroy(): void {
    this.#failAll(new Error('the connection was closed'));
  }

  onBytes(bytes: Buffer, start: number, end: number): void {
    for (let at = start; at < end && !this.gone; ) {
      const first = this.#exchanges[0];
      if (first === undefined) {
        if (skipEmptyLines(bytes, at, end) < end) this.#close();
        break;
      }
      try {
        at = this.#parser.read(bytes, at, end);
        if (!this.#parser.complete || this.gone) continue;
        if (this.#status === 101) this.#upgrade(first, bytes.subarray(at, end));
        else if (this.#status >= 200) this.#complete(this.shared || skipEmptyLines(bytes, at, end) === end);
      } catch (error) {
        // What a member sends may also make a sink throw.
        if (this.isFirst(first)) this.#failFirst(error);
      }
    }
  }

  onHead(head: ParsedResponseHead): void {
    this.#status = head.status;
    if (head.status >= 200) this.#reusable &&= head.keepAlive;
    this.#exchanges[0]?.onHead(head);
  }

  /** Learns what a final response says of its connection. */
  onFinalHead({ keepAlive, upgrade }: ResponseHead): void {
    if (keepAlive !== this.#keepAliveHint) this.#reusable &&= this.applyKeepAliveHint(keepAlive ?? '');
    this.#keepAliveHint = keepAlive;
    if (upgrade === LINK_PROTOCOL) this.deps.links.onOffer();
  }

  onBody(bytes: Buffer, start: number, end: number): void {
    const first = this.#exchanges[0];
    if (first !== undefined) this.#reader.deliver(bytes, start, end, first);
  }

  #onConnected(): void {
    if (this.gone) return;
    this.#connected = true;
    if (this.stream instanceof Socket && this.kind !== 'tunnel') this.stream.unref();
    this.stream.on('data', this.#reader.onData);
    this.stream.on('end', () => this.#onClosed(undefined));
    this.stream.on('error', (error) => this.#onClosed(error));
    this.stream.on('close', () => this.gone || this.#onClosed(new Error('the connection closed')));
    for (const exchange of [...this.#exchanges]) if (exchange.connection === this) exchange.write(this);
  }

  #onUnreachable(error: Error): void {
    if (error instanceof LinkRefused) this.#close();
    else this.#failAll(error);
  }

  #onClosed(error: Error | undefined): void {
    this.#reader.flush();
    if (this.gone) return;
    const first = this.#exchanges[0];
    if (this.#parser.endsAtClose && this.stream instanceof MemberSocket) error ??= this.stream.findReset();
    // A refusal is often followed by a reset, which takes nothing from it.
    if (this.#parser.endsAtClose && (error === undefined || this.#status >= 400)) {
      try {
        this.#complete(false);
      } catch (thrown) {
        first?.failBroken(thrown);
      }
      return;
    }
    const { idleLimit } = this.deps.learned;
    if (first === undefined) idleLimit.noteClosed(performance.now() - this.idleSince);
    else if (this.#used && !first.blocksPipeline && first.depth === 1) idleLimit.noteClosed(this.idleBeforeUse);
    this.#failFirst(
      error ?? new Error(`the connection closed ${first?.blocksPipeline ? 'during' : 'before'} the response`),
    );
  }

  /** `clean` is false if bytes follow that no request has asked for. */
  #complete(clean: boolean): void {
    const exchange = this.#detach() as UpstreamHttp1Exchange;
    const { endsAtClose, trailers } = this.#parser;
    const { body } = exchange.attempt.request;
    this.#used = true;
    this.resume();
    // After an early answer, the server would take the next request for the rest of this one.
    const early = exchange.uploading || (exchange.depth === 1 && body !== undefined && this.stream.writableLength > 0);
    if (!clean || early || !this.#reusable || this.kind === 'tunnel') this.#close();
    else {
      this.#exchanges[0]?.onFirstInLine();
      this.returnToPool();
    }
    exchange.reportEnd(endsAtClose ? NO_HEADERS : trailers);
  }

  #upgrade(exchange: UpstreamHttp1Exchange, early: Buffer): void {
    const { stream } = this;
    // A brief `readable` listener stops the flow. Unlike after `pause`, the next `data` listener restarts it.
    stream.off('data', this.#reader.onData).on('readable', ignore).off('readable', ignore);
    if (early.length > 0) stream.unshift(early);
    this.deps.track(stream);
    this.#detach();
    this.leavePool();
    exchange.onUpgrade(stream);
  }

  #failFirst(cause: unknown): void {
    const first = this.#detach();
    this.#close();
    if (cause instanceof MessageError && !this.#used) first?.failGarbled(cause);
    else first?.failBroken(cause);
  }

  #failAll(cause: Error): void {
    const all = this.#detachAll();
    this.#close();
    for (const exchange of all) exchange.failBroken(cause);
  }

  #detach(index = 0): UpstreamHttp1Exchange | undefined {
    const exchanges = this.#exchanges;
    const exchange = index === 0 ? exchanges.shift() : exchanges.splice(index, 1)[0];
    if (exchange !== undefined && exchanges.length === 0) countBusy(-1);
    exchange?.onDetached();
    return exchange;
  }

  #detachAll(): UpstreamHttp1Exchange[] {
    const all = [...this.#exchanges];
    while (!this.idle) this.#detach();
    return all;
  }

  #close(): void {
    if (this.gone) return;
    this.stream.destroy();
    this.leavePool(this.#detachAll().filter((exchange) => !exchange.over));
  }
}
