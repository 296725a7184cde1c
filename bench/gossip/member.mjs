// One member with default settings. It prints a line for each change it sees, and takes a weight on standard input.
import { createInterface } from 'node:readline';
import { Gossip } from '../../dist/membership/swim/gossip.js';

const [name, listen, seed] = process.argv.slice(2);
const gossip = new Gossip({ listen, join: [seed], secrets: [process.env.GOSSIP_SECRET] });
const announce = (weight) => gossip.registration.announce({ name, address: listen, weight, labels: {} }, 'alive');

gossip.on('change', ({ added, updated }) => {
  for (const member of [...added, ...updated]) console.log(`${member.status} ${member.name} weight ${member.weight}`);
});
await gossip.start();
await announce(1);
for await (const weight of createInterface(process.stdin)) await announce(Number(weight));
await gossip.close();
