import { randomBytes } from 'node:crypto';
import { request } from 'undici';
import { freeAddress } from '../lib/ports.mjs';
import { startRinghop } from '../lib/ringhop.mjs';
import { times } from '../lib/stats.mjs';
import { KEYS, wrk } from '../lib/wrk.mjs';
import { KEY_ROUTE } from '../peers/index.mjs';
import { startEntries, wrkLoad } from './entries.mjs';
import { usualSetup } from './http.mjs';
import { columns, interleave, ratio } from './rounds.mjs';

/** Both own keys, but `a` is only sent those of `b`. */
async function startPair({ options }, services) {
  const members = await Promise.all(['a', 'b'].map(async (name) => ({ name, address: await freeAddress() })));
  const shared = { secret: randomBytes(32).toString('hex'), membership: { static: members }, routes: [KEY_ROUTE] };
  const proxies = await Promise.all(
    members.map(({ name, address }, at) =>
      startRinghop({ ...shared, listen: address, node: { name, service: services.at(-at) } }, { ...options, name }),
    ),
  );
  const candidates = times(3 * KEYS, (index) => `key-${index}`);
  const owners = proxies[0].owners(candidates);
  const keys = candidates.filter((_, at) => owners[at] === 'b').slice(0, KEYS);
  const url = `http://${proxies[0].address}/`;
  const { headers, body } = await request(url, { headers: { 'x-key': keys[0] }, reset: true });
  const text = await body.text();
  if (headers['x-ringhop-owner'] !== 'b') throw new Error(`a did not forward to b: ${text}`);
  return { id: 'sidecars', label: 'two ringhop sidecars', proxies, load: (seconds) => wrk(url, { seconds, keys }) };
}

export async function sidecars(run) {
  if (!run.flags.only.includes('ringhop')) return;
  const setup = await usualSetup(run);
  const rows = await interleave(run.flags, async () => [
    ...(await startEntries(run, ['ringhop'], setup, wrkLoad(setup))),
    await startPair(run, setup.members),
  ]);
  run.report.table('sidecars', 'Forwarded between two sidecars, both on one core', columns(), Object.values(rows));
  run.report.target('cost, in gateway requests', ratio(rows.ringhop, rows.sidecars), 'at most', 1.8, '×');
}
