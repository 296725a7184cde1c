import { once } from 'node:events';
import { connect } from 'node:net';
import { SMALL_BODY, startBackends } from '../lib/nginx.mjs';
import { splitAddress } from '../lib/ports.mjs';
import { descriptorLimit } from '../lib/usage.mjs';
import { KEYS } from '../lib/wrk.mjs';
import { closedLoop } from './closed-loop.mjs';
import { startEntries, variant, wrkLoad } from './entries.mjs';
import { columns, interleave, ratio } from './rounds.mjs';

const STEPS = { members: [10, 1000], routes: [100, 1000], connections: [500, 5000] };
// As for nginx, connections outlast the other entries' turns, so that no round pays for making them again.
const config = { upstream: { idleTimeout: '10m' }, limits: { idleTimeout: '10m', headTimeout: '10m' } };

function getCaller(socket) {
  let [text, waiting] = [''];
  socket.setEncoding('latin1').on('data', (chunk) => {
    text += chunk;
    if (text.length > 12 && !text.startsWith('HTTP/1.1 200')) waiting(new Error(text));
    else if (text.endsWith(SMALL_BODY)) waiting();
  });
  socket.on('error', (error) => waiting?.(error)).on('close', () => waiting?.(new Error('a connection closed')));
  return (index, done) => {
    [text, waiting] = ['', done];
    socket.write(`GET / HTTP/1.1\r\nHost: bench\r\nx-key: key-${index % KEYS}\r\n\r\n`);
  };
}

/** wrk connects afresh for each round, and with thousands of connections that would be much of what is measured. */
const heldLoad = (count, sockets) => async (proxy) => {
  const callers = [];
  while (callers.length < count) {
    const socket = connect({ ...splitAddress(proxy.address), noDelay: true });
    sockets.push(socket);
    await once(socket, 'connect');
    const call = getCaller(socket);
    // One request each, so that all are accepted before the load begins.
    await closedLoop([call], 0);
    callers.push(call);
  }
  return (seconds) => closedLoop(callers, seconds);
};

async function grow(run, what) {
  const { addresses } = await startBackends(what === 'members' ? STEPS.members[1] : run.flags.members);
  const [entries, sockets] = [[], []];
  for (const count of STEPS[what]) {
    const setup = { [what]: count, members: what === 'members' ? addresses.slice(0, count) : addresses, config };
    const loadFor = what === 'connections' ? heldLoad(count, sockets) : wrkLoad(setup);
    const started = await startEntries(run, ['nginx', 'ringhop'], setup, loadFor);
    entries.push(...started.map((entry) => variant(entry, `${count} ${what}`)));
  }
  const rows = await interleave(entries, run.flags);
  for (const socket of sockets) socket.destroy();
  const [few, many] = STEPS[what];
  const rise = (id) => ratio(rows[`${id}:${few} ${what}`], rows[`${id}:${many} ${what}`]);
  for (const id of ['nginx', 'ringhop']) Object.assign(rows[`${id}:${many} ${what}`] ?? {}, { rise: rise(id) });
  run.report.table(what, `From ${few} to ${many} ${what}`, { ...columns(), rise: '× cost' }, Object.values(rows));
  run.report.target("the rise in cost, beside nginx's", rise('ringhop') / rise('nginx'), 'under', 1.25, '×');
}

export const members = (run) => grow(run, 'members');
export const routes = (run) => grow(run, 'routes');

export async function connections(run) {
  const needed = 3 * STEPS.connections[1];
  if (descriptorLimit() >= needed) await grow(run, 'connections');
  else console.log(`ulimit -n is below ${needed}: skipping the growth in connections`);
}
