import { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { type ParsedResponseHead, type ResponseListener, ResponseParser } from '../codec/response-parser.ts';
import { MessageError, skipEmptyLines } from '../codec/syntax.ts';
import { flushLast } from '../flush.ts';
import { LINK_PROTOCOL } from '../link/handshake.ts';
import { copyOf, LARGE_PIECE, type ReadBuffer } from '../read-buffers.ts';
import { ignore } from './dialer.ts';
import type { Hop } from './hop.ts';
import type { Http1Exchange } from './http1-exchange.ts';
import { LinkRefused } from './link-pool.ts';
import type { SocketReader } from './member-socket.ts';
import { type ConnectionKind, type ConnectionOwner, PooledConnection } from './pooled-connection.ts';
import type { ResponseHead } from './response-head.ts';

const NONE: readonly never[] = [];

/** A connection to a member through our own codec: it writes its exchanges in order, and hands each its response. */
export class Http1Connection extends PooledConnection implements ResponseListener, SocketReader {
  readonly stream: Duplex;
  readonly #parser: ResponseParser;
  /** In the order of their responses. */
  readonly #carried: Http1Exchange[] = [];
  /** Pipelined requests that leave together, at the end of this turn of the event loop. */
  #batch = '';
  #connected = false;
  /** A response has ended on it, so nonsense may be left over from that, and a close may be the member's idle limit. */
  #used = false;
  #reusable = true;
  #paused = false;
  /** Of the response under way. */
  #status = 0;
  #hint: string | undefined = undefined;
  /** What the bytes that are being read may be lent from. */
  #buffer: ReadBuffer | undefined = undefined;
  /** The bytes that are being read belong to nobody else. */
  #ownsBytes = false;
  readonly #onData = (chunk: Buffer): void => {
    this.#ownsBytes = true;
    this.onRead(chunk, chunk.length, undefined);
  };

  constructor(kind: ConnectionKind, hop: Hop, owner: ConnectionOwner) {
    super(kind, hop, owner);
    const dialed = (error: Error | null): void => (error === null ? this.#onConnected() : this.#onUnreachable(error));
    const manner = { reader: kind === 'socket' ? this : undefined, uploads: kind === 'upload' };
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

  isFirst(exchange: Http1Exchange): boolean {
    return this.#carried[0] === exchange;
  }

  carry(exchange: Http1Exchange): void {
    if (this.#carried.push(exchange) === 1 && this.stream instanceof Socket) this.stream.ref();
    exchange.connection = this;
    if (this.#connected) exchange.write(this);
  }

  /** Only for one that has not been written. */
  withdraw(exchange: Http1Exchange): void {
    this.#carried.splice(this.#carried.indexOf(exchange), 1);
    exchange.connection = undefined;
    this.#makeRoom();
  }

  writeInBatch(head: string): void {
    if (this.#batch === '') flushLast(this);
    this.#batch += head;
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
    this.#takeFirst();
    this.#close();
  }

  destroy(): void {
    this.#failAll(new Error('the connection was closed'));
  }

  onRead(bytes: Buffer, length: number, buffer: ReadBuffer | undefined): void {
    this.#buffer = buffer;
    for (let at = 0; at < length && !this.gone; ) {
      const first = this.#carried[0];
      if (first === undefined) {
        if (skipEmptyLines(bytes, at, length) < length) this.#close();
        break;
      }
      try {
        at = this.#parser.read(bytes, at, length);
        if (!this.#parser.complete || this.gone) continue;
        if (this.#status === 101) this.#handOver(first, bytes.subarray(at, length));
        else if (this.#status >= 200) this.#complete(this.shared || skipEmptyLines(bytes, at, length) === length);
      } catch (error) {
        // What a member sends may also make a sink throw.
        if (this.isFirst(first)) this.#failFirst(error);
      }
    }
    this.#buffer = undefined;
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
    if (first === undefined) return;
    if (this.#buffer !== undefined && end - start >= LARGE_PIECE) this.#buffer.lend(start, end, first);
    // A piece keeps all of its read in memory.
    else if (this.#ownsBytes && 2 * (end - start) > bytes.buffer.byteLength) first.onChunk(bytes.subarray(start, end));
    else first.onChunk(copyOf(bytes, start, end));
  }

  #onConnected(): void {
    if (this.gone) return;
    this.#connected = true;
    this.stream.on('data', this.#onData);
    this.stream.on('end', () => this.#onClosed(undefined));
    this.stream.on('error', (error) => this.#onClosed(error));
    this.stream.on('close', () => this.gone || this.#failFirst(new Error('the connection closed')));
    for (const exchange of [...this.#carried]) if (exchange.connection === this) exchange.write(this);
  }

  #onUnreachable(error: Error): void {
    if (error instanceof LinkRefused) this.#close();
    else this.#failAll(error);
  }

  #onClosed(error: Error | undefined): void {
    if (this.gone) return;
    const first = this.#carried[0];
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
    const exchange = this.#takeFirst() as Http1Exchange;
    const { endsAtClose, trailers } = this.#parser;
    this.#used = true;
    this.resume();
    // After an early answer, the server would take the next request for the rest of this one.
    const early = exchange.uploading || (exchange.depth === 1 && exchange.hasBody && this.stream.writableLength > 0);
    if (!clean || early || !this.#reusable || this.kind === 'tunnel') this.#close();
    else {
      this.#carried[0]?.onFirstInLine();
      this.#makeRoom();
    }
    exchange.onComplete(endsAtClose ? NONE : trailers);
  }

  #makeRoom(): void {
    if (this.idle && this.stream instanceof Socket) this.stream.unref();
    this.offer();
  }

  #handOver(exchange: Http1Exchange, early: Buffer): void {
    const { stream } = this;
    // With this brief listener it waits, and unlike after `pause` it flows again for its next reader.
    stream.off('data', this.#onData).on('readable', ignore).off('readable', ignore);
    if (early.length > 0) stream.unshift(early);
    this.hop.hold(stream);
    this.#takeFirst();
    this.leavePool();
    exchange.onUpgrade(stream);
  }

  #failFirst(cause: unknown): void {
    const first = this.#takeFirst();
    this.#close();
    if (cause instanceof MessageError && !this.#used) first?.garbled(cause);
    else first?.broke(cause);
  }

  #failAll(cause: Error): void {
    const all = this.#takeAll();
    this.#close();
    for (const exchange of all) exchange.broke(cause);
  }

  #takeFirst(): Http1Exchange | undefined {
    const first = this.#carried.shift();
    first?.leave();
    return first;
  }

  #takeAll(): Http1Exchange[] {
    const all = this.#carried.splice(0);
    for (const exchange of all) exchange.leave();
    return all;
  }

  #close(): void {
    if (this.gone) return;
    this.stream.destroy();
    this.leavePool(this.#takeAll().filter((exchange) => exchange.wanted));
  }
}
