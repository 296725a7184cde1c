import { isIP, type OnReadOpts, Socket } from 'node:net';
import { Duplex } from 'node:stream';
import { connect as connectTls, createSecureContext, type SecureContext, type TLSSocket } from 'node:tls';
import { type Address, formatAddress, parseAddress } from '../../common/address.ts';
import { messageOf, SetupError } from '../../common/errors.ts';
import { lookupFor } from '../../common/invalid-host.ts';
import { checkServerName } from '../../common/server-identity.ts';
import { MemberSocket } from './member-socket.ts';
import type { TransportTls } from './options.ts';

/** TLS options with their PEM parsed, which is too slow to do for each connection. */
export interface TlsContext {
  readonly context: SecureContext;
  readonly servername: string | undefined;
  readonly verify: boolean;
}

/** Undefined for no TLS. Throws a SetupError for a certificate or key that cannot be used. */
export function tlsContextOf(tls: TransportTls | undefined): TlsContext | undefined {
  // `false` is how proxy.yaml says it.
  if (!tls) return undefined;
  const { ca, cert, key, servername, verify = true } = tls;
  try {
    return { context: createSecureContext({ ca, cert, key }), servername, verify };
  } catch (cause) {
    throw new SetupError(`the TLS client certificate or key cannot be used: ${messageOf(cause)}`, { cause });
  }
}

/** Milliseconds. It finds a member that has vanished under a quiet stream, which no timeout would. */
const TCP_KEEP_ALIVE = 30_000;

interface DialOptions {
  /** In the clear, it gets the bytes in place of `data` events. */
  readonly onread?: OnReadOpts | undefined;
  /** An early answer to a long body is to be read over TLS too, at some cost in speed. */
  readonly uploads?: boolean;
}

/** Given a real socket, TLS would write to its handle, and bypass MemberSocket's handling of an early answer. */
function asPlainStream(socket: Socket): Duplex {
  const stream: Duplex = new Duplex({
    read: () => void socket.resume(),
    // The callback comes once the socket has connected.
    write: (chunk, _encoding, done) => void socket.write(chunk, done),
    final: (done) => void socket.end(done),
    destroy(error, done) {
      socket.destroy();
      done(error);
    },
  });
  socket.setNoDelay(true).setKeepAlive(true, TCP_KEEP_ALIVE).unref();
  socket.on('data', (chunk) => stream.push(chunk) || socket.pause());
  socket.on('end', () => stream.push(null)).on('error', (error) => stream.destroy(error));
  return stream;
}

/** Opens connections to one address. */
export class Dialer {
  /** The Host of a request that has none. */
  readonly authority: string;
  readonly secure: boolean;
  readonly #address: Address;
  readonly #tlsContext: TlsContext | undefined;
  readonly #timeout: number;
  #session: Buffer | undefined;

  constructor(text: string, tlsContext: TlsContext | undefined, timeout: number) {
    const address = parseAddress(text);
    this.authority = address.kind === 'unix' ? 'localhost' : formatAddress({ ...address, tls: false });
    this.secure = address.kind === 'tcp' && (address.tls || tlsContext !== undefined);
    this.#address = address;
    this.#tlsContext = tlsContext;
    this.#timeout = timeout;
  }

  /** Calls back once, and never before it returns. Destroying the socket gives up. */
  dial(protocol: 'http/1.1' | 'h2', done: (error: Error | null) => void, options: DialOptions = {}): Socket {
    const socket = this.#open(protocol, options);
    const timer = setTimeout(() => {
      const message = `no connection to ${formatAddress(this.#address)} within ${this.#timeout} ms`;
      // After a stall of the event loop, timers run before a connection that has been made is reported.
      setImmediate(() => settled || socket.destroy(Object.assign(new Error(message), { code: 'ETIMEDOUT' })));
    }, this.#timeout);
    let settled = false;
    const settle = (error?: Error): void => {
      if (settled) return;
      settled = true;
      clearTimeout(timer);
      if (error === undefined) socket.setNoDelay(true).setKeepAlive(true, TCP_KEEP_ALIVE);
      else {
        this.#session = undefined;
        socket.destroy();
      }
      done(error ?? null);
    };
    // This stays, so that no later error goes unhandled. Node reports a TLS alert, but leaves the socket open.
    socket.on('error', (error) => {
      socket.destroy();
      settle(error);
    });
    socket.once('close', () => settled || settle(new Error('the connection closed before it was ready')));
    return socket.once(this.secure ? 'secureConnect' : 'connect', () => {
      const negotiated = protocol !== 'h2' || !this.secure || (socket as TLSSocket).alpnProtocol === 'h2';
      settle(negotiated ? undefined : new Error(`${this.authority} does not offer HTTP/2 by ALPN`));
    });
  }

  #open(protocol: string, { onread, uploads }: DialOptions): Socket {
    const address = this.#address;
    // node:http2 does its own reading and writing.
    const plain = (): Socket => (protocol === 'h2' ? new Socket() : new MemberSocket(onread));
    if (address.kind === 'unix') return plain().connect({ path: address.path });
    const { host, port } = address;
    const target = { host, port, lookup: lookupFor(host) };
    if (!this.secure) return plain().connect(target);
    const tlsContext = this.#tlsContext;
    const name = tlsContext?.servername ?? host;
    return connectTls({
      ...target,
      socket: uploads ? asPlainStream(new MemberSocket().connect(target)) : undefined,
      secureContext: tlsContext?.context,
      // RFC 6066 §3: an IP address is no server name.
      servername: isIP(name) ? undefined : name,
      checkServerIdentity: (_host, certificate) => checkServerName(name, certificate),
      rejectUnauthorized: tlsContext?.verify ?? true,
      ALPNProtocols: [protocol],
      session: this.#session,
    }).on('session', (session) => {
      this.#session = session;
    });
  }
}
