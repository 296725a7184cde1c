import { setTimeout as sleep } from 'node:timers/promises';
import { runCases } from '../churn/cases.mjs';
import { COLUMNS, checkTrial, trial } from '../churn/trial.mjs';
import { times } from '../lib/stats.mjs';
import { startScopedApiServer, UNCACHED_PODS } from './api-server.mjs';
import { installCluster } from './cluster.mjs';
import * as steps from './steps.mjs';
import { startWatchRelay } from './watch-relay.mjs';

const PODS = 3;
/** From a StatefulSet's pod being gone to its successor being Ready. */
const POD_START = 1000;
/** From a gateway's pod turning Terminating to its last new request. */
const ENDPOINT_LAG = 1000;

async function rollOutAndScale(setting) {
  await steps.replacePods(setting);
  await steps.scaleOutAndIn(setting);
}

export const CHURN_CASES = {
  pods: { label: 'every pod replaced', planned: true, change: steps.replacePods },
  scale: { label: 'from 3 pods to 5 and back', planned: true, change: steps.scaleOutAndIn },
  gateways: { label: 'every gateway replaced as pods join', planned: true, change: steps.replaceGateways },
  outage: { label: 'API server down, then a pod joins', planned: true, change: steps.restartApiServer },
  expiry: { label: 'a pod joins as the watches expire', planned: true, relayed: true, change: steps.expireWatches },
  pinned: {
    label: 'a StatefulSet recreated on a pinned ring',
    config: { rings: { default: { ownership: 'pinned' } } },
    stateful: true,
    change: steps.recreateInTurn,
  },
  kill: { label: 'kill -9 of the leader, then a pod joins', sticky: true, change: steps.killLeader },
  control: {
    label: 'pods replaced and scaled without coordination',
    config: { coordination: false },
    change: rollOutAndScale,
  },
};

async function runCase(run, id) {
  const { flags } = run;
  const { config, relayed, stateful, sticky, change } = CHURN_CASES[id];
  const api = await startScopedApiServer(flags, relayed && UNCACHED_PODS);
  const relay = relayed && (await startWatchRelay(api));
  const cluster = await installCluster(api, { config, timing: { endpointLag: ENDPOINT_LAG } });
  const { workload, gateways } = cluster;
  const owner = stateful && (await workload.pods.createStatefulSet('rooms', PODS));
  await Promise.all(times(PODS, () => workload.add({ owner })));
  await Promise.all(times(flags.gateways, () => gateways.start({ server: relay?.url })));
  await cluster.settled();
  const about = { ...cluster.about, name: `kubernetes-${id}`, sticky, keysStay: stateful, fenced: !config };
  const preStop = () => sleep(flags.prestop * 1000);
  const setting = { cluster, relay, owner, preStop, outage: flags.outage * 1000, podStart: POD_START };
  return trial(run, about, ({ round }) => change({ ...setting, round }));
}

function check(run, row) {
  const require = (name, value, comparison, bound) => {
    if (!run.report.target(`${row.label}: ${name}`, value, comparison, bound)) process.exitCode = 1;
  };
  if (row.id === 'control') return require('overlaps that the judge sees', row.overlaps, 'at least', 1);
  checkTrial(run, row, CHURN_CASES[row.id]);
  if (CHURN_CASES[row.id].stateful) require('owner changes', row.moves, 'at most', 0);
}

export async function churn(run) {
  const rows = await runCases(run, 'chart', CHURN_CASES, (id) => runCase(run, id));
  if (rows.length > 0) run.report.table('churn', `${run.flags.gateways} gateways from the chart`, COLUMNS, rows);
  for (const row of rows) check(run, row);
}
