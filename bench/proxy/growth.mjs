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
const GROWING = ['nginx', 'release', 'ringhop'];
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
const heldLoad = (count) => async (proxy) => {
  const [callers, sockets] = [[], []];
  while (callers.length < count) {
    const socket = connect({ ...splitAddress(proxy.address), noDelay: true });
    sockets.push(socket);
    await once(socket, 'connect');
    const call = getCaller(socket);
    // One request each, so that all are accepted before the load begins.
    await closedLoop([call], 0);
    callers.push(call);
  }
  const close = () => sockets.map((socket) => socket.destroy());
  return Object.assign((seconds) => closedLoop(callers, seconds), { close });
};

async function startSteps(run, what, addresses) {
  const entries = [];
  for (const count of STEPS[what]) {
    const setup = { [what]: count, members: what === 'members' ? addresses.slice(0, count) : addresses, config };
    const started = await startEntries(run, GROWING, setup, what === 'connections' ? heldLoad(count) : wrkLoad(setup));
    entries.push(...started.map((entry) => variant(entry, `${count} ${what}`)));
  }
  return entries;
}

/** Resolves with a function that gives a contender's rows for few and for many. */
async function grow(run, what) {
  const { addresses } = await startBackends(what === 'members' ? STEPS.members[1] : run.flags.members);
  const rows = await interleave(run.flags, () => startSteps(run, what, addresses));
  const rowsOf = (id) => STEPS[what].map((count) => rows[`${id}:${count} ${what}`]);
  const rise = (id) => ratio(...rowsOf(id));
  for (const id of GROWING) Object.assign(rowsOf(id)[1] ?? {}, { rise: rise(id) });
  const title = `From ${STEPS[what].join(' to ')} ${what}`;
  run.report.table(what, title, { ...columns(), rise: '× cost' }, Object.values(rows));
  run.report.target("the rise in cost, beside nginx's", rise('ringhop') / rise('nginx'), 'under', 1.25, '×');
  return rowsOf;
}

export const members = (run) => grow(run, 'members');
export const routes = (run) => grow(run, 'routes');

export async function connections(run) {
  const needed = 3.5 * STEPS.connections[1];
  if (descriptorLimit() < needed)
    return console.log(`ulimit -n is below ${needed}: skipping the growth in connections`);
  const rowsOf = await grow(run, 'connections');
  const [few, many] = STEPS.connections;
  const kilobytes = (id) => (1000 * (rowsOf(id)[1]?.memory - rowsOf(id)[0]?.memory)) / (many - few);
  run.report.target('the rise in cost', ratio(...rowsOf('ringhop')), 'at most', 1.32, '×');
  run.report.target(
    "memory a busy connection, beside the release's",
    kilobytes('ringhop'),
    'at most',
    kilobytes('release'),
    ' kB',
  );
}
