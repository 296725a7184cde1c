import type { Socket } from 'node:net';
import type { buildConnector, Client } from 'undici';
import { LONGEST_TIMEOUT } from '../../common/clock.ts';
import { undici } from '../../common/undici.ts';
import { ignore } from '../io/streams.ts';
import type { DispatcherExchange, DispatchListener } from './dispatcher-exchange.ts';
import { HeadFilter } from './head-filter.ts';
import type { Http1Deps } from './link-pool.ts';
import { MemberSocket } from './member-socket.ts';
import { KEEP_ALIVE_MARGIN, PooledConnection, type PooledConnectionListener } from './pooled-connection.ts';

/** With an https origin undici would take the server name from Host. The dialer sees to TLS. */
const ORIGIN = 'http://member';

/** One undici client on a socket from our dialer. It carries one request at a time. */
export class UndiciConnection extends PooledConnection implements DispatchListener {
  readonly #client: Client;
  #exchange: DispatcherExchange | undefined = undefined;
  #socket: Socket | undefined = undefined;
  #heads: HeadFilter | undefined = undefined;
  /** A response has ended on the socket. */
  #used = false;

  constructor(deps: Http1Deps, pool: PooledConnectionListener) {
    super('undici', deps, pool);
    const { idleTimeout, headerBytes } = deps.limits;
    // Our own idle timeout comes first, and learns from it. undici follows the server's hint.
    const keepAliveTimeout = Math.min(2 * idleTimeout + 1000, LONGEST_TIMEOUT);
    this.#client = new (undici().Client)(ORIGIN, {
      connect: (_options, done) => this.#connect(done),
      keepAliveTimeout,
      keepAliveMaxTimeout: keepAliveTimeout,
      keepAliveTimeoutThreshold: KEEP_ALIVE_MARGIN,
      maxHeaderSize: headerBytes,
    });
    // What a handler throws while it is told of an error.
    (this.#client as NodeJS.EventEmitter).on('error', ignore);
  }

  get idle(): boolean {
    return this.#exchange === undefined;
  }

  hasRoom(): boolean {
    return false;
  }

  send(exchange: DispatcherExchange): void {
    this.#exchange = exchange;
    this.#heads?.expect();
    exchange.start(this.#client, ORIGIN, this);
  }

  onReleased(reusable: boolean): void {
    this.#used = true;
    this.#exchange = undefined;
    // After an early answer, the next request would wait behind the rest of this one.
    if (reusable && this.#socket?.destroyed === false && this.#socket.writableLength === 0) this.returnToPool();
    else this.destroy();
  }

  onUnanswered(): void {
    if (this.#used) this.deps.learned.idleLimit.noteClosed(this.idleBeforeUse);
  }

  destroy(): void {
    if (this.gone) return;
    this.leavePool();
    this.#exchange?.failBroken(new Error('the connection was closed'));
    // undici may be in the middle of a response, and must finish its own bookkeeping first.
    queueMicrotask(() => {
      this.#client.destroy(ignore);
      this.#socket?.destroy();
    });
  }

  #connect(done: buildConnector.Callback): void {
    const socket = this.deps.dialer.dial('http/1.1', (error) => {
      if (error === null) return done(null, socket);
      this.#exchange?.failBroken(error);
      // On the code for a wrong certificate name undici reconnects without end, so it gets an error that has none.
      done(new Error('no connection', { cause: error }), null);
    });
    const onClosedByMember = (): void => {
      if (this.#exchange?.endsAtClose && socket instanceof MemberSocket) this.#exchange.cutShort = socket.findReset();
      if (this.idle && !this.gone) this.deps.learned.idleLimit.noteClosed(performance.now() - this.idleSince);
    };
    this.#used = false;
    this.#heads = new HeadFilter(socket, this.deps.limits.headerBytes, (error) => this.#onMalformed(error));
    this.#socket = socket.on('end', onClosedByMember).on('close', () => this.idle && this.destroy());
    socket.on('error', (error) => {
      if (this.#exchange?.endsAtClose) this.#exchange.cutShort = error;
    });
  }

  /** On a connection that has been used, malformed bytes may be left over from the response before. */
  #onMalformed(error: Error): void {
    if (this.#used) this.#exchange?.failBroken(error);
    else this.#exchange?.failGarbled(error);
  }
}
