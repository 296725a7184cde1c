// Too much traffic: for the members, and for the proxy's own core.
import { loadPool, openLoop } from '../lib/open-loop.mjs';
import { start } from '../lib/processes.mjs';
import { MB } from '../lib/report.mjs';
import { percentile } from '../lib/stats.mjs';
import { cpuTime, rss } from '../lib/usage.mjs';
import { MEMBERS, onStage } from './stage.mjs';

/** An answer that takes longer does not count as goodput. */
const GOOD_MS = 250;

/** `rows` ends with three at three times capacity. The first of them lets the heap grow to its working size. */
function judge(report, what, rows) {
  const [before, last] = rows.slice(-2);
  const peak = Math.max(...rows.map(({ goodput }) => goodput));
  report.target(
    `${what}: goodput kept`,
    (100 * Math.min(...rows.slice(-3).map(({ goodput }) => goodput))) / peak,
    'at least',
    80,
    '%',
  );
  report.target(`${what}: memory growth`, 100 * (last.memory / before.memory - 1), 'under', 10, '%');
}

const COLUMNS = { goodput: 'goodput a second', refused: 'refused %', p99: 'p99 ms', memory: 'memory MB' };

/** The members can take `--rate` a second, and requests arrive whether or not answers come. */
export async function slowMembers({ flags: { rate, seconds }, report, core }) {
  const slots = 8;
  const all = { slots, delay: (1000 * slots * MEMBERS) / rate };
  const rows = [];
  await onStage({ core, all, limits: { memberInflight: 3 * slots } }, async (proxy) => {
    const pool = loadPool(proxy.address, { connections: 1024 });
    await openLoop(pool, { rate, seconds: seconds / 2 });
    for (const load of [1, 3, 3, 3]) {
      const began = performance.now();
      const outcomes = await openLoop(pool, { rate: load * rate, seconds });
      const elapsed = (performance.now() - began) / 1000;
      const served = outcomes.filter(({ status }) => status === 200).map(({ ms }) => ms);
      rows.push({
        offered: load * rate,
        goodput: served.filter((ms) => ms <= GOOD_MS).length / elapsed,
        refused: 100 * (1 - served.length / outcomes.length),
        p99: percentile(served, 0.99),
        memory: rss(proxy.pid) / MB,
      });
    }
    await pool.close();
  });
  const title = `Members that can take ${rate} a second, with memberInflight: ${3 * slots}`;
  report.table('slowMembers', title, { offered: 'offered a second', ...COLUMNS }, rows);
  judge(report, "at three times the members' capacity", rows);
}

/** Closed-loop load that may be refused. */
async function flood(proxy, connections, seconds) {
  const before = cpuTime(proxy.pid).total;
  const flags = ['-t1', `-c${connections}`, `-d${Math.ceil(seconds)}s`, '-H', 'x-key: k'];
  const run = start('wrk', 'wrk', [...flags, `http://${proxy.address}/`]);
  if ((await run.exited) !== 0) throw new Error(`wrk failed:\n${run.log()}`);
  const [, requests, elapsed] = /(\d+) requests in ([\d.]+)s/.exec(run.log()).map(Number);
  const refused = Number(/Non-2xx or 3xx responses: (\d+)/.exec(run.log())?.[1] ?? 0);
  return {
    connections,
    goodput: (requests - refused) / elapsed,
    refused: (100 * refused) / requests,
    cpu: (1e6 * (cpuTime(proxy.pid).total - before)) / requests,
    memory: rss(proxy.pid) / MB,
  };
}

/** Three times the connections that the proxy is at its peak with, each asking again as soon as it is answered. */
export async function busyProxy({ flags: { seconds }, report, core }) {
  const rows = [];
  await onStage({ core, limits: { eventLoopLag: '50ms' } }, async (proxy) => {
    await flood(proxy, 128, seconds / 2);
    for (const connections of [128, 384, 384, 384]) rows.push(await flood(proxy, connections, seconds));
  });
  const refusing = await onStage({ core, limits: { rate: 1 } }, async (proxy) => {
    await flood(proxy, 128, seconds / 2);
    return flood(proxy, 128, seconds / 2);
  });
  const columns = { connections: 'connections', ...COLUMNS, cpu: 'CPU µs a request' };
  report.table('busyProxy', 'Members that answer at once, with eventLoopLag: 50ms', columns, rows);
  judge(report, 'at three times the connections', rows);
  // One core of load cannot offer three times what the proxy's core serves, so that case is worked out from the costs:
  // with a refusal costing r of a served request, the part g that is served satisfies g + r (3 - g) = 1.
  const served = Math.min(...rows.map(({ cpu }) => cpu));
  const r = refusing.cpu / served;
  const kept = r < 1 / 3 ? (100 * (1 - 3 * r)) / (1 - r) : 0;
  const costs = { served: 'served, CPU µs', refused: 'refused, CPU µs', kept: 'goodput kept %, computed' };
  const title = "Clients that do not wait, at three times what the proxy's core can serve";
  report.table('refusal', title, costs, [{ served, refused: refusing.cpu, kept }]);
}
