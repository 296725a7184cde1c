import { setTimeout as sleep } from 'node:timers/promises';
import { createCluster } from './churn/cluster.mjs';
import { readFlags } from './lib/flags.mjs';
import { attempt, createReport } from './lib/report.mjs';
import { startRinghop } from './lib/ringhop.mjs';
import { figure } from './lib/table.mjs';
import { KEY_ROUTE } from './peers/index.mjs';
import { startServices } from './services/index.mjs';
import { growth, PROBED, SLACK, sample } from './soak/samples.mjs';
import { underTraffic } from './soak/traffic.mjs';

const flags = readFlags(
  `Runs mixed traffic through a gateway and three gossiping sidecars, in cycles. In each, a member joins and leaves
and every node reloads; then traffic rests while each node is measured. Exits 1 unless they stay flat.`,
  {
    minutes: [10, 'how long to run; it makes at least eight cycles'],
    seconds: [3, 'traffic before, between and after the changes of a cycle'],
  },
);
const report = createReport(flags);
// Pooled connections close during the rest, so that what remains can be compared exactly.
const config = { upstream: { idleTimeout: '1s' } };
// Each process that has left is remembered, with a timer, for these times: by default for many cycles.
const gossip = { leaveTimeout: '4s', tombstoneTimeout: '4s' };
const REST = 2500;
const COLUMNS = {
  minute: 'minute',
  requests: 'requests, all nodes',
  heap: 'heap MB',
  buffers: 'buffers MB',
  descriptors: 'descriptors',
  timers: 'timers',
  rss: 'RSS MB',
};

async function soak() {
  const { addresses } = await startServices('mixed', 5);
  const cluster = await createCluster({ services: addresses, gossip, config, options: PROBED });
  const names = ['a', 'b', 'c'];
  await Promise.all(names.map(cluster.start));
  await cluster.agree();
  const members = addresses.slice(0, 3);
  const own = { ...config, membership: { static: members }, routes: [KEY_ROUTE] };
  const gateway = await startRinghop(own, { ...PROBED, name: 'gateway' });
  const sidecars = names.map(cluster.node);
  const nodes = [gateway, ...sidecars];

  async function churn(cycle) {
    await sleep(flags.seconds * 1000);
    // New names each time, so that anything kept for a member or a route that has gone adds up.
    const routes = [{ name: `route-of-cycle-${cycle}`, ...KEY_ROUTE }];
    const guest = { name: `guest-${cycle}`, address: addresses[4] };
    gateway.reload({ routes, membership: { static: [...members, guest] } });
    for (const node of sidecars) node.reload({ routes });
    await cluster.start('d');
    await cluster.agree();
    await sleep(flags.seconds * 1000);
    for (const node of nodes) node.reload({});
    await cluster.stop('d');
    await cluster.agree();
    await sleep(flags.seconds * 1000);
  }

  const samples = nodes.map(() => []);
  const begin = performance.now();
  const minute = () => (performance.now() - begin) / 60_000;
  for (let cycle = 0; cycle < 8 || minute() < flags.minutes; cycle++) {
    const requests = await underTraffic(nodes, () => churn(cycle));
    await sleep(REST);
    for (const [at, node] of nodes.entries()) samples[at].push({ minute: minute(), requests, ...(await sample(node)) });
    const heaps = samples.map((rows) => figure(rows.at(-1).heap)).join(', ');
    console.log(`minute ${minute().toFixed(1)}: ${figure(requests)} requests; heaps of ${heaps} MB`);
  }

  for (const [at, { name }] of nodes.entries()) {
    const title = at === 0 ? 'The gateway' : `Sidecar ${name}`;
    report.table(name, `${title}, at rest after each cycle`, COLUMNS, samples[at]);
  }
  for (const [field, { label, slack, unit }] of Object.entries(SLACK)) {
    const most = Math.max(...samples.map((rows) => growth(rows.map((row) => row[field]))));
    report.target(`most growth in ${label}, second quarter to last`, most, 'at most', slack, unit);
  }
  if (report.missed().length > 0) throw new Error('not flat');
  console.log('\nflat');
}

await attempt('soak', soak);
process.exit();
