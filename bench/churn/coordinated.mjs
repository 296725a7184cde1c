import { setTimeout as sleep } from 'node:timers/promises';
import { now } from '../lib/clock.mjs';
import { LEASE_TTL, startScopedEtcd } from '../lib/etcd.mjs';
import { installed } from '../lib/processes.mjs';
import { startServices } from '../services/index.mjs';
import { runCases } from './cases.mjs';
import { FIRST_GATEWAYS, startFleet, statusOf } from './fleet.mjs';
import { throughOutage } from './outage.mjs';
import { startRelay } from './relay.mjs';
import { outAndIn, reloadInTurn } from './resize.mjs';
import { COLUMNS, checkTrial, trial } from './trial.mjs';

// A 99th percentile then rests on ten requests. One cycle gives about a hundred.
const ENOUGH_SAMPLES = 1000;
const WAIT_CYCLES_FACTOR = 4;

const resizeWhile = ({ fleet, flags }, more) => outAndIn(flags, (count) => reloadInTurn(fleet.relist(count)), more);
const reloads = (setting, factor = 1) => resizeWhile(setting, (done) => done < factor * setting.flags.cycles);

/** Adds two members on every gateway at once, and waits until all but the victim have moved on without it. */
async function growWithout(victim, fleet) {
  await reloadInTurn(fleet.relist(5), 0);
  await fleet.agree(FIRST_GATEWAYS.filter((name) => name !== victim));
}

async function pause({ fleet, victim, flags }) {
  const from = now();
  fleet.gateway(victim).signalAll('SIGSTOP');
  await growWithout(victim, fleet);
  await sleep(flags.seconds * 1000);
  // It wakes with the old ring, and with requests that reached it meanwhile.
  fleet.gateway(victim).signalAll('SIGCONT');
  await fleet.agree();
  const to = now();
  return { changeFrom: from, excuse: () => (call) => call.entry === victim && call.end > from && call.start < to };
}

/** It serves on its peers' promises and learns of changes from them, so no failure is excused. */
async function cut({ fleet, victim, relays }) {
  const gateway = fleet.gateway(victim);
  const untilMode = (mode) =>
    gateway.until(`outage mode "${mode}"`, async () => (await statusOf(gateway)).outage.mode === mode);
  relays.get(victim).cut();
  // One change while its lease stands, and one after it has lapsed.
  await reloadInTurn(fleet.relist(5), 0);
  await Promise.all([fleet.agree(), untilMode('serving'), sleep(LEASE_TTL + 1000)]);
  await reloadInTurn(fleet.relist(3), 0);
  await fleet.agree();
  relays.get(victim).heal();
  await untilMode('off');
  await fleet.agree();
}

/** `victim` says which gateway a fault strikes. `change` is as for `trial`. */
export const COORDINATED_CASES = {
  wait: {
    label: 'many reloads',
    planned: true,
    timesMoves: true,
    change: (setting) => reloads(setting, WAIT_CYCLES_FACTOR),
  },
  hooks: {
    label: 'reloads, with hooks on 64 shards',
    planned: true,
    config: {
      rings: { default: { shards: 64 } },
      handoff: { hooks: { release: '/hooks/release', acquire: '/hooks/acquire' } },
    },
    change: reloads,
  },
  workers: { label: 'reloads, with 2 workers', planned: true, config: { workers: 2 }, change: reloads },
  rolling: {
    label: 'all gateways replaced during reloads',
    planned: true,
    async change(setting) {
      const { fleet, flags } = setting;
      let replacing = true;
      async function replaceAll() {
        for (const name of FIRST_GATEWAYS) {
          await fleet.start(`${name}2`);
          await fleet.stop(name);
          await sleep(flags.seconds * 1000);
        }
      }
      const finish = () => {
        replacing = false;
      };
      await Promise.all([replaceAll().finally(finish), resizeWhile(setting, () => replacing)]);
      await fleet.agree();
    },
  },
  kill: {
    label: 'kill -9 of the leader, then a change',
    victim: 'leader',
    resumesWithin: LEASE_TTL + 2000,
    async change({ fleet, victim }) {
      const from = now();
      await fleet.gateway(victim).kill();
      await growWithout(victim, fleet);
      return { changeFrom: from, excuse: () => (call) => call.entry === victim && call.end > from };
    },
  },
  pause: { label: 'a follower paused through a change', victim: 'follower', change: pause },
  'pause-leader': { label: 'the leader paused through a change', victim: 'leader', change: pause },
  cut: { label: 'a follower cut off from etcd through two changes', victim: 'follower', relayed: true, change: cut },
  'cut-leader': {
    label: 'the leader cut off from etcd through two changes',
    victim: 'leader',
    relayed: true,
    change: cut,
  },
  outage: {
    label: 'etcd down, and a change meanwhile',
    planned: true,
    async change(setting) {
      const { fleet } = setting;
      const changeFrom = await throughOutage(setting, () => reloadInTurn(fleet.relist(5)));
      await fleet.agree();
      return { changeFrom };
    },
  },
};

async function runCase(run, id) {
  const { flags } = run;
  const { config, victim: role, relayed, timesMoves, change } = COORDINATED_CASES[id];
  const etcd = await startScopedEtcd();
  // One for each gateway, since any of them may become the leader.
  const relays = new Map();
  if (relayed) for (const name of FIRST_GATEWAYS) relays.set(name, await startRelay(etcd.port));
  const services = await startServices('recorder', 5);
  const fleet = await startFleet({
    services: services.addresses,
    etcdUrl: (name) => (relays.get(name) ?? etcd).url,
    config: { workers: flags.workers, ...config },
  });
  const leader = await fleet.leader();
  const victim = role === 'leader' ? leader : FIRST_GATEWAYS.find((name) => name !== leader);
  const about = {
    name: `coordinated-${id}`,
    services,
    targets: fleet.targets,
    logs: fleet.logs,
    fenced: true,
    hooked: Boolean(config?.handoff),
    // Or every client would soon be waiting at a victim that has gone silent, and the others would have no load.
    sticky: Boolean(role),
    timesMoves,
  };
  return trial(run, about, () => change({ fleet, etcd, relays, victim, flags }));
}

function reportMoveWait({ report }, row) {
  const columns = {
    label: 'case',
    movedSamples: 'first requests after a move',
    movedP50: 'p50 ms',
    movedP99: 'p99 ms',
    controlSamples: 'requests on unmoved keys meanwhile',
    controlP99: 'their p99 ms',
  };
  report.table('move-wait', 'The wait of a moved key beyond its own open requests', columns, [row]);
  report.target("a moved key's wait, p99", row.movedP99, 'at most', 100, ' ms');
  report.target('requests behind that figure', row.movedSamples, 'at least', ENOUGH_SAMPLES);
}

export async function coordinated(run) {
  if (!run.flags.only.includes('coordinated') || !installed('etcd', 'coordinated gateways')) return;
  const rows = await runCases(run, 'coordinated', COORDINATED_CASES, (id) => runCase(run, id));
  if (rows.length > 0) run.report.table('coordinated', 'Three coordinated ringhop gateways on etcd', COLUMNS, rows);
  for (const row of rows) checkTrial(run, row, COORDINATED_CASES[row.id]);
  for (const row of rows) if (COORDINATED_CASES[row.id].timesMoves) reportMoveWait(run, row);
}
