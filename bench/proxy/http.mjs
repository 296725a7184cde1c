import { execFileSync } from 'node:child_process';
import { setTimeout as sleep } from 'node:timers/promises';
import { startBackends } from '../lib/nginx.mjs';
import { loadPool, openLoop, summarize } from '../lib/open-loop.mjs';
import { installed, scratch } from '../lib/processes.mjs';
import { MB } from '../lib/report.mjs';
import { rss } from '../lib/usage.mjs';
import { CONTENDER_IDS } from '../peers/index.mjs';
import { startEntries, variant, wrkLoad } from './entries.mjs';
import { besideNginx, columns, interleave, ratio } from './rounds.mjs';

export const PRODUCTS = ['nginx', 'haproxy', 'caddy', 'fastify', 'ringhop'];

export const usualSetup = async ({ flags }) => ({ members: (await startBackends(flags.members)).addresses });

export async function get(run) {
  const { report, flags } = run;
  const setup = await usualSetup(run);
  const entries = await startEntries(run, CONTENDER_IDS, setup, wrkLoad(setup));
  await sleep(1000);
  const idle = entries.map(({ proxies }) => rss(proxies[0].pid) / MB);
  const rows = await interleave(entries, flags);
  for (const [at, { id }] of entries.entries()) rows[id].idle = idle[at];
  report.table('get', 'Small GETs, 64 connections', columns(), besideNginx(rows));
  report.target('gateway beside nginx', ratio(rows.ringhop, rows.nginx), 'at least', 0.35, '×');
  report.target('gateway beside Caddy', ratio(rows.ringhop, rows.caddy), 'at least', 1.3, '×');
  report.target('gateway beside Fastify', ratio(rows.ringhop, rows.fastify), 'at least', 1.7, '×');
  report.target('gateway beside the bare relay', ratio(rows.ringhop, rows.floor), 'at least', 0.85, '×');
  report.target('pipelining beside nginx', ratio(rows.pipelining, rows.nginx), 'at least', 0.55, '×');
  report.target('idle memory', rows.ringhop?.idle, 'under', 80, ' MB');
}

export async function latency(run) {
  const { report, flags } = run;
  const pools = [];
  const entries = await startEntries(run, ['nginx', 'caddy', 'ringhop'], await usualSetup(run), (proxy) => {
    const pool = loadPool(proxy.address, { connections: 64 });
    pools.push(pool);
    return async (seconds) => {
      const { statuses, ...result } = summarize(await openLoop(pool, { rate: flags.rate, seconds }));
      if (statuses[200] !== result.requests) throw new Error(`not every answer was 200: ${JSON.stringify(statuses)}`);
      return { ...result, seconds };
    };
  });
  const rows = await interleave(entries, flags);
  await Promise.all(pools.map((pool) => pool.close()));
  report.table('latency', `Small GETs, offered at ${flags.rate} a second`, columns(), besideNginx(rows));
  report.target("p99 beside Caddy's", rows.ringhop?.p99, 'at most', rows.caddy?.p99, ' ms');
}

export async function post(run) {
  const setup = await usualSetup(run);
  const posts = await startEntries(run, PRODUCTS, setup, wrkLoad(setup, { bodyBytes: 1024 }));
  const gets = await startEntries(run, ['nginx', 'ringhop'], setup, wrkLoad(setup));
  const rows = await interleave([...posts, ...gets.map((entry) => variant(entry, 'GET'))], run.flags);
  const table = Object.values(rows).map((row) => ({
    ...row,
    ratio: ratio(row, rows[row.id.replace(/^\w+/, 'nginx')]),
  }));
  run.report.table('post', '1 KiB POSTs', columns(), table);
  const kept = ratio(rows.ringhop, rows.nginx) / ratio(rows['ringhop:GET'], rows['nginx:GET']);
  run.report.target('the POST ratio to nginx, as a part of the GET ratio', kept, 'at least', 0.75, '×');
}

export async function large(run) {
  const setup = { ...(await usualSetup(run)), traffic: 'large' };
  const entries = await startEntries(run, PRODUCTS, setup, wrkLoad(setup, { path: '/large' }));
  run.report.table('large', '1 MiB responses', columns(), besideNginx(await interleave(entries, run.brief)));
}

export async function tls(run) {
  if (!installed('openssl', 'TLS')) return;
  const [cert, key] = [scratch('cert.pem'), scratch('key.pem')];
  const request = 'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 1 -subj /CN=bench';
  const args = [...request.split(' '), '-addext', 'subjectAltName=IP:127.0.0.1', '-out', cert, '-keyout', key];
  execFileSync('openssl', args, { stdio: 'pipe' });
  const setup = { ...(await usualSetup(run)), tls: { cert, key } };
  const rows = await interleave(await startEntries(run, PRODUCTS, setup, wrkLoad(setup)), run.brief);
  run.report.table('tls', 'Small GETs, TLS 1.3 from the client, connections kept', columns(), besideNginx(rows));
}
