import { once } from 'node:events';
import http from 'node:http';
import http2 from 'node:http2';
import net from 'node:net';
import { setImmediate as turn } from 'node:timers/promises';
import { Agent } from 'undici';
import { onTestFinished, vi } from 'vitest';
import { Body } from '../../../src/forward/body.ts';
import { Forwarder } from '../../../src/forward/forwarder.ts';
import { DEFAULT_POLICY, mergePolicy } from '../../../src/forward/policy.ts';
import { HttpTransport } from '../../../src/http/upstream/transport.ts';

export const until = (condition) => vi.waitUntil(condition, { timeout: 20_000, interval: 2 });

/** Waits until a count has stood still for many turns of the event loop, and gives it. */
export async function countWhenStalled(count) {
  await until(count);
  let last = count();
  for (let still = 0; still < 500; still++) {
    await turn();
    if (count() !== last) [last, still] = [count(), 0];
  }
  return last;
}

/** Listens until the test ends. `sockets` holds every connection there has been, `open()` counts those left. */
export async function listen(server, where = { port: 0, host: '127.0.0.1' }) {
  const sockets = [];
  server.on('connection', (socket) => sockets.push(socket.on('error', () => {})));
  await once(server.listen(where), 'listening');
  onTestFinished(() => {
    server.close();
    for (const socket of sockets) socket.destroy();
  });
  const { port } = server.address();
  const address = where.path ? `unix:${where.path}` : `${net.isIPv6(where.host) ? '[::1]' : where.host}:${port}`;
  return { server, port, address, sockets, open: () => sockets.filter((socket) => !socket.destroyed).length };
}

export function serve(protocol, handler, where) {
  const server = protocol === 'http2' ? http2.createServer(handler) : http.createServer(handler);
  server.keepAliveTimeout = 60_000;
  return listen(server, where);
}

/** Calls `answer(socket, head)` for each request head. `received()` is every byte, `reads` each read. */
export async function rawServer(answer) {
  const reads = [];
  const server = net.createServer((socket) => {
    let rest = '';
    socket.setDefaultEncoding('latin1').on('data', (chunk) => {
      reads.push(chunk.toString('latin1'));
      const parts = (rest + reads.at(-1)).split('\r\n\r\n');
      rest = parts.pop();
      for (const head of parts) if (/ HTTP\/1\.1\r\n/.test(head)) answer(socket, head);
    });
  });
  return { ...(await listen(server)), reads, received: () => reads.join('') };
}

export const ok = (text = 'ok') => `HTTP/1.1 200 OK\r\nContent-Length: ${text.length}\r\n\r\n${text}`;

export function valuesOf(fields, name) {
  return fields.filter((_, i) => i % 2 === 1 && fields[i - 1].toLowerCase() === name);
}

/** The ways in which HttpTransport carries a request, each with a function that gives its options. */
export const TRANSPORTS = {
  http1: () => ({}),
  http2: () => ({ protocol: 'http2' }),
  undici: () => ({ undici: true }),
  dispatcher({ connections = null, headerBytes } = {}) {
    const dispatcher = new Agent({ connections, maxHeaderSize: headerBytes });
    onTestFinished(() => dispatcher.destroy());
    return { dispatcher };
  },
};

/** A Forwarder whose one member, `b`, is at `address`. Nothing is retried unless a request asks for it. */
export function forwarderTo(address, options = {}, self = undefined) {
  const transport = new HttpTransport({ connectTimeout: 20_000, idleTimeout: 60_000, ...options });
  const member = { name: 'b', address, weight: 1, labels: {} };
  const faults = [];
  const watched = {
    send(attempt) {
      attempt.extraHeaders = options.extraHeaders;
      const { onFault } = attempt;
      attempt.onFault = (fault) => {
        faults.push(fault.kind);
        onFault.call(attempt, fault);
      };
      return transport.send(attempt);
    },
  };
  const forwarder = new Forwarder({ whoAmI: () => self, lookup: () => member, transport: watched });
  onTestFinished(() => transport.destroy());

  /** Gives a record that fills as the response comes; its `done` resolves with the record. */
  function send({ body, length, trailers, traits, pipelining, maxRetries = 0, timeout = 25_000, sink, ...rest } = {}) {
    const source = typeof body === 'string' ? Buffer.from(body) : body;
    const request = {
      keys: ['k'],
      method: body === undefined ? 'GET' : 'POST',
      target: '/',
      headers: [],
      body: source === undefined ? undefined : new Body(source, length, forwarder.replay),
      policy: { ...mergePolicy(DEFAULT_POLICY, { retry: { maxRetries } }), pipelining },
      timeout,
      traits,
      ...rest,
    };
    if (trailers) request.body.trailers = () => trailers;
    const seen = { interim: [], text: '' };
    seen.done = new Promise((resolve) => {
      const end = (outcome) => {
        request.body?.release();
        resolve(Object.assign(seen, outcome));
      };
      seen.handle = forwarder.dispatch(request, {
        onInformational: (status, headers) => seen.interim.push([status, headers]),
        onHead: (status, reason, headers) => Object.assign(seen, { status, reason, headers }),
        onUpgrade: (headers, socket) => Object.assign(seen, { status: 101, headers, socket }),
        onData(chunk) {
          seen.text += chunk.toString('latin1');
          return true;
        },
        onEnd: (trailers) => end({ trailers }),
        onError: (error) => end({ error }),
        ...sink,
      });
    });
    return seen;
  }
  return { transport, member, faults, send, ask: (request) => send(request).done };
}
