// Members that work on each POST for `x-ms` milliseconds, and note when on one clock. GET gives the notes.
import { createServer } from 'node:http';
import { splitAddress } from '../lib/ports.mjs';

const runs = [];

function work(member, request, response) {
  const { 'x-id': id, 'x-key': key, 'x-ms': ms, 'x-ringhop-epoch': epoch } = request.headers;
  const run = { id, key, member, epoch, start: performance.now() };
  runs.push(run);
  request.resume();
  response.once('close', () => Object.assign(run, { closed: performance.now() }));
  // Like most services, it carries on if the caller goes away.
  setTimeout(() => {
    run.end = performance.now();
    response.end(id);
  }, Number(ms));
}

for (const address of JSON.parse(process.argv[2])) {
  createServer({ keepAliveTimeout: 600_000 }, (request, response) => {
    if (request.method === 'POST') work(address, request, response);
    else response.end(JSON.stringify(runs));
  }).listen(splitAddress(address));
}
