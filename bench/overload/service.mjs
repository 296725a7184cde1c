// Members that are slow in set ways. GET /counts gives a member's requests, and its most open at once, since the last.
import { createServer } from 'node:http';
import { splitAddress } from '../lib/ports.mjs';

/** A request takes `delay` ms in one of `slots`, and waits for one. Every `stallEvery`th takes `stall` ms instead. */
function serve({ address, delay = 0, slots = Number.POSITIVE_INFINITY, stall, stallEvery, hung }) {
  const waiting = [];
  let [requests, open, peak, busy] = [0, 0, 0, 0];

  function work(response, ms) {
    busy++;
    const done = () => {
      busy--;
      open--;
      response.end('ok');
      if (waiting.length > 0) work(...waiting.shift());
    };
    if (ms > 0) setTimeout(done, ms);
    else done();
  }

  const server = createServer({ keepAliveTimeout: 60_000 }, (request, response) => {
    if (request.url === '/counts') {
      response.end(JSON.stringify({ requests, peak }));
      [requests, peak] = [0, 0];
      return;
    }
    peak = Math.max(peak, ++open);
    const ms = ++requests % stallEvery === 0 ? stall : delay;
    if (hung) return;
    if (busy < slots) work(response, ms);
    else waiting.push([response, ms]);
  });
  server.listen({ ...splitAddress(address), backlog: 4096 });
}

for (const member of JSON.parse(process.argv[2])) serve(member);
