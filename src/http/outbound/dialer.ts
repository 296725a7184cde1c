import { connect, isIP, type Socket } from 'node:net';
import {
  checkServerIdentity,
  connect as connectTls,
  createSecureContext,
  type SecureContext,
  type TLSSocket,
} from 'node:tls';
import { type Address, formatAddress, parseAddress } from '../../address.ts';
import { codeOf, messageOf, SetupError } from '../../errors.ts';
import type { TransportTls } from './options.ts';
import { connectThrifty } from './reading.ts';

export type Dialed = (...result: [error: null, socket: Socket] | [error: Error, socket: null]) => void;

/** TLS options with their PEM parsed, which is too slow to do for each connection. */
export interface Trust {
  readonly context: SecureContext;
  readonly servername: string | undefined;
  readonly verify: boolean;
}

export function trustOf(tls: TransportTls | undefined): Trust | undefined {
  // `false` is how proxy.yaml says it.
  if (!tls) return undefined;
  const { ca, cert, key, servername, verify = true } = tls;
  try {
    return { context: createSecureContext({ ca, cert, key }), servername, verify };
  } catch (cause) {
    throw new SetupError(`the TLS client certificate or key cannot be used: ${messageOf(cause)}`, { cause });
  }
}

/** Finds a vanished peer under a quiet stream, which no timeout would. */
const TCP_KEEP_ALIVE = 30_000;

/** On this code undici looks for requests with its own server name, finds none, and reconnects without end. */
const WRONG_NAME = 'ERR_TLS_CERT_ALTNAME_INVALID';

export function ignore(): void {}

/** Opens connections to one address. */
export class Dialer {
  /** The Host of a request that has none. */
  readonly authority: string;
  readonly secure: boolean;
  readonly #address: Address;
  readonly #trust: Trust | undefined;
  readonly #timeout: number;
  #session: Buffer | undefined;

  constructor(text: string, trust: Trust | undefined, timeout: number) {
    const address = parseAddress(text);
    this.authority = address.kind === 'unix' ? 'localhost' : formatAddress({ ...address, tls: false });
    this.secure = address.kind === 'tcp' && (address.tls || trust !== undefined);
    this.#address = address;
    this.#trust = trust;
    this.#timeout = timeout;
  }

  /** Calls back once, and never before it returns. Destroying the socket gives up. */
  dial(protocol: 'http/1.1' | 'h2', done: Dialed): Socket {
    const socket = this.#open(protocol);
    const timer = setTimeout(() => {
      const message = `no connection to ${formatAddress(this.#address)} within ${this.#timeout} ms`;
      // After a stall of the event loop, timers run before the news that the connection is there.
      setImmediate(() => settled || socket.destroy(Object.assign(new Error(message), { code: 'ETIMEDOUT' })));
    }, this.#timeout);
    let settled = false;
    const settle = (error?: Error): void => {
      if (settled) return;
      settled = true;
      clearTimeout(timer);
      if (error === undefined) done(null, socket.setNoDelay(true).setKeepAlive(true, TCP_KEEP_ALIVE));
      else {
        this.#session = undefined;
        socket.destroy();
        done(error, null);
      }
    };
    // This stays, so that no later error goes unhandled. Node reports a TLS alert, but leaves the socket open.
    socket.on('error', (error) => {
      socket.destroy();
      settle(codeOf(error) === WRONG_NAME ? new Error(error.message, { cause: error }) : error);
    });
    socket.once('close', () => settled || settle(new Error('the connection closed before it was ready')));
    return socket.once(this.secure ? 'secureConnect' : 'connect', () => {
      const agreed = protocol !== 'h2' || !this.secure || (socket as TLSSocket).alpnProtocol === 'h2';
      settle(agreed ? undefined : new Error(`${this.authority} does not offer HTTP/2 by ALPN`));
    });
  }

  #open(protocol: string): Socket {
    const address = this.#address;
    // node:http2 does its own reading.
    const connectPlain = protocol === 'h2' ? connect : connectThrifty;
    if (address.kind === 'unix') return connectPlain({ path: address.path });
    const { host, port } = address;
    if (!this.secure) return connectPlain({ host, port });
    const trust = this.#trust;
    const name = trust?.servername ?? host;
    return connectTls({
      host,
      port,
      secureContext: trust?.context,
      // RFC 6066 §3: an IP address is no server name.
      servername: isIP(name) ? undefined : name,
      checkServerIdentity: (_host, certificate) => checkServerIdentity(name, certificate),
      rejectUnauthorized: trust?.verify ?? true,
      ALPNProtocols: [protocol],
      session: this.#session,
    }).on('session', (session) => {
      this.#session = session;
    });
  }
}
