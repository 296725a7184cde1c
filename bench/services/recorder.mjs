// Members that work on each POST for `x-ms` milliseconds, take hook calls under /hooks/, and note when on one clock.
// GET gives the notes since the last GET. Over a message channel, further members are started and stopped.
import { createServer } from 'node:http';
import { json } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { now } from '../lib/clock.mjs';
import { splitAddress } from '../lib/ports.mjs';

// Long enough to show a caller that does not wait for the answer.
const HOOK_WORK = 20;

const runs = [];
const hooks = [];

function work(member, request, response) {
  const { 'x-id': id, 'x-key': key, 'x-ms': ms, 'x-ringhop-epoch': epoch, 'x-ringhop-shard': shard } = request.headers;
  const run = { id, key, member, epoch, shard, start: now() };
  runs.push(run);
  request.resume();
  response.once('close', () => Object.assign(run, { closed: now() }));
  // Like most services, it carries on if the caller goes away.
  setTimeout(() => {
    run.end = now();
    response.end(id);
  }, Number(ms));
}

async function hook(member, request, response) {
  const start = now();
  const change = await json(request);
  await sleep(HOOK_WORK);
  hooks.push({ ...change, kind: request.url.split('/').at(-1), member, start, end: now() });
  response.end();
}

function serve(member, address) {
  return createServer({ keepAliveTimeout: 600_000 }, (request, response) => {
    if (request.method !== 'POST') response.end(JSON.stringify({ runs: runs.splice(0), hooks: hooks.splice(0) }));
    else if (request.url.startsWith('/hooks/')) hook(member, request, response).catch(() => response.destroy());
    else work(member, request, response);
  }).listen(splitAddress(address));
}

for (const address of JSON.parse(process.argv[2])) serve(address, address);

const named = new Map();
process.on('message', ({ member, address }) => {
  const done = () => process.send(member);
  if (address) named.set(member, serve(member, address).once('listening', done));
  // As when its process ends: what is open is cut.
  else named.get(member).close(done).closeAllConnections();
});
