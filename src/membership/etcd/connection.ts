import type { Pool } from 'undici';
import { formatAddress, parseAddress } from '../../common/address.ts';
import type { Clock, Timer } from '../../common/clock.ts';
import { SetupError } from '../../common/errors.ts';
import { jsonLines } from '../../common/json-lines.ts';
import { checkServerName } from '../../common/server-identity.ts';
import { undici } from '../../common/undici.ts';

/** PEM contents. */
export interface EtcdTls {
  readonly ca?: string | Buffer;
  readonly cert?: string | Buffer;
  readonly key?: string | Buffer;
  readonly servername?: string;
  readonly verify?: boolean;
}

/** An error that etcd itself sent, with its gRPC status code. */
export class EtcdError extends Error {
  readonly status: number;

  constructor(status: number, message: string) {
    super(message.slice(0, 200));
    this.status = status;
  }
}

/** The endpoint took too long. */
export class NoAnswerError extends Error {}

interface EtcdRequest {
  readonly path: string;
  readonly body: object;
  readonly token: string | undefined;
  readonly signal: AbortSignal;
  /** A stream may be silent for ever once it has sent its first message. */
  readonly endless?: boolean;
}

interface GatewayMessage {
  readonly result?: GatewayMessage;
  readonly header?: unknown;
  readonly code?: number;
  /** Text in a plain reply and an object in a stream; newer servers leave it out of plain replies. */
  readonly error?: string | { readonly code?: number; readonly grpc_code?: number; readonly message?: string };
  readonly message?: string;
}

const MAX_MESSAGE_BYTES = 64 * 2 ** 20;
const MAX_VERSION_LENGTH = 4096;
const VERSION_TIMEOUT = 5000;

function parseReply(line: string, httpStatus: number): unknown {
  let parsed: GatewayMessage | null = null;
  try {
    parsed = JSON.parse(line);
  } catch {
    // Reported below, with the text that came instead.
  }
  const { error, code, message } = parsed ?? {};
  if (error && typeof error === 'object')
    throw new EtcdError(error.grpc_code ?? error.code ?? 2, String(error.message));
  if (typeof code === 'number') throw new EtcdError(code, String(message ?? error));
  const reply = parsed?.result ?? parsed;
  if (reply?.header) return reply;
  if (httpStatus === 400 && line.startsWith('CommonName of client')) {
    throw new SetupError(
      "etcd's JSON gateway refuses a client certificate that has a Common Name while authentication is on: " +
        'use a certificate without one, and set username and password',
    );
  }
  const text = httpStatus === 200 ? '' : ` ${JSON.stringify(line.slice(0, 120))}`;
  const hint = httpStatus === 404 ? ": is etcd's enable-grpc-gateway set?" : '';
  throw new Error(`answered ${httpStatus}${text}, which is not a reply of etcd's v3 JSON gateway${hint}`);
}

/** One endpoint of etcd's JSON gateway, which answers a POST with one JSON message a line. */
export class EtcdConnection {
  readonly name: string;
  readonly #pool: Pool;
  readonly #clock: Clock;
  readonly #timeout: number;

  constructor(endpoint: string, tls: EtcdTls | undefined, timeout: number, clock: Clock) {
    if (endpoint.includes('@'))
      throw new SetupError('an etcd endpoint takes no credentials: set username and password');
    const address = parseAddress(endpoint);
    this.name = formatAddress(address);
    const host = address.kind === 'unix' ? 'localhost' : formatAddress({ ...address, tls: false });
    const { verify = true, ...pem } = tls ?? {};
    this.#pool = new (undici().Pool)(`${address.tls || tls ? 'https' : 'http'}://${host}`, {
      connect: { ...pem, rejectUnauthorized: verify, checkServerIdentity: checkServerName, timeout },
      socketPath: address.kind === 'unix' ? address.path : undefined,
      bodyTimeout: 0,
    });
    this.#clock = clock;
    this.#timeout = timeout;
  }

  async *send<Reply>({ path, body, token, signal, endless }: EtcdRequest): AsyncGenerator<Reply> {
    signal.throwIfAborted();
    const controller = new AbortController();
    const abort = (): void => controller.abort(signal.reason);
    const aborted = new Promise<never>((_, reject) => {
      controller.signal.addEventListener('abort', () => reject(controller.signal.reason));
    });
    const expire = (): void => controller.abort(new NoAnswerError(`no answer within ${this.#timeout} ms`));
    let timer: Timer | undefined = this.#clock.after(this.#timeout, expire);
    signal.addEventListener('abort', abort);
    try {
      // With `hasleader`, a server cut off from its cluster fails calls and ends watches instead of going quiet.
      const headers = { 'content-type': 'application/json', 'grpc-metadata-hasleader': 'true', authorization: token };
      const request = { method: 'POST', path: `/v3/${path}`, headers, body: JSON.stringify(body) };
      // undici looks at the signal only once it has connected.
      const response = await Promise.race([this.#pool.request({ ...request, signal: controller.signal }), aborted]);
      for await (const lines of jsonLines(response.body, MAX_MESSAGE_BYTES)) {
        timer?.cancel();
        timer &&= this.#clock.after(this.#timeout, expire);
        if (endless && lines.length > 0) timer = void timer?.cancel();
        for (const line of lines) yield parseReply(line, response.statusCode) as Reply;
      }
    } finally {
      timer?.cancel();
      signal.removeEventListener('abort', abort);
    }
  }

  async call<Reply>(request: EtcdRequest): Promise<Reply> {
    // Read to the end, so that the connection is kept.
    let last: Reply | undefined;
    for await (const reply of this.send<Reply>(request)) {
      if (last !== undefined) throw new Error('sent several replies to one call');
      last = reply;
    }
    if (last === undefined) throw new Error('sent an empty reply');
    return last;
  }

  /** The server's version, such as `3.5.23`. Unlike its status, this needs no login and no permission. */
  async version(): Promise<string> {
    const signal = AbortSignal.timeout(VERSION_TIMEOUT);
    const { body } = await this.#pool.request({ method: 'GET', path: '/version', signal });
    let text = '';
    for await (const chunk of body) {
      text += chunk;
      if (text.length > MAX_VERSION_LENGTH) break;
    }
    return String(JSON.parse(text).etcdserver);
  }

  close(): Promise<void> {
    return this.#pool.destroy();
  }
}
