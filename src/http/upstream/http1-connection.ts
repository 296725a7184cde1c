import { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { type ParsedResponseHead, type ResponseListener, ResponseParser } from '../codec/response-parser.ts';
import { MessageError, skipEmptyLines } from '../codec/syntax.ts';
import { flushSoon, isFlushing } from '../io/flush.ts';
import { LINK_PROTOCOL } from '../link/handshake.ts';
import { countBusy } from './busy.ts';
import type { UpstreamDeps } from './deps.ts';
import { ignore } from './dialer.ts';
import type { Http1Carrier, UpstreamHttp1Exchange } from './http1-exchange.ts';
import { LinkRefused } from './link-pool.ts';
import { type BytesListener, MemberReader } from './member-reader.ts';
import { MemberSocket } from './member-socket.ts';
import { type ConnectionKind, type ConnectionOwner, PooledConnection } from './pooled-connection.ts';
import type { ResponseHead } from './response-head.ts';

const NONE: readonly never[] = [];

/** A connection to a member through our own codec: it writes its exchanges in order, and hands each its response. */
export class UpstreamHttp1Connection extends PooledConnection implements Http1Carrier, ResponseListener, BytesListener {
  readonly stream: Duplex;
  readonly #parser: ResponseParser;
  readonly #reader = new MemberReader(this);
  /** In the order of their responses. */
  readonly #carried: UpstreamHttp1Exchange[] = [];
  /** Requests that leave at the end of this turn of the event loop. */
  #batch = '';
  #connected = false;
  /** A response has ended on it, so nonsense may be left over from that, and a close may be the member's idle limit. */
  #used = false;
  #reusable = true;
  #paused = false;
  /** Of the response under way. */
  #status = 0;
  #hint: string | undefined = undefined;

  constructor(kind: ConnectionKind, hop: UpstreamDeps, owner: ConnectionOwner) {
    super(kind, hop, owner);
    const dialed = (error: Error | null): void => (error === null ? this.#onConnected() : this.#onUnreachable(error));
    const manner = { onread: kind === 'socket' ? this.#reader.onread : undefined, uploads: kind === 'upload' };
    this.#parser = new ResponseParser(this, hop.limits.headerBytes);
    this.stream = kind === 'link' ? hop.links.openStream(dialed) : hop.dialer.dial('http/1.1', dialed, manner);
  }

  get idle(): boolean {
    return this.#carried.length === 0;
  }

  get shared(): boolean {
    return this.#carried.length > 1;
  }

  get method(): string {
    return this.#carried[0]?.attempt.request.method ?? '';
  }

  hasRoom(depth: number): boolean {
    const first = this.#carried[0];
    if (first === undefined || first.stalls) return false;
    return this.#carried.length < Math.min(depth, first.depth);
  }

  isFirst(exchange: UpstreamHttp1Exchange): boolean {
    return this.#carried[0] === exchange;
  }

  carry(exchange: UpstreamHttp1Exchange): void {
    if (this.#carried.push(exchange) === 1) countBusy(1);
    exchange.connection = this;
    if (this.#connected) exchange.write(this);
  }

  /** Only for one that has not been written. */
  withdraw(exchange: UpstreamHttp1Exchange): void {
    this.#take(this.#carried.indexOf(exchange));
    this.offer();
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

  /** Closes it under the first exchange, which is over. Those behind are sent again. */
  drop(): void {
    this.#take();
    this.#close();
  }

  destroy(): void {
    this.#failAll(new Error('the connection was closed'));
  }

  onBytes(bytes: Buffer, start: number, end: number): void {
    for (let at = start; at < end && !this.gone; ) {
      const first = this.#carried[0];
      if (first === undefined) {
        if (skipEmptyLines(bytes, at, end) < end) this.#close();
        break;
      }
      try {
        at = this.#parser.read(bytes, at, end);
        if (!this.#parser.complete || this.gone) continue;
        if (this.#status === 101) this.#handOver(first, bytes.subarray(at, end));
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
    this.#carried[0]?.onHead(head);
  }

  /** Learns what a final response says of its connection. */
  note({ keepAlive, upgrade }: ResponseHead): void {
    if (keepAlive !== this.#hint) this.#reusable &&= this.followHint(keepAlive ?? '');
    this.#hint = keepAlive;
    if (upgrade === LINK_PROTOCOL) this.hop.links.onOffer();
  }

  onBody(bytes: Buffer, start: number, end: number): void {
    const first = this.#carried[0];
    if (first !== undefined) this.#reader.give(bytes, start, end, first);
  }

  #onConnected(): void {
    if (this.gone) return;
    this.#connected = true;
    if (this.stream instanceof Socket && this.kind !== 'tunnel') this.stream.unref();
    this.stream.on('data', this.#reader.onData);
    this.stream.on('end', () => this.#onClosed(undefined));
    this.stream.on('error', (error) => this.#onClosed(error));
    this.stream.on('close', () => this.gone || this.#onClosed(new Error('the connection closed')));
    for (const exchange of [...this.#carried]) if (exchange.connection === this) exchange.write(this);
  }

  #onUnreachable(error: Error): void {
    if (error instanceof LinkRefused) this.#close();
    else this.#failAll(error);
  }

  #onClosed(error: Error | undefined): void {
    this.#reader.flush();
    if (this.gone) return;
    const first = this.#carried[0];
    if (this.#parser.endsAtClose && this.stream instanceof MemberSocket) error ??= this.stream.findReset();
    // A refusal is often followed by a reset, which takes nothing from it.
    if (this.#parser.endsAtClose && (error === undefined || this.#status >= 400)) {
      try {
        this.#complete(false);
      } catch (thrown) {
        first?.broke(thrown);
      }
      return;
    }
    const { idleLimit } = this.hop.habits;
    if (first === undefined) idleLimit.noteClosed(performance.now() - this.idleSince);
    else if (this.#used && !first.stalls && first.depth === 1) idleLimit.noteClosed(this.idleBeforeUse);
    this.#failFirst(error ?? new Error(`the connection closed ${first?.stalls ? 'during' : 'before'} the response`));
  }

  /** `clean` is false if bytes follow that no request has asked for. */
  #complete(clean: boolean): void {
    const exchange = this.#take() as UpstreamHttp1Exchange;
    const { endsAtClose, trailers } = this.#parser;
    this.#used = true;
    this.resume();
    // After an early answer, the server would take the next request for the rest of this one.
    const early = exchange.uploading || (exchange.depth === 1 && exchange.hasBody && this.stream.writableLength > 0);
    if (!clean || early || !this.#reusable || this.kind === 'tunnel') this.#close();
    else {
      this.#carried[0]?.onFirstInLine();
      this.offer();
    }
    exchange.onComplete(endsAtClose ? NONE : trailers);
  }

  #handOver(exchange: UpstreamHttp1Exchange, early: Buffer): void {
    const { stream } = this;
    // With this brief listener it waits, and unlike after `pause` it flows again for its next reader.
    stream.off('data', this.#reader.onData).on('readable', ignore).off('readable', ignore);
    if (early.length > 0) stream.unshift(early);
    this.hop.hold(stream);
    this.#take();
    this.leavePool();
    exchange.onUpgrade(stream);
  }

  #failFirst(cause: unknown): void {
    const first = this.#take();
    this.#close();
    if (cause instanceof MessageError && !this.#used) first?.garbled(cause);
    else first?.broke(cause);
  }

  #failAll(cause: Error): void {
    const all = this.#takeAll();
    this.#close();
    for (const exchange of all) exchange.broke(cause);
  }

  #take(index = 0): UpstreamHttp1Exchange | undefined {
    const carried = this.#carried;
    const exchange = index === 0 ? carried.shift() : carried.splice(index, 1)[0];
    if (exchange !== undefined && carried.length === 0) countBusy(-1);
    exchange?.leave();
    return exchange;
  }

  #takeAll(): UpstreamHttp1Exchange[] {
    const all = [...this.#carried];
    while (!this.idle) this.#take();
    return all;
  }

  #close(): void {
    if (this.gone) return;
    this.stream.destroy();
    this.leavePool(this.#takeAll().filter((exchange) => exchange.wanted));
  }
}
