import { setTimeout as sleep } from 'node:timers/promises';
import { scoped } from '../lib/processes.mjs';
import { openWebSockets } from '../lib/websocket.mjs';
import { contenders } from '../peers/index.mjs';
import { startServices } from '../services/index.mjs';
import { outAndIn } from './resize.mjs';
import { checkTrial, GATEWAY_COLUMNS, trial } from './trial.mjs';

export const GATEWAYS = ['nginx', 'haproxy', 'caddy', 'ringhop'];
const SOCKETS = 200;
// Three times the grace that ringhop gives moved streams by default.
const SETTLE = 3000;

/** A row for each gateway, started before three of five members. */
async function compare({ flags }, service, setup, measure) {
  const rows = [];
  for (const { id, label, start } of contenders(GATEWAYS, flags.only)) {
    await scoped(async () => {
      const services = await startServices(service, 5);
      const members = services.addresses.slice(0, 3);
      const proxy = await start({ ...setup, members, config: { workers: flags.workers } }, {});
      const resize = (count) => proxy.setMembers(services.addresses.slice(0, count));
      rows.push({ id, label, ...(await measure({ id, proxy, services, resize })) });
    });
  }
  return rows;
}

export async function reload(run) {
  const { flags, report } = run;
  const rows = await compare(run, 'recorder', {}, ({ id, proxy, services, resize }) =>
    trial(run, { name: `reload-${id}`, services, targets: () => [proxy], logs: proxy.log }, () =>
      outAndIn(flags, resize, (done) => done < flags.cycles),
    ),
  );
  report.table('reload', `Reloads from 3 members to 5 and back, ${flags.cycles} times`, GATEWAY_COLUMNS, rows);
  const own = rows.find(({ id }) => id === 'ringhop');
  if (own) checkTrial(run, own, { planned: true });
}

async function addMember({ proxy, resize }) {
  const sockets = await openWebSockets(proxy.address, SOCKETS);
  await resize(4);
  await sleep(SETTLE);
  // A new socket for each key shows where it lives now.
  const fresh = await openWebSockets(proxy.address, SOCKETS);
  const moved = sockets.filter(({ member }, at) => member !== fresh[at].member);
  const row = {
    moved: moved.length,
    told: moved.filter(({ closeCode }) => closeCode === 1012).length,
    cut: moved.filter(({ closeCode }) => closeCode && closeCode !== 1012).length,
    stranded: moved.filter(({ closeCode }) => !closeCode).length,
    bystanders: sockets.filter((socket) => socket.closeCode && !moved.includes(socket)).length,
  };
  for (const socket of [...sockets, ...fresh]) socket.terminate();
  if (row.moved === 0) throw new Error(`${proxy.name} moved no key, so nothing was tested:\n${proxy.log()}`);
  return row;
}

export async function websockets(run) {
  const rows = await compare(run, 'mixed', { traffic: 'websocket', connections: 2 * SOCKETS }, addMember);
  const columns = {
    label: 'gateway',
    moved: 'keys moved',
    told: 'closed with 1012',
    cut: 'closed otherwise',
    stranded: 'left on the old owner',
    bystanders: 'unmoved, but closed',
  };
  run.report.table('websockets', `${SOCKETS} WebSockets, and a fourth member added`, columns, rows);
  const own = rows.find(({ id }) => id === 'ringhop');
  const wrong = own && own.cut + own.stranded + own.bystanders;
  run.report.target('ringhop: sockets treated wrongly', wrong, 'at most', 0);
  if (wrong > 0) process.exitCode = 1;
}
