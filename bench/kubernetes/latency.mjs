import { setTimeout as sleep } from 'node:timers/promises';
import { now } from '../lib/clock.mjs';
import { scoped } from '../lib/processes.mjs';
import { median, percentile, times } from '../lib/stats.mjs';
import { startScopedApiServer } from './api-server.mjs';
import { installCluster } from './cluster.mjs';
import { followPods, followRings } from './streams.mjs';

const PODS = 10;
const TARGET = 250;
/** So that each change meets a cluster at rest. */
const PAUSE = 200;

const COLUMNS = {
  label: 'gateways',
  changes: 'changes',
  median: 'median ms',
  p99: 'p99 ms',
  worst: 'worst ms',
  bareMedian: 'bare watch: median',
  bareP99: 'p99',
  bareWorst: 'worst',
};

async function measure(api, flags, config) {
  const cluster = await installCluster(api, { config, timing: {} });
  const { workload, gateways } = cluster;
  const { pods, serving } = workload;
  await Promise.all(times(PODS, () => workload.add()));
  await Promise.all(times(flags.gateways, () => gateways.start()));
  await cluster.settled();
  const [nextRing, nextEvent] = await Promise.all([followRings(gateways.current()), followPods(cluster)]);
  const [rings, events] = [[], []];

  async function time(name, send) {
    await sleep(PAUSE);
    const sent = now();
    const [ringAt, eventAt] = await Promise.all([nextRing(), nextEvent(name), send()]);
    rings.push(ringAt - sent);
    events.push(eventAt - sent);
    await cluster.settled();
  }

  for (let cycle = 0; rings.length < flags.changes; cycle++) {
    const [name, ip] = [`timed-${cycle}`, cluster.nextIp()];
    await pods.create(name, { ip, ready: false });
    for (const ready of [true, false, true]) {
      if (ready) serving.set(name, `${ip}:8080`);
      else serving.delete(name);
      await time(name, () => pods.setReady(name, ready));
    }
    serving.delete(name);
    await time(name, () => pods.terminate(name));
    await pods.remove(name);
  }
  const figures = (list) => [median(list), percentile(list, 0.99), percentile(list, 1)];
  const [[middle, p99, worst], [bareMedian, bareP99, bareWorst]] = [figures(rings), figures(events)];
  return { changes: rings.length, median: middle, p99, worst, bareMedian, bareP99, bareWorst };
}

export async function latency({ flags, report }) {
  const rows = [];
  for (const [label, config] of Object.entries({ coordinated: {}, uncoordinated: { coordination: false } })) {
    rows.push({ label, ...(await scoped(async () => measure(await startScopedApiServer(flags), flags, config), 0)) });
  }
  const title = `From sending a pod's change until all ${flags.gateways} gateways have the new ring`;
  report.table('latency', title, COLUMNS, rows);
  for (const { label, worst } of rows) report.target(`${label}: the slowest new ring`, worst, 'under', TARGET, ' ms');
}
