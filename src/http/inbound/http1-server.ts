import { createServer, type IncomingMessage } from 'node:http';
import type { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import type { Connection, Surroundings } from './connection.ts';
import { Http1Connection, type Reading } from './http1-connection.ts';
import { Http1Request } from './http1-request.ts';

/** llhttp's answers to a head. */
const CARRY_ON = 0;
const UPGRADE = 2;

interface Parser {
  readonly incoming: unknown;
  onIncoming(request: Http1Request, keepAlive: boolean): number;
  pause(): void;
}

/** What node:http puts on a socket that it serves. Its shape is the same from Node 20 to 26, and test/http pins it. */
interface ServedSocket extends Socket {
  parser: Parser;
  /** While set, node:http does not resume the socket after each request. */
  _paused: boolean;
  /** The response under way. Without one, node:http ends the socket at the client's FIN. */
  _httpMessage: object;
}

function readingOf(socket: ServedSocket): Reading {
  return {
    stop() {
      socket._paused = true;
      socket.pause();
    },
    start() {
      socket._paused = false;
      socket.resume();
    },
  };
}

/**
 * TLS still hands over the records that it has read, and a paused parser would lose them. Pausing the socket is enough.
 * The parser goes back to a pool with this on it, and other servers in the process rely on its pausing.
 */
function pauseUnlessOurs(this: Parser): void {
  if (!(this.incoming instanceof Http1Request)) (Object.getPrototypeOf(this) as Parser).pause.call(this);
}

/** 'resume' comes a tick late. node:http then reads on although the socket was paused since, and nothing stops it. */
function stayPaused(this: Socket): void {
  if (this.readableFlowing === false) this.emit('pause');
}

/** Leaves node:http the reading and parsing, and takes each request straight from its parser. */
function takeOver(socket: ServedSocket, connection: Http1Connection): void {
  socket._httpMessage = {};
  socket.on('resume', stayPaused);
  socket.parser.pause = pauseUnlessOurs;
  socket.parser.onIncoming = (request, keepAlive) => {
    request.upgrade &&= request.mayUpgrade();
    if (request.upgrade) return UPGRADE;
    request.keepAlive = keepAlive;
    connection.request(request);
    return CARRY_ON;
  };
}

/** Returns a function that serves HTTP/1 on a socket. */
export function http1Server(around: Surroundings): (socket: Socket) => Connection {
  const connections = new WeakMap<Duplex, Http1Connection>();
  const server = createServer({
    IncomingMessage: Http1Request as unknown as typeof IncomingMessage,
    maxHeaderSize: around.limits.headerBytes,
    insecureHTTPParser: false,
  });
  // Beyond its default count node:http drops fields without a word. The size limit bounds them.
  server.maxHeadersCount = 0;
  // Or it would take every FIN for a client that has left.
  Object.assign(server, { httpAllowHalfOpen: true });
  for (const event of ['upgrade', 'connect'] as const) {
    server.on(event, (request: unknown, socket: Duplex, early: Buffer) =>
      connections.get(socket)?.upgrade(request as Http1Request, early),
    );
  }
  server.on('clientError', (error, socket) => connections.get(socket)?.broken(error));
  return (socket) => {
    server.emit('connection', socket);
    // node:http's listener would start reading again, however many requests wait.
    socket.removeAllListeners('drain');
    const connection = new Http1Connection(socket, readingOf(socket as ServedSocket), around);
    connections.set(socket, connection);
    takeOver(socket as ServedSocket, connection);
    return connection;
  };
}
