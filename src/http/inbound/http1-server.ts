import { createServer } from 'node:http';
import type { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import type { Connection, Surroundings } from './connection.ts';
import { Http1Connection } from './http1-connection.ts';
import { Http1Request } from './http1-request.ts';
import { ignore } from './sockets.ts';

/** Below this, clients need telling how long an idle connection lasts. Telling them costs a timer a request. */
const SHORT_IDLE_TIMEOUT = 60_000;

/**
 * To slow a pipeline down, node:http pauses both the socket and its parser. TLS still hands over the records that it
 * has already read, and a paused parser loses them. Pausing the socket is enough.
 */
function keepParsing(socket: Socket): void {
  const { parser } = socket as Socket & { parser: { pause?(): void } };
  parser.pause = ignore;
}

/** Returns a function that serves HTTP/1 on a socket. */
export function http1Server(around: Surroundings): (socket: Socket) => Connection {
  const { headerBytes, idleTimeout } = around.limits;
  const connections = new WeakMap<Duplex, Http1Connection>();
  const server = createServer({
    IncomingMessage: Http1Request,
    maxHeaderSize: headerBytes,
    requireHostHeader: false,
    insecureHTTPParser: false,
    keepAliveTimeout: idleTimeout < SHORT_IDLE_TIMEOUT ? idleTimeout : 0,
  });
  // Beyond its default count node:http drops fields without a word. The size limit bounds them.
  server.maxHeadersCount = 0;
  // Or it would take every FIN for a client that has left.
  Object.assign(server, { httpAllowHalfOpen: true });
  server.on('request', (request, response) => connections.get(request.socket)?.request(request, response));
  for (const event of ['upgrade', 'connect'] as const) {
    server.on(event, (request, socket, early) => connections.get(socket)?.upgrade(request, early));
  }
  server.on('clientError', (error, socket) => connections.get(socket)?.broken(error));
  return (socket) => {
    const connection = new Http1Connection(socket, around);
    connections.set(socket, connection);
    server.emit('connection', socket);
    if ('encrypted' in socket) keepParsing(socket);
    return connection;
  };
}
