import type { Socket } from 'node:net';
import { RinghopError } from '../../common/errors.ts';
import type { LimitsConfig, ServerTlsConfig } from '../../config/types.ts';
import { type ByteStream, ignore, keepTicksQuick } from '../io/streams.ts';
import { ClientSocket, type RemoteEndpoint, remoteOf } from './client-socket.ts';
import type { DownstreamConnection, DownstreamDeps } from './connection.ts';
import { DownstreamHttp1Connection } from './http1-connection.ts';
import { http2Server } from './http2-connection.ts';
import { LinkConnection } from './link-connection.ts';
import { createTcpServer, emptyBacklog, listen } from './listen.ts';
import { ProtocolSniffer, type Sniff } from './protocol-sniffer.ts';
import { parseProxyHeader, startsWithProxyHeader } from './proxy-protocol.ts';
import { TlsAcceptor } from './tls-acceptor.ts';
import { TrustedProxies } from './trusted-proxies.ts';

const HTTP2_PREFACE = 'PRI * HTTP/2.0';
/** Connections over the limit that are told why. Any more are just closed. */
const MAX_REFUSING = 256;

const UNTRUSTED_HEADER = new RinghopError(
  'bad_request',
  'a PROXY protocol header is believed only with proxyProtocol on, and only once, from an address in trustedProxies',
);

/** The part of the config that a server follows. `configure` replaces it. */
interface DownstreamServerOptions {
  readonly limits: LimitsConfig;
  /** With the files' contents in place of their paths. */
  readonly tls?: ServerTlsConfig | undefined;
  readonly proxyProtocol: boolean;
  readonly trustedProxies: readonly string[];
}

type DownstreamServerDeps = Pick<DownstreamDeps, 'handler' | 'budget' | 'mayLink'>;

/** One port that speaks HTTP/1 and HTTP/2, in the clear or over TLS. */
export class DownstreamServer {
  readonly #deps: DownstreamDeps;
  readonly #server = createTcpServer();
  /** What counts against `limits.connections`: accepted sockets, beneath any TLS, and the streams of links. */
  readonly #sockets = new Set<ByteStream>();
  readonly #connections = new Set<DownstreamConnection>();
  #http2: ReturnType<typeof http2Server> | undefined;
  #tls: TlsAcceptor | undefined;
  /** Who may send a PROXY header. */
  #balancers: TrustedProxies | undefined;
  #timeoutTimer: NodeJS.Timeout | undefined;
  #closing = false;

  constructor(deps: DownstreamServerDeps, options: DownstreamServerOptions) {
    const serveLink = (client: ClientSocket): void => this.#serveLink(client);
    this.#deps = { ...deps, serveLink, limits: options.limits, keepAliveDisabled: false, now: performance.now() };
    keepTicksQuick();
    this.configure(options);
    this.#server.on('connection', (socket) => this.#accept(socket));
  }

  get connections(): number {
    return this.#sockets.size;
  }

  /** Connections that are open keep their certificate and their limit on heads. */
  configure({ limits, tls, proxyProtocol, trustedProxies }: DownstreamServerOptions): void {
    this.#deps.limits = limits;
    this.#http2 = undefined;
    this.#balancers = proxyProtocol ? new TrustedProxies(trustedProxies) : undefined;
    this.#tls =
      tls &&
      new TlsAcceptor(tls, limits.headTimeout, (socket, clientIp) => {
        const remote = remoteOf(socket, clientIp);
        if (socket.alpnProtocol === 'h2') this.#serveHttp2(socket, remote);
        else this.#serveHttp1(socket, remote);
      });
    const shortest = Math.min(limits.headTimeout, limits.bodyTimeout, limits.idleTimeout);
    clearInterval(this.#timeoutTimer);
    this.#timeoutTimer = setInterval(() => this.#checkTimeouts(), Math.min(Math.max(shortest / 4, 10), 1000)).unref();
  }

  listen(address: string, onError: (error: Error) => void): Promise<string> {
    return listen(this.#server, address, onError);
  }

  /** Takes a connection that another process has accepted. */
  adopt(socket: Socket): void {
    socket.allowHalfOpen = true;
    this.#accept(socket);
  }

  emptyBacklog(timeout: number): Promise<void> {
    return emptyBacklog(this.#server, timeout);
  }

  /** From now on every answer is the last of its connection. */
  disableKeepAlive(): void {
    this.#deps.keepAliveDisabled = true;
    this.#checkTimeouts();
  }

  /** Stops listening. Each connection closes once it has finished what it has open. */
  close(): void {
    this.#closing = true;
    this.#server.close();
    clearInterval(this.#timeoutTimer);
    this.#timeoutTimer = setInterval(() => this.#checkTimeouts(), 50);
    for (const connection of this.#connections) connection.closeWhenIdle();
  }

  destroy(): void {
    clearInterval(this.#timeoutTimer);
    for (const socket of this.#sockets) socket.destroy();
  }

  /** Returns how many connections were over the limit already. 0 or more means that this one is too many. */
  #addSocket(socket: ByteStream): number {
    this.#sockets.add(socket.on('error', ignore).on('close', () => this.#sockets.delete(socket)));
    return this.#sockets.size - 1 - this.#deps.limits.connections;
  }

  #accept(socket: Socket): void {
    const over = this.#addSocket(socket);
    if (over >= (this.#tls ? 0 : MAX_REFUSING)) socket.destroy();
    else if (over >= 0) this.#refuse(socket, new RinghopError('overloaded', 'too many connections', { retryAfter: 1 }));
    else if (this.#balancers?.has(remoteOf(socket).ip))
      this.#sniff(socket, (bytes) => this.#sniffProxyHeader(socket, bytes));
    else this.#open(socket, undefined);
  }

  #refuse(socket: Socket, error: RinghopError): void {
    if (this.#tls) socket.destroy();
    else new ClientSocket(socket, remoteOf(socket)).refuse(error);
  }

  #sniff(socket: ByteStream, sniff: Sniff): void {
    const sniffer = new ProtocolSniffer(socket, this.#connections, this.#deps.limits.headTimeout, sniff);
    if (this.#closing) sniffer.closeWhenIdle();
  }

  /** The header is optional, since a peer or a probe may come from a balancer's network too. */
  #sniffProxyHeader(socket: Socket, bytes: Buffer): ReturnType<Sniff> {
    const isThere = startsWithProxyHeader(bytes);
    if (isThere === undefined) return bytes.length + 1;
    try {
      const header = isThere ? parseProxyHeader(bytes) : { length: 0, clientIp: undefined };
      if (typeof header === 'number') return header;
      return () => {
        if (header.length < bytes.length) socket.unshift(bytes.subarray(header.length));
        this.#open(socket, header.clientIp);
      };
    } catch (error) {
      return () => this.#refuse(socket, error as RinghopError);
    }
  }

  #open(socket: Socket, clientIp: string | undefined): void {
    if (this.#tls) this.#tls.accept(socket, clientIp);
    else this.#sniff(socket, (bytes) => this.#sniffVersion(socket, remoteOf(socket, clientIp), bytes));
  }

  /** In the clear, only its first bytes tell HTTP/2 from HTTP/1. */
  #sniffVersion(socket: Socket, remote: RemoteEndpoint, bytes: Buffer): ReturnType<Sniff> {
    const start = bytes.toString('latin1', 0, HTTP2_PREFACE.length);
    if (start === HTTP2_PREFACE) {
      return () => {
        socket.unshift(bytes);
        this.#serveHttp2(socket, remote);
      };
    }
    const hasHeader = startsWithProxyHeader(bytes);
    if (hasHeader === undefined || HTTP2_PREFACE.startsWith(start)) return bytes.length + 1;
    return hasHeader ? () => this.#refuse(socket, UNTRUSTED_HEADER) : () => this.#serveHttp1(socket, remote, bytes);
  }

  #serveHttp1(socket: ByteStream, remote: RemoteEndpoint, first?: Buffer): void {
    this.#addConnection(socket, new DownstreamHttp1Connection(new ClientSocket(socket, remote), first, this.#deps));
  }

  #serveHttp2(socket: Socket, remote: RemoteEndpoint): void {
    this.#http2 ??= http2Server(this.#deps);
    this.#addConnection(socket, this.#http2(socket, remote));
  }

  #serveLink({ socket, remote }: ClientSocket): void {
    const take = (stream: ByteStream): boolean => {
      if (this.#sockets.size >= this.#deps.limits.connections) return false;
      this.#addSocket(stream);
      this.#sniff(stream, (bytes) => () => this.#serveHttp1(stream, remote, bytes));
      return true;
    };
    this.#addConnection(socket, new LinkConnection(socket, this.#deps, take));
  }

  #addConnection(socket: ByteStream, connection: DownstreamConnection): void {
    this.#connections.add(connection);
    socket.on('close', () => this.#connections.delete(connection));
    if (this.#closing) connection.closeWhenIdle();
  }

  #checkTimeouts(): void {
    this.#deps.now = performance.now();
    for (const connection of this.#connections) connection.checkTimeouts();
  }
}
