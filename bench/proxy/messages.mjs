import { connect } from 'node:http2';
import { times } from '../lib/stats.mjs';
import { openWebSockets } from '../lib/websocket.mjs';
import { KEYS } from '../lib/wrk.mjs';
import { startServices } from '../services/index.mjs';
import { closedLoop } from './closed-loop.mjs';
import { startEntries } from './entries.mjs';
import { PRODUCTS } from './http.mjs';
import { besideNginx, columns, interleave, ratio } from './rounds.mjs';

const MESSAGE = Buffer.alloc(64, 'x');
const GRPC_FRAME = Buffer.concat([Buffer.from([0, 0, 0, 0, MESSAGE.length]), MESSAGE]);
const GRPC_HEADERS = {
  ':method': 'POST',
  ':path': '/bench.Echo/Say',
  'content-type': 'application/grpc',
  te: 'trailers',
};

function echoCaller(socket) {
  let waiting;
  socket.on('message', (data) => waiting(MESSAGE.equals(data) ? undefined : new Error('a message changed')));
  socket.on('close', (code) => waiting?.(new Error(`a WebSocket closed with ${code}`)));
  return (_, done) => {
    waiting = done;
    socket.send(MESSAGE);
  };
}

export async function websocket(run) {
  const setup = { members: (await startServices('mixed', run.flags.members)).addresses, traffic: 'websocket' };
  const loadFor = async (proxy) => {
    const sockets = await openWebSockets(proxy.address, 64);
    const callers = sockets.map(echoCaller);
    const close = () => sockets.map((socket) => socket.terminate());
    return Object.assign((seconds) => closedLoop(callers, seconds), { close });
  };
  const rows = await interleave(run.flags, () => startEntries(run, PRODUCTS, setup, loadFor));
  run.report.table('websocket', '64-byte WebSocket messages, there and back', columns('message'), besideNginx(rows));
}

const grpcCaller = (session) => (index, done) => {
  const stream = session.request({ ...GRPC_HEADERS, 'x-key': `key-${index % KEYS}` });
  let [bytes, status] = [0];
  stream.on('data', (chunk) => {
    bytes += chunk.length;
  });
  stream.on('trailers', (trailers) => {
    status = trailers['grpc-status'];
  });
  stream.on('error', done);
  stream.on('close', () => {
    const whole = status === '0' && bytes === GRPC_FRAME.length;
    done(whole ? undefined : new Error(`a call ended with status ${status} after ${bytes} bytes`));
  });
  stream.end(GRPC_FRAME);
};

export async function grpc(run) {
  const setup = { members: (await startServices('grpc', run.flags.members)).addresses, traffic: 'grpc' };
  const loadFor = (proxy) => async (seconds) => {
    const sessions = times(8, () => connect(`http://${proxy.address}`));
    const callers = times(64, (index) => grpcCaller(sessions[index % sessions.length]));
    const result = await closedLoop(callers, seconds);
    for (const session of sessions) session.destroy();
    return result;
  };
  const able = ['nginx', 'haproxy', 'caddy', 'release', 'ringhop'];
  const rows = await interleave(run.flags, () => startEntries(run, able, setup, loadFor));
  run.report.table('grpc', 'Unary gRPC calls, 64 at once on 8 connections', columns('call'), besideNginx(rows));
  run.report.target('gRPC beside Caddy', ratio(rows.ringhop, rows.caddy), 'at least', 0.75, '×');
}
