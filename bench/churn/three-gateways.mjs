import { startScopedEtcd } from '../lib/etcd.mjs';
import { joinLogs, scoped } from '../lib/processes.mjs';
import { attempt } from '../lib/report.mjs';
import { contenders } from '../peers/index.mjs';
import { startServices } from '../services/index.mjs';
import { FIRST_GATEWAYS, startFleet } from './fleet.mjs';
import { GATEWAYS } from './gateway.mjs';
import { outAndIn, RELOAD_GAP, reloadInTurn } from './resize.mjs';
import { checkTrial, GATEWAY_COLUMNS, trial } from './trial.mjs';

export const REPLICATED = [...GATEWAYS, 'coordinated'];

/** Three of a contender that know nothing of each other, in the shape of a fleet. */
async function startUncoordinated(start, { services, config }) {
  const setup = { members: services.slice(0, 3), config };
  const gateways = await Promise.all(FIRST_GATEWAYS.map((name) => start(setup, { name })));
  return {
    targets: () => gateways,
    logs: () => joinLogs(gateways),
    relist: (count) => ({ gateways, members: services.slice(0, count) }),
  };
}

async function reloadThree(run, { id, start }) {
  const { flags } = run;
  const services = await startServices('recorder', 5);
  const setup = { services: services.addresses, config: { workers: flags.workers } };
  const etcd = id === 'coordinated' && (await startScopedEtcd());
  const fleet = await (etcd ? startFleet({ ...setup, etcdUrl: () => etcd.url }) : startUncoordinated(start, setup));
  const about = { name: `gateways-${id}`, services, targets: fleet.targets, logs: fleet.logs, fenced: Boolean(etcd) };
  const resize = (count) => reloadInTurn(fleet.relist(count));
  return trial(run, about, () => outAndIn(flags, resize, (done) => done < flags.cycles));
}

export async function gateways(run) {
  const { flags, report } = run;
  const rows = [];
  for (const contender of contenders(REPLICATED, flags.only)) {
    const { id, label } = contender;
    await attempt(label, async () => rows.push({ id, label, ...(await scoped(() => reloadThree(run, contender), 0)) }));
  }
  const title = `Three gateways, reloaded ${RELOAD_GAP} ms apart from 3 members to 5 and back, ${flags.cycles} times`;
  if (rows.length > 0) report.table('gateways', title, GATEWAY_COLUMNS, rows);
  const own = rows.find(({ id }) => id === 'coordinated');
  if (own) checkTrial(run, own, { planned: true });
}
