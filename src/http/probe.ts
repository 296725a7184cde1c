import { once } from 'node:events';
import { connect as connectHttp2 } from 'node:http2';
import { connect, isIP, type Socket } from 'node:net';
import { connect as connectTls } from 'node:tls';
import { type Address, formatAddress, parseAddress } from '../common/address.ts';
import { type Clock, systemClock } from '../common/clock.ts';
import { checkServerName } from '../common/server-identity.ts';
import { isUnreadableByUndici, undici } from '../common/undici.ts';
import { formatRequestHead } from './codec/format.ts';
import type { DownstreamExchange } from './downstream/exchange.ts';
import { PROBE } from './forwarded.ts';
import { ignore } from './io/streams.ts';
import { firstStatus } from './upstream/first-status.ts';
import type { TransportTls } from './upstream/options.ts';

/** An `http` probe wants a status from 200 to 399 for a GET of `path`; a `tcp` one only connects. */
export interface ProbeOptions {
  readonly type: 'http' | 'tcp';
  readonly path: string;
  /** A `tcp` probe also ends its side, and waits for the other to react. The kernel connects even to a frozen process. */
  readonly wantsReaction?: boolean;
  /** Milliseconds for the connection and the response head together. */
  readonly timeout: number;
  readonly protocol?: 'http1' | 'http2';
  /** PEM contents. When given, every TCP address is probed over TLS; otherwise only `https://` ones. */
  readonly tls?: TransportTls;
  readonly clock?: Clock;
}

const HEADER_BYTES = 64 * 1024;
const AGENT = 'ringhop-health';
const HEADERS = { [PROBE]: '1', 'user-agent': AGENT };

/**
 * Whether a request is another node's health check, which a node answers itself. A check carries no proof, so it is known
 * by having nothing else: a client's request that only adds the probe field is routed like any other.
 */
export function isProbe({ method, head, body }: DownstreamExchange): boolean {
  if (!head.probe || method !== 'GET' || body !== undefined) return false;
  const relayed = (head.forwarded ?? head.forwardedFor ?? head.upgrade) !== undefined;
  return !relayed && head.headers.length === 4 && head.host !== undefined && head.get('user-agent') === AGENT;
}

function open(address: Address, { type, tls, protocol }: ProbeOptions): Socket {
  if (address.kind === 'unix') return connect(address.path);
  const { host, port } = address;
  if (type === 'tcp' || !(address.tls || tls)) return connect(port, host);
  return connectTls({
    host,
    port,
    ca: tls?.ca,
    cert: tls?.cert,
    key: tls?.key,
    // RFC 6066, 3: an IP address is no server name.
    servername: tls?.servername ?? (isIP(host) ? undefined : host),
    checkServerIdentity: checkServerName,
    rejectUnauthorized: tls?.verify ?? true,
    ALPNProtocols: [protocol === 'http2' ? 'h2' : 'http/1.1'],
  });
}

async function statusThroughUndici(socket: Socket, host: string, path: string): Promise<number> {
  const client = new (undici().Client)('http://member', {
    connect: (_options, done) => {
      const gone = new Error('the connection closed without an answer');
      queueMicrotask(() => (socket.destroyed ? done(gone, null) : done(null, socket)));
    },
    headersTimeout: 0,
    maxHeaderSize: HEADER_BYTES,
  });
  try {
    const headers = { ...HEADERS, host };
    const { statusCode, body } = await client.request({ method: 'GET', path, headers, reset: true });
    body.on('error', ignore);
    return statusCode;
  } finally {
    void client.destroy();
  }
}

function statusThroughCodec(socket: Socket, host: string, path: string): Promise<number> {
  socket.write(formatRequestHead('GET', path, ['host', host, ...Object.entries(HEADERS).flat()], undefined), 'latin1');
  return firstStatus(socket, HEADER_BYTES);
}

async function statusOverHttp2(socket: Socket, host: string, path: string): Promise<number> {
  const session = connectHttp2(`${'encrypted' in socket ? 'https' : 'http'}://${host}`, {
    createConnection: () => socket,
  });
  try {
    return await new Promise((resolve, reject) => {
      session.on('error', reject);
      session
        .request({ ...HEADERS, ':path': path })
        .on('response', (headers) => resolve(headers[':status'] ?? 0))
        .on('error', reject)
        .on('close', () => reject(new Error('the stream closed without an answer')));
    });
  } finally {
    session.destroy();
  }
}

async function check(connectAnew: () => Promise<Socket>, address: Address, options: ProbeOptions): Promise<void> {
  const { type, path, protocol } = options;
  const socket = await connectAnew();
  if (type === 'tcp') {
    if (options.wantsReaction) await new Promise((resolve) => socket.end().on('data', resolve).on('close', resolve));
    return;
  }
  const host = address.kind === 'unix' ? 'localhost' : formatAddress({ ...address, tls: false });
  const ask = protocol === 'http2' ? statusOverHttp2 : statusThroughUndici;
  const status = await ask(socket, host, path).catch(async (error) => {
    // A member whose responses the proxy carries must not count as down.
    if (!isUnreadableByUndici(error)) throw error;
    return statusThroughCodec(await connectAnew(), host, path);
  });
  if (status < 200 || status > 399) throw new Error(`GET ${path} answered ${status}`);
}

/** A probe rejects when the address is down. Each has a new connection, since a kept one hides a closed port. */
export function createProbe(options: ProbeOptions): (address: string) => Promise<void> {
  const { timeout, clock = systemClock } = options;
  return (text) =>
    new Promise((resolve, reject) => {
      const address = parseAddress(text);
      let socket: Socket | undefined;
      let finished = false;
      const connectAnew = async (): Promise<Socket> => {
        if (finished) throw new Error('the probe is over');
        socket?.destroy();
        socket = open(address, options).on('error', ignore);
        await once(socket, 'encrypted' in socket ? 'secureConnect' : 'connect');
        return socket;
      };
      const finish = (error?: unknown): void => {
        if (error === undefined) resolve();
        else reject(error);
        finished = true;
        timer.cancel();
        socket?.destroy();
      };
      const giveUp = (): void =>
        finish(Object.assign(new Error(`no answer within ${timeout} ms`), { code: 'ETIMEDOUT' }));
      const due = clock.now() + timeout;
      let timer = clock.after(timeout, () => {
        // A late timer means that this process stalled, which is not the member's fault.
        if (clock.now() - due > timeout / 10) timer = clock.after(timeout, giveUp);
        else giveUp();
      });
      check(connectAnew, address, options).then(() => finish(), finish);
    });
}
