import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { now } from '../lib/clock.mjs';
import { joinLogs, scoped } from '../lib/processes.mjs';
import { attempt } from '../lib/report.mjs';
import { sum, times } from '../lib/stats.mjs';
import { descriptorLimit } from '../lib/usage.mjs';
import { openWebSocket } from '../lib/websocket.mjs';
import { startServices } from '../services/index.mjs';
import { inTurns, membersByRequest, membersByWebSocket, speak, VISITORS } from './rooms.mjs';
import { IDLE, sessionProxies } from './session-proxies.mjs';

// For the visitors, the proxy's kept connections to members, and its own files.
const SPARE_DESCRIPTORS = 200;
const FRESH_KEYS = 1000;
// Past `idle`, so that only its open socket keeps a key in use, and past the grace that moved streams are given.
const SETTLE = 2 * IDLE;

/** A session takes two descriptors in a proxy. Processes that share them do so unevenly. */
const mostSessions = (shared) => Math.floor((descriptorLimit() - SPARE_DESCRIPTORS) / (shared ? 1.5 : 2));

/** How many keys linger. Several nodes may list the same member, which counts once. */
async function lingeringKeys(nodes) {
  const byMember = new Map();
  for (const node of nodes) {
    const { lingering = [] } = JSON.parse((await node.admin('/v1/members')).body);
    for (const { member, keys } of lingering) byMember.set(member, Math.max(keys, byMember.get(member) ?? 0));
  }
  return sum([...byMember.values()]);
}

/** Closes the sessions, and times how long their keys go on lingering. */
async function closeAndWait(nodes, sockets) {
  const lingered = await lingeringKeys(nodes);
  const from = now();
  for (const socket of sockets) socket.terminate();
  await nodes[0].until('the lingering keys to move', async () => (await lingeringKeys(nodes)) === 0);
  return { lingered, released: (now() - from) / 1000 };
}

async function scaleOutUnderSessions(proxy, { fourth, count, lingers, sockets }) {
  const entry = (at) => proxy.nodes()[at % proxy.nodes().length].address;
  // Where there are several nodes, most visitors come through another than their session did.
  const otherEntry = (at) => entry(at + 1);
  const keys = times(count, (index) => `room-${index}`);
  await inTurns(keys, async (key, at) => {
    sockets[at] = await openWebSocket(entry(at), key);
    if ((await speak(sockets[at])) !== 1) throw new Error(`${key} did not work before the change`);
  });

  await Promise.all([proxy.scaleOut(), inTurns(sockets, speak)]);
  await sleep(SETTLE);
  const freshKeys = times(FRESH_KEYS, (index) => `fresh-${index}`);
  const fresh = (await membersByRequest(entry, freshKeys)).filter((member) => member === fourth).length;
  if (fresh === 0) throw new Error('no fresh key reached the fourth member, so nothing was tested');

  const visits = [await membersByRequest(otherEntry, keys), await membersByWebSocket(otherEntry, keys)];
  // Last, so that a session that counts as split was alive during the visits. Its room has now had three messages.
  const counts = await Promise.all(sockets.map(speak));
  const alive = keys.map((_, at) => at).filter((at) => counts[at] === 3);
  const split = alive.filter((at) => visits.some((members) => members[at] !== sockets[at].member)).length;

  const linger = lingers ? await closeAndWait(proxy.nodes(), sockets) : {};
  const moved = (await membersByRequest(entry, keys)).filter((member, at) => member !== sockets[at].member).length;
  if (moved === 0) throw new Error('no room changed hands in the end, so nothing was tested');
  return { sessions: count, dropped: count - alive.length, split, fresh: (100 * fresh) / FRESH_KEYS, ...linger, moved };
}

async function runProxy({ flags }, { id, label, start, lingers, shared }) {
  const count = Math.min(Math.ceil(flags.sessions), mostSessions(shared));
  if (count < flags.sessions) console.log(`${label}: ulimit -n allows only ${count} sessions`);
  const { addresses } = await startServices('rooms', 4);
  const proxy = await start(addresses, count + 2 * VISITORS);
  const sockets = [];
  try {
    return await scaleOutUnderSessions(proxy, { fourth: addresses[3], count, lingers, sockets });
  } finally {
    for (const socket of sockets) socket?.terminate();
    if (flags.evidence) writeFileSync(join(flags.evidence, `sessions-${id}.log`), joinLogs(proxy.nodes()));
  }
}

const COLUMNS = {
  label: 'proxy',
  sessions: 'sessions',
  dropped: 'dropped',
  split: 'split',
  fresh: '% of fresh keys at the fourth',
  lingered: 'keys that lingered',
  released: 'none left, s after closing',
  moved: 'rooms moved in the end',
};

function check({ report }, { id, label, lingers, dropped, split, lingered, moved }) {
  const results = [];
  // The control shows that the change is one that ends sessions.
  if (id === 'ringhop') results.push(report.target('ringhop without linger: sessions dropped', dropped, 'at least', 1));
  if (lingers) {
    results.push(report.target(`${label}: sessions dropped or split`, dropped + split, 'at most', 0));
    // Not "equal to": two keys with one hash linger as one.
    results.push(report.target(`${label}: rooms moved once idle`, moved, 'at least', lingered));
  }
  if (results.includes(false)) process.exitCode = 1;
}

export async function sessions(run) {
  const rows = [];
  for (const proxy of sessionProxies(run.flags.only)) {
    const { id, label, lingers } = proxy;
    const measure = () => scoped(() => runProxy(run, proxy), 0);
    await attempt(label, async () => rows.push({ id, label, lingers, ...(await measure()) }));
  }
  const title = `Live WebSocket sessions, from 3 members to 4, with linger.idle at ${IDLE / 1000} s`;
  if (rows.length > 0) run.report.table('sessions', title, COLUMNS, rows);
  for (const row of rows) check(run, row);
}
