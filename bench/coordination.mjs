import { SimulatedFleet } from './coordination/fleet.mjs';
import { readFlags } from './lib/flags.mjs';
import { createReport } from './lib/report.mjs';

const flags = readFlags(
  `Runs the real coordinators of many gateways on a simulated store and network, and counts what they send.
Exits 1 if they do not settle.`,
  {
    gateways: [50, 'how many gateways', 200],
    members: [1000, 'how many members', 5000],
    changes: [20, 'members that are replaced one by one, to show how the assignment grows', 100],
  },
);
const report = createReport(flags);

const COLUMNS = {
  what: '',
  assignmentWrites: 'assignment writes',
  leaseWrites: 'lease writes',
  renewals: 'renewals',
  kbIn: 'kB written',
  events: 'watch events',
  kbOut: 'kB to watches',
  messages: 'peer messages',
  kbPeers: 'kB between peers',
  kbAssignment: 'assignment kB',
};

for (const [name, shards] of [
  ['without shards', undefined],
  ['with 4,096 shards', 4096],
]) {
  const fleet = new SimulatedFleet({ members: flags.members, shards });
  const rows = [];
  const measure = async (what, work) => rows.push({ what, ...(await fleet.count(work)) });
  await measure('the first gateway starts', () => fleet.addGateways(1));
  // Each change takes as long to simulate as there are gateways, so the others come afterwards.
  let largest = 0;
  for (let done = 0; done < flags.changes; done++) {
    await fleet.replaceMember();
    largest = Math.max(largest, fleet.assignmentBytes);
  }
  await measure(`${flags.changes} replaced members later, the others start`, () =>
    fleet.addGateways(flags.gateways - 1),
  );
  await measure('at rest, a second', () => fleet.advance(1000));
  await measure('a member joins', () => fleet.addMember());
  await measure('a gateway joins', () => fleet.addGateways(1));
  fleet.store.down = true;
  await fleet.advance(10_000);
  await measure('the store is down, a second', () => fleet.advance(1000));
  await measure('it is back', () => fleet.endOutage());
  report.table(name, `${flags.gateways} gateways, ${flags.members} members, ketama ${name}`, COLUMNS, rows);
  report.target('the largest assignment', largest / 1000, 'at most', 1000, ' kB');
}
process.exitCode = report.missed().length === 0 ? 0 : 1;
