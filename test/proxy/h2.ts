import { connect, createServer } from 'node:http2';
import { onTestFinished } from 'vitest';
import { startService } from '../support/nodes.ts';

/** The options of a topology whose service speaks HTTP/2, and whose sidecars do so to each other. */
export function overHttp2(topology, config = {}) {
  const back = topology === 'two sidecars' ? { node: { protocol: 'http2' } } : {};
  return { upstream: { protocol: 'http2' }, back, ...config };
}

export const startHttp2Service = (handler) => startService(createServer(handler));

export function connectHttp2(address, { scheme = 'http', ...options } = {}) {
  const session = connect(`${scheme}://${address}`, options).on('error', () => {});
  onTestFinished(() => session.destroy());
  return session;
}

/** A stream that notes what it gets. `done` resolves with that when it closes. */
export function open(session, fields = {}, options = {}) {
  const stream = session.request({ 'x-key': 'k', ...fields }, options);
  const reply = { interim: [], text: '' };
  stream.setEncoding('latin1');
  stream.on('error', () => {});
  stream.on('headers', (head) => reply.interim.push(head));
  stream.on('response', (headers) => Object.assign(reply, { headers, status: headers[':status'] }));
  stream.on('trailers', (trailers) => Object.assign(reply, { trailers }));
  stream.on('data', (text) => Object.assign(reply, { text: reply.text + text }));
  const done = new Promise((resolve) => stream.on('close', () => resolve({ ...reply, reset: stream.rstCode })));
  return Object.assign(stream, { reply, done });
}

export function ask(session, fields = {}, body = undefined) {
  if (body === undefined) return open(session, fields, { endStream: true }).done;
  return open(session, { ':method': 'POST', ...fields }, { endStream: false }).end(body).done;
}
