import { execFileSync } from 'node:child_process';
import { startBackends } from '../lib/nginx.mjs';
import { loadPool, openLoop, summarize } from '../lib/open-loop.mjs';
import { installed, scratch } from '../lib/processes.mjs';
import { CONTENDER_IDS } from '../peers/index.mjs';
import { startEntries, variant, wrkLoad } from './entries.mjs';
import { besideNginx, columns, interleave, ratio } from './rounds.mjs';

export const PRODUCTS = ['nginx', 'haproxy', 'caddy', 'fastify', 'release', 'ringhop'];

export const usualSetup = async ({ flags }) => ({ members: (await startBackends(flags.members)).addresses });

export async function get(run) {
  const { report, flags } = run;
  const setup = await usualSetup(run);
  const rows = await interleave(flags, () => startEntries(run, CONTENDER_IDS, setup, wrkLoad(setup)));
  report.table('get', 'Small GETs, 64 connections', columns(), besideNginx(rows));
  report.target('gateway beside the release', ratio(rows.ringhop, rows.release), 'at least', 1.35, '×');
  report.target('gateway beside nginx', ratio(rows.ringhop, rows.nginx), 'at least', 0.35, '×');
  report.target('gateway beside Caddy', ratio(rows.ringhop, rows.caddy), 'at least', 1.3, '×');
  report.target('gateway beside Fastify', ratio(rows.ringhop, rows.fastify), 'at least', 1.7, '×');
  report.target('gateway beside the bare relay', ratio(rows.ringhop, rows.floor), 'at least', 0.85, '×');
  report.target(
    "pipelining beside the release's",
    ratio(rows.pipelining, rows['release-pipelining']),
    'at least',
    1.25,
    '×',
  );
  report.target('pipelining beside nginx', ratio(rows.pipelining, rows.nginx), 'at least', 0.55, '×');
  report.target('idle memory', rows.ringhop?.idle, 'under', 80, ' MB');
  report.target("idle memory, beside the release's", rows.ringhop?.idle, 'at most', rows.release?.idle, ' MB');
}

const steadyLoad = (rate) => (proxy) => {
  const pool = loadPool(proxy.address, { connections: 64 });
  const load = async (seconds) => {
    const { statuses, ...result } = summarize(await openLoop(pool, { rate, seconds }));
    if (statuses[200] !== result.requests) throw new Error(`not every answer was 200: ${JSON.stringify(statuses)}`);
    return { ...result, seconds };
  };
  return Object.assign(load, { close: () => pool.close() });
};

export async function latency(run) {
  const { report, flags } = run;
  const setup = await usualSetup(run);
  const able = ['nginx', 'caddy', 'release', 'ringhop'];
  const rows = await interleave(flags, () => startEntries(run, able, setup, steadyLoad(flags.rate)));
  report.table('latency', `Small GETs, offered at ${flags.rate} a second`, columns(), besideNginx(rows));
  report.target("p99 beside Caddy's", rows.ringhop?.p99, 'at most', rows.caddy?.p99, ' ms');
}

export async function post(run) {
  const setup = await usualSetup(run);
  const rows = await interleave(run.flags, async () => [
    ...(await startEntries(run, PRODUCTS, setup, wrkLoad(setup, { bodyBytes: 1024 }))),
    ...(await startEntries(run, ['nginx', 'ringhop'], setup, wrkLoad(setup))).map((entry) => variant(entry, 'GET')),
  ]);
  const table = Object.values(rows).map((row) => ({
    ...row,
    ratio: ratio(row, rows[row.id.replace(/^\w+/, 'nginx')]),
  }));
  run.report.table('post', '1 KiB POSTs', columns(), table);
  run.report.target('POSTs beside the release', ratio(rows.ringhop, rows.release), 'at least', 1.35, '×');
  const kept = ratio(rows.ringhop, rows.nginx) / ratio(rows['ringhop:GET'], rows['nginx:GET']);
  run.report.target('the POST ratio to nginx, as a part of the GET ratio', kept, 'at least', 0.75, '×');
}

export async function large(run) {
  const setup = { ...(await usualSetup(run)), traffic: 'large' };
  const rows = await interleave(run.flags, () =>
    startEntries(run, PRODUCTS, setup, wrkLoad(setup, { path: '/large' })),
  );
  run.report.table('large', '1 MiB responses', columns(), besideNginx(rows));
  run.report.target('1 MiB responses beside Caddy', ratio(rows.ringhop, rows.caddy), 'at least', 1, '×');
}

export async function tls(run) {
  if (!installed('openssl', 'TLS')) return;
  const [cert, key] = [scratch('cert.pem'), scratch('key.pem')];
  const request = 'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 1 -subj /CN=bench';
  const args = [...request.split(' '), '-addext', 'subjectAltName=IP:127.0.0.1', '-out', cert, '-keyout', key];
  execFileSync('openssl', args, { stdio: 'pipe' });
  const setup = { ...(await usualSetup(run)), tls: { cert, key } };
  const rows = await interleave(run.flags, () => startEntries(run, PRODUCTS, setup, wrkLoad(setup)));
  run.report.table('tls', 'Small GETs, TLS 1.3 from the client, connections kept', columns(), besideNginx(rows));
}
