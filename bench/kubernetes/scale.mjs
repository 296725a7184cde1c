import { setTimeout as sleep } from 'node:timers/promises';
import { now } from '../lib/clock.mjs';
import { scoped } from '../lib/processes.mjs';
import { median, percentile, times } from '../lib/stats.mjs';
import { runTime } from '../lib/usage.mjs';
import { PROBED_FOR_MEMORY, sample } from '../soak/samples.mjs';
import { startScopedApiServer } from './api-server.mjs';
import { installCluster } from './cluster.mjs';
import { REALISTIC_POD, realisticName, realisticStatus } from './realistic-pod.mjs';
import { followRings } from './streams.mjs';

/** What a gateway costs with so few pods is taken for what it costs without any. */
const FEW_PODS = 2;
/** One start differs from the next by more than a short list costs. */
const STARTS = 7;
const WRITERS = 8;
const UPDATES_A_CHANGE = 10;
const REST = 3000;
/** After a new ring, for the rest of the move: its cost is counted too. */
const PAUSE = 300;

const COLUMNS = {
  label: 'gateway',
  pods: 'pods',
  podKb: 'kB a pod',
  start: 'CPU ms: start',
  firstList: 'of that, first list',
  join: 'join',
  leave: 'leave',
  removal: 'deletion',
  update: 'other update',
  rest: 'a second at rest',
  median: 'new ring: median ms',
  worst: 'worst',
  rss: 'RSS MB',
  heap: 'heap MB',
  buffers: 'buffers MB',
  assignment: 'assignment kB',
};

/** Makes a pod that is Pending. Resolves with a function that makes it Ready. */
async function createPod({ workload, nextIp }, name) {
  await workload.pods.create(name, { ...REALISTIC_POD, ip: null });
  return () => {
    const ip = nextIp();
    workload.serving.set(name, `${ip}:8080`);
    return workload.pods.setStatus(name, realisticStatus(ip));
  };
}

async function createPods(cluster, count) {
  const names = times(count, realisticName).values();
  const writer = async () => {
    for (const name of names) await (await createPod(cluster, name))();
  };
  await Promise.all(times(WRITERS, writer));
}

/** Gives each gateway's mean CPU time for `act(index)`, less what it takes at rest meanwhile. */
async function meterOf(gateways) {
  async function spend(body) {
    const [from, before] = [now(), gateways.map(({ pid }) => runTime(pid))];
    await body();
    return { took: now() - from, used: gateways.map(({ pid }, at) => runTime(pid) - before[at]) };
  }
  const atRest = await spend(() => sleep(REST));
  const rest = atRest.used.map((used) => used / atRest.took);
  async function cost(count, act) {
    const { took, used } = await spend(async () => {
      for (let index = 0; index < count; index++) await act(index);
      await sleep(PAUSE);
    });
    return used.map((each, at) => (each - rest[at] * took) / count);
  }
  return { cost, rest: rest.map((part) => part * 1000) };
}

async function measureChanges(cluster, gateways, { changes }) {
  const { pods, serving } = cluster.workload;
  const nextRing = await followRings(gateways);
  const waits = [];
  async function changeRing(send) {
    const sent = now();
    const [ringAt] = await Promise.all([nextRing(), send()]);
    waits.push(ringAt - sent);
    await sleep(PAUSE);
  }

  const { cost, rest } = await meterOf(gateways);
  const size = serving.size;
  const names = times(changes, (index) => realisticName(size + index));
  const makeReady = await Promise.all(names.map((name) => createPod(cluster, name)));
  await sleep(PAUSE);
  const join = await cost(changes, (index) => changeRing(makeReady[index]));
  await cluster.settled();
  const leave = await cost(changes, (index) => changeRing(() => pods.terminate(names[index])));
  const removal = await cost(changes, (index) => pods.remove(names[index]).then(() => sleep(PAUSE)));
  for (const name of names) serving.delete(name);
  await cluster.settled();
  const annotate = (index) => pods.setMetadata(realisticName(index % size), { annotations: { seen: `${index}` } });
  const update = await cost(changes * UPDATES_A_CHANGE, annotate);
  const toRing = { median: median(waits), worst: percentile(waits, 1) };
  const costs = Object.entries({ join, leave, removal, update, rest });
  return gateways.map((_, at) => ({ ...Object.fromEntries(costs.map(([name, list]) => [name, list[at]])), ...toRing }));
}

/** The least CPU time in which a gateway became Ready. */
async function cheapestStart({ gateways }) {
  const costs = [];
  while (costs.length < STARTS) {
    const gateway = await gateways.start();
    costs.push(runTime(gateway.pid));
    await gateway.kill();
  }
  return Math.min(...costs);
}

async function measure(flags, size, coordinated) {
  const { nodeOptions, env } = PROBED_FOR_MEMORY;
  const profiling = flags.profiles ? ['--cpu-prof', '--cpu-prof-dir', flags.profiles] : [];
  const launch = { nodeOptions: [...nodeOptions, ...profiling], env };
  const config = coordinated ? {} : { coordination: false };
  const cluster = await installCluster(await startScopedApiServer(flags), { config, timing: {}, launch });
  await createPods(cluster, size);
  const labels = coordinated ? ['leader', 'follower'] : ['uncoordinated'];
  // A coordinated gateway would find the assignment of the one before it, so it is started only once.
  const cheapest = coordinated ? undefined : await cheapestStart(cluster);
  const started = [];
  for (const label of labels) {
    const gateway = await cluster.gateways.start();
    started.push({ label, gateway, start: cheapest ?? runTime(gateway.pid) });
  }
  await cluster.settled();
  const gateways = cluster.gateways.current();
  if (coordinated && (await cluster.leader()) !== gateways[0]) throw new Error('the first gateway does not lead');
  const changes = await measureChanges(cluster, gateways, { changes: flags.joins });
  const kB = (value) => Buffer.byteLength(value) / 1000;
  const podKb = kB(JSON.stringify(await cluster.release.read('pods', realisticName(0))));
  const assignment = coordinated
    ? kB((await cluster.release.read('configmaps', 'rh-ringhop')).data.assignment)
    : undefined;
  const memory = await Promise.all(gateways.map(sample));
  // A profile is written only by a process that ends in good order.
  if (flags.profiles) await Promise.all(gateways.map((gateway) => gateway.stop(60_000)));
  return started.map(({ label, start }, at) => ({
    label,
    pods: size,
    podKb,
    start,
    ...changes[at],
    ...memory[at],
    assignment,
  }));
}

export async function scale({ flags, report }) {
  const rows = [];
  for (const coordinated of [false, true]) {
    for (const size of [FEW_PODS, Math.ceil(flags.pods / 10), flags.pods]) {
      rows.push(...(await scoped(() => measure(flags, size, coordinated), 0)));
    }
  }
  rows.sort((first, second) => second.label.localeCompare(first.label));
  const [few, ...more] = rows.filter(({ label }) => label === 'uncoordinated');
  for (const row of more) row.firstList = row.start - few.start;
  report.table('scale', 'What pods cost a gateway', COLUMNS, rows);
  for (const { label, worst } of rows.filter(({ label, pods }) => pods === flags.pods && label !== 'follower')) {
    report.target(`${label}, ${flags.pods} pods: the slowest new ring`, worst, 'under', 250, ' ms');
  }
}
