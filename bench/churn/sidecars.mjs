import { setTimeout as sleep } from 'node:timers/promises';
import { startEtcd } from '../../test/support/etcd.mjs';
import { findProgram, installed, scoped } from '../lib/processes.mjs';
import { attempt } from '../lib/report.mjs';
import { startServices } from '../services/index.mjs';
import { createCluster } from './cluster.mjs';
import { startRelay } from './relay.mjs';
import { addTrials, COLUMNS, checkTrial, trial } from './trial.mjs';

const THREE = ['a', 'b', 'c'];
const VICTIM = 'b';
const SURVIVORS = THREE.filter((name) => name !== VICTIM);
// A peer may still write to a dead process until it has seen the connection close.
const NOTICE = 100;

/** A failure is excused if the request was open between `from` and `to`, entered at the victim or was for its key. */
const metVictim = (from, to) => (calls) => {
  const keys = new Set(calls.filter(({ owner, end }) => owner === VICTIM && end < from).map(({ key }) => key));
  return ({ start, end, entry, key }) => start < to && end > from && (entry === VICTIM || keys.has(key));
};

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
      const from = performance.now();
      await cluster.kill(VICTIM);
      const met = metVictim(from, performance.now() + NOTICE);
      await cluster.agree();
      return (calls) => {
        const involved = met(calls);
        // 503 says that the request was never delivered, so it should have waited for the next owner.
        return (call) => involved(call) && call.status !== 503;
      };
    },
  },
  cut: {
    label: 'cut off from etcd, and back',
    sources: ['etcd'],
    async change({ cluster, relay, flags }) {
      const from = performance.now();
      relay.cut();
      await cluster.agree(SURVIVORS);
      await sleep(flags.seconds * 1000);
      relay.heal();
      await cluster.agree();
      const to = performance.now();
      // The node that is cut off may refuse its own clients. The others have no reason to.
      return () => (call) => call.entry === VICTIM && call.status === 503 && call.end > from && call.start < to;
    },
  },
};

async function runCase(run, source, id) {
  const { flags } = run;
  const etcd = source === 'etcd' ? await startEtcd({ program: findProgram('etcd') }) : undefined;
  const relay = etcd && (await startRelay(etcd.port));
  try {
    return await scoped(async () => {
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
      return trial(run, about, () => CASES[id].change({ cluster, relay, flags }));
    }, 0);
  } finally {
    relay?.close();
    await etcd?.stop();
  }
}

async function sidecars(run, source) {
  if (!run.flags.only.includes('ringhop')) return;
  const rows = [];
  for (const id of run.flags.cases.filter((each) => (CASES[each].sources ?? ['gossip', 'etcd']).includes(source))) {
    const label = `${source}, ${CASES[id].label}`;
    const results = [];
    for (let i = 0; i < run.flags.runs; i++) {
      await attempt(label, async () => results.push(await runCase(run, source, id)));
    }
    const times = run.flags.runs > 1 ? `, ${results.length} runs` : '';
    if (results.length > 0) rows.push({ id, label: label + times, ...results.reduce(addTrials) });
  }
  if (rows.length > 0) run.report.table(source, `ringhop sidecars with ${source}`, COLUMNS, rows);
  for (const row of rows) checkTrial(run, row, CASES[row.id]);
}

export const staticList = (run) => sidecars(run, 'static');
export const gossip = (run) => sidecars(run, 'gossip');
export const etcd = (run) => installed('etcd', 'its cases') && sidecars(run, 'etcd');
