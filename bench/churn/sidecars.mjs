import { setTimeout as sleep } from 'node:timers/promises';
import { now } from '../lib/clock.mjs';
import { LEASE_TTL, startScopedEtcd } from '../lib/etcd.mjs';
import { installed } from '../lib/processes.mjs';
import { startServices } from '../services/index.mjs';
import { runCases } from './cases.mjs';
import { createCluster } from './cluster.mjs';
import { metVictim, refusedAt } from './excuses.mjs';
import { throughOutage } from './outage.mjs';
import { startRelay } from './relay.mjs';
import { COLUMNS, checkTrial, trial } from './trial.mjs';

const THREE = ['a', 'b', 'c'];
const VICTIM = 'b';
const SURVIVORS = THREE.filter((name) => name !== VICTIM);
// A peer may still write to a dead process until it has seen the connection close.
const NOTICE = 100;

export const CASES = {
  out: {
    label: 'scale out, 3 to 5',
    planned: true,
    async change({ cluster }) {
      await Promise.all(['d', 'e'].map(cluster.start));
      await cluster.agree();
    },
  },
  in: {
    label: 'scale in, 5 to 3',
    planned: true,
    first: [...THREE, 'd', 'e'],
    async change({ cluster }) {
      await Promise.all(['d', 'e'].map(cluster.stop));
      await cluster.agree();
    },
  },
  rolling: {
    label: 'rolling restart',
    planned: true,
    async change({ cluster }) {
      for (const name of THREE) {
        await cluster.stop(name);
        await cluster.start(name);
      }
      await cluster.agree();
    },
  },
  restart: {
    label: 'rolling restart, keys wait',
    sources: ['static'],
    keysStay: true,
    change: (setting) => CASES.rolling.change(setting),
  },
  kill: {
    label: 'kill -9',
    crash: true,
    async change({ cluster }) {
      const from = now();
      await cluster.kill(VICTIM);
      const met = metVictim(VICTIM, from, now() + NOTICE);
      await cluster.agree();
      const excuse = (calls) => {
        const involved = met(calls);
        // 503 says that the request was never delivered, so it should have waited for the next owner.
        return (call) => involved(call) && call.status !== 503;
      };
      return { excuse };
    },
  },
  cut: {
    label: 'cut off from etcd through a join, and back',
    sources: ['etcd'],
    async change({ cluster, relay, flags }) {
      relay.cut();
      // Past its lease it serves on its peers' promises, so nothing may fail or move until the list changes.
      await sleep(LEASE_TTL + flags.seconds * 1000);
      const from = now();
      await cluster.start('d');
      await cluster.agree([...SURVIVORS, 'd']);
      await sleep(flags.seconds * 1000);
      relay.heal();
      await cluster.agree();
      return { changeFrom: from, excuse: refusedAt(VICTIM, from, now()) };
    },
  },
  outage: {
    label: 'etcd down, and a join meanwhile',
    sources: ['etcd'],
    async change(setting) {
      const { cluster } = setting;
      const changeFrom = await throughOutage(setting, () => cluster.start('d'));
      await cluster.agree();
      return { changeFrom };
    },
  },
};

async function runCase(run, source, id) {
  const { flags } = run;
  const etcd = source === 'etcd' ? await startScopedEtcd() : undefined;
  const relay = etcd && (await startRelay(etcd.port));
  const services = await startServices('recorder', 5);
  const cluster = await createCluster({
    services: services.addresses,
    etcdUrl: etcd && ((name) => (name === VICTIM ? relay : etcd).url),
    listed: source === 'static' ? THREE : undefined,
    config: { workers: flags.workers },
  });
  await Promise.all((CASES[id].first ?? THREE).map(cluster.start));
  await cluster.agree();
  const { targets, logs } = cluster;
  const { keysStay, crash } = CASES[id];
  const about = { name: `${source}-${id}`, services, targets, logs, fenced: Boolean(etcd), keysStay, crash };
  return trial(run, about, () => CASES[id].change({ cluster, etcd, relay, flags }));
}

async function sidecars(run, source) {
  if (!run.flags.only.includes('ringhop')) return;
  const able = Object.entries(CASES).filter(([, { sources = ['gossip', 'etcd'] }]) => sources.includes(source));
  const rows = await runCases(run, source, Object.fromEntries(able), (id) => runCase(run, source, id));
  if (rows.length > 0) run.report.table(source, `ringhop sidecars with ${source}`, COLUMNS, rows);
  for (const row of rows) checkTrial(run, row, CASES[row.id]);
}

export const staticList = (run) => sidecars(run, 'static');
export const gossip = (run) => sidecars(run, 'gossip');
export const etcd = (run) => installed('etcd', 'its cases') && sidecars(run, 'etcd');
