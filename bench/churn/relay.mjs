import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { afterScope } from '../lib/processes.mjs';

/** A TCP relay to a loopback port, until its `scoped` ends. While cut it passes nothing and closes nothing, as in a partition. */
export async function startRelay(port) {
  const sockets = new Set();
  const owedEnds = [];
  let cut = false;

  function pass(from, to) {
    sockets.add(from);
    from.on('data', (chunk) => to.write(chunk)).on('error', () => from.destroy());
    from.on('close', () => {
      sockets.delete(from);
      if (cut) owedEnds.push(() => to.end());
      else to.end();
    });
    if (cut) from.pause();
  }

  const server = createServer((client) => {
    const target = connect(port, '127.0.0.1');
    pass(client, target);
    pass(target, client);
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  afterScope(() => {
    server.close();
    for (const socket of sockets) socket.destroy();
  });

  return {
    url: `http://127.0.0.1:${server.address().port}`,
    cut() {
      cut = true;
      for (const socket of sockets) socket.pause();
    },
    heal() {
      cut = false;
      for (const socket of sockets) socket.resume();
      for (const end of owedEnds.splice(0)) end();
    },
  };
}
