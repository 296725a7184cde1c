import { type IncomingMessage, type ServerResponse, STATUS_CODES } from 'node:http';
import { hasField, type RawHeaders, removeFields } from '../common/fields.ts';
import { NO_BYTES, type ReplayBudget } from '../forward/body.ts';
import { isBodiless } from '../http/codec/syntax.ts';
import { ClientSocket, remoteOf } from '../http/downstream/client-socket.ts';
import { DownstreamHttp1Exchange } from '../http/downstream/http1-exchange.ts';
import { flushSoon } from '../http/io/flush.ts';

interface AppExchangeDeps {
  readonly request: IncomingMessage;
  readonly response: ServerResponse;
  readonly budget: ReplayBudget;
  /** In place of the request's own, where a framework has changed or read those. */
  readonly target?: string | undefined;
  readonly body?: Buffer | undefined;
}

/** Makes a response the last of its connection. */
export function closeAfter(response: ServerResponse): void {
  if (!response.headersSent) response.setHeader('Connection', 'close');
}

/** An exchange on the application's own server. */
export class AppExchange extends DownstreamHttp1Exchange {
  readonly #response: ServerResponse;
  #unflushed = false;
  #watchingDrain = false;

  constructor({ request, response, budget, target, body }: AppExchangeDeps) {
    const { socket, method = '', url = '', httpVersion, rawHeaders } = request;
    const parsed = {
      method,
      httpVersion,
      rawHeaders,
      url: target ?? url,
      content: request,
      get rawTrailers() {
        return request.rawTrailers;
      },
    };
    super(parsed, new ClientSocket(socket, remoteOf(socket)), budget, body);
    this.#response = response;
    if (this.head.refusal !== undefined) closeAfter(response);
  }

  get responded(): boolean {
    return this.#response.headersSent;
  }

  /** The application's server runs pipelined requests at once, and the socket is that of the earliest answer. */
  get #waitsItsTurn(): boolean {
    return this.#response.socket === null;
  }

  override inform(status: number, headers: RawHeaders): void {
    if (!this.#waitsItsTurn) super.inform(status, headers);
  }

  override abort(): void {
    if (this.#waitsItsTurn) this.#response.once('socket', () => process.nextTick(() => super.abort()));
    else super.abort();
  }

  respond(status: number, reason: string, headers: string[]): void {
    const unchunked = hasField(headers, 'content-length') || isBodiless(this.method, status) || this.version === '1.0';
    // node:http throws on a Trailer field unless it sends chunks.
    if (unchunked) removeFields(headers, 'trailer');
    this.#response.writeHead(status, reason || (STATUS_CODES[status] ?? ''), grouped(headers));
    this.#unflushed = true;
    flushSoon(this);
  }

  write(chunk: Buffer): boolean {
    this.#unflushed = false;
    if (this.#response.write(chunk)) return true;
    if (!this.#watchingDrain) this.#response.on('drain', () => this.listener?.onDrain());
    this.#watchingDrain = true;
    return false;
  }

  end(trailers: RawHeaders): void {
    this.over = true;
    if (trailers.length > 0) this.#response.addTrailers(pairsOf(trailers));
    this.#response.end();
  }

  flush(): void {
    // Not `flushHeaders`, which writes the head as UTF-8.
    if (this.#unflushed && !this.over) this.write(NO_BYTES);
  }
}

/**
 * Once the application has set any field, as Express does, node:http keeps only the last of a repeated one. And it
 * re-encodes a Content-Disposition that follows a length, so the length goes last.
 */
function grouped(headers: RawHeaders): string[] {
  const fields = new Map<string, [string, string | string[]]>();
  for (const [name, value] of pairsOf(headers)) {
    const earlier = fields.get(name.toLowerCase());
    if (earlier === undefined) fields.set(name.toLowerCase(), [name, value]);
    else earlier[1] = [earlier[1], value].flat();
  }
  const length = fields.get('content-length');
  if (length !== undefined && fields.delete('content-length')) fields.set('content-length', length);
  return [...fields.values()].flat() as string[];
}

function pairsOf(fields: RawHeaders): [string, string][] {
  return Array.from({ length: fields.length / 2 }, (_, i) => [fields[2 * i] as string, fields[2 * i + 1] as string]);
}
