import type { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { hasField, type RawHeaders } from '../../common/fields.ts';
import { isIdempotent } from '../../forward/policy.ts';
import type { Attempt, OutboundRequest } from '../../forward/transport.ts';
import { formatRequestHead, SMALL_PIECE } from '../codec/format.ts';
import type { ParsedResponseHead } from '../codec/response-parser.ts';
import type { UpstreamDeps } from './deps.ts';
import { DISCARD_BYTES, DISCARD_TIME, UpstreamExchange } from './exchange.ts';
import type { ConnectionKind, PooledExchange } from './pooled-connection.ts';
import { checkRequest, requestFields } from './request-fields.ts';
import type { ResponseHead } from './response-head.ts';
import { bodyInOnePiece, isSmall, writeWithBody } from './upload.ts';

/** The connection, as one of its exchanges uses it. */
export interface MemberConnection {
  readonly stream: Duplex;
  /** It carries other exchanges too. */
  readonly shared: boolean;
  isFirst(exchange: UpstreamHttp1Exchange): boolean;
  writeText(request: string, pipelined: boolean): void;
  onFinalHead(head: ResponseHead): void;
  pause(): void;
  resume(): void;
  withdraw(exchange: UpstreamHttp1Exchange): void;
  drop(): void;
}

/** Bytes that a reader gets after it has asked for a pause, so that those behind it in a pipeline need not wait. */
const OVERRUN_BYTES = 256 * 1024;

/** How many requests may be on one connection with this one. */
export function pipelineDepthOf(request: OutboundRequest): number {
  const { pipelining = 1 } = request.policy;
  const plain = pipelining > 1 && request.body === undefined && request.traits?.upgrade === undefined;
  return plain && isIdempotent(request) && !hasField(request.headers, 'expect') ? pipelining : 1;
}

/** An attempt over HTTP/1.1, through our own codec. */
export class UpstreamHttp1Exchange extends UpstreamExchange implements PooledExchange {
  readonly kind: ConnectionKind;
  readonly small: boolean;
  readonly depth: number;
  readonly idempotent: boolean;
  connection: MemberConnection | undefined = undefined;
  readonly #pool: { withdraw(exchange: PooledExchange): void };
  /** Its connection has the request. */
  #written = false;
  /** The head of a 101, and then its socket. */
  #switched: ResponseHead | undefined = undefined;
  #tunnel: Duplex | undefined = undefined;
  /** Bytes that were read although the attempt did not ask for them. */
  #excess = 0;
  #discardTimer: NodeJS.Timeout | undefined = undefined;

  constructor(attempt: Attempt, deps: UpstreamDeps, pool: { withdraw(exchange: PooledExchange): void }) {
    super(attempt, deps);
    const { request } = attempt;
    this.small = isSmall(request.body);
    this.depth = pipelineDepthOf(request);
    this.idempotent = isIdempotent(request);
    if (request.traits?.upgrade !== undefined) this.kind = 'tunnel';
    else this.kind = !this.small && deps.dialer.secure ? 'upload' : 'socket';
    this.#pool = pool;
  }

  /** It may hold up whatever is put behind it. */
  get blocksPipeline(): boolean {
    return this.over || this.headReceived;
  }

  get uploading(): boolean {
    return this.upload?.complete === false;
  }

  write(connection: MemberConnection): void {
    const { request } = this.attempt;
    const { method, target, body, traits } = request;
    const fields = requestFields(this.attempt, this.deps);
    try {
      if (!traits?.parsed) checkRequest(request, fields);
    } catch (cause) {
      this.fail('unsendable', cause);
      return;
    }
    const whole = body && bodyInOnePiece(body);
    const length = body && (whole?.length ?? body.length ?? 'chunked');
    const head = formatRequestHead(method, target, fields, length, traits?.upgrade);
    this.#written = true;
    this.markSent();
    if (body === undefined) connection.writeText(head, this.depth > 1);
    else if (whole && whole.length <= SMALL_PIECE) connection.writeText(head + whole.toString('latin1'), false);
    else this.upload = writeWithBody(connection.stream, head, whole ?? body, this);
  }

  resume(): void {
    if (this.connection?.isFirst(this)) this.connection.resume();
  }

  onHead({ status, reason, fields }: ParsedResponseHead): void {
    if (status >= 200) {
      const head = this.splitHead(fields);
      this.connection?.onFinalHead(head);
      this.reportHead(status, reason, head);
    } else if (status === 101) {
      const head = this.splitHead(fields);
      if (this.kind === 'tunnel' && head.upgrade) this.#switched = head;
      else this.#refuse(status, fields);
    } else this.reportInterim(status, fields);
  }

  onChunk(chunk: Buffer): void {
    if (this.over) {
      this.#excess += chunk.length;
      if (this.#excess > DISCARD_BYTES) this.connection?.drop();
    } else if (!this.reportData(chunk) && !this.over) {
      if (this.connection?.shared) this.#excess += chunk.length;
      if (!this.connection?.shared || this.#excess > OVERRUN_BYTES) this.connection?.pause();
    }
  }

  /** The destination tracks the socket until it closes. */
  onUpgrade(socket: Duplex): void {
    const { deps } = this;
    const { fields, upgrade = '' } = this.#switched as ResponseHead;
    socket.once('close', () => {
      deps.untrack(socket);
      this.reportEnd(null);
    });
    this.#tunnel = socket;
    this.headReceived = true;
    this.upload?.stop();
    if (this.over) return void socket.destroy();
    const { streamIdleTimeout } = deps.limits;
    if (streamIdleTimeout > 0) (socket as Socket).setTimeout(streamIdleTimeout, () => this.onIdleTimeout());
    fields.push('Upgrade', upgrade);
    try {
      this.attempt.onUpgrade(fields, socket);
    } catch (error) {
      this.failBroken(error);
    }
  }

  /** All that were ahead of it are done. */
  onFirstInLine(): void {
    if (this.over) this.#discard();
  }

  /** It is no longer on its connection: it is done, or it will be sent on another. */
  onDetached(): void {
    this.connection = undefined;
    this.#written = false;
    if (this.#discardTimer !== undefined) clearTimeout(this.#discardTimer);
  }

  protected abandon(drain: boolean): void {
    const { connection } = this;
    this.#tunnel?.destroy();
    if (connection === undefined) this.#pool.withdraw(this);
    else if (!this.#written) connection.withdraw(this);
    else if (connection.shared || (drain && !this.uploading)) {
      // Closing now would cut the response of whoever is ahead.
      if (connection.isFirst(this)) this.#discard();
    } else connection.drop();
  }

  /** The bytes after a 101 that nobody asked for are not HTTP, so the connection goes even if the exchange is over. */
  #refuse(status: number, fields: RawHeaders): void {
    this.connection?.drop();
    this.reportInterim(status, fields);
  }

  #discard(): void {
    this.#excess = 0;
    this.resume();
    this.#discardTimer ??= setTimeout(() => this.connection?.drop(), DISCARD_TIME);
  }
}
