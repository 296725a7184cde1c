// One slow member, one hot key, one hung member: each with its policy and without.
import { loadPool, openLoop, summarize } from '../lib/open-loop.mjs';
import { sum, times } from '../lib/stats.mjs';
import { wrk } from '../lib/wrk.mjs';
import { MEMBERS, onStage } from './stage.mjs';

const preferred = (forward) => ({ default: { ownership: 'preferred', forward } });

/** Warms up, calls `between`, and then gives the outcomes of the measured run. */
async function steady(proxy, { rate, seconds }, between) {
  const pool = loadPool(proxy.address, { connections: 1024 });
  await openLoop(pool, { rate, seconds: seconds / 2 });
  await between?.();
  const outcomes = await openLoop(pool, { rate, seconds });
  await pool.close();
  return outcomes;
}

const failed = (outcomes) => outcomes.filter(({ status }) => status !== 200).length;

export async function hedging({ flags, report, core }) {
  const rows = [];
  for (const hedge of [false, '50ms']) {
    await onStage(
      { core, first: { stall: 200, stallEvery: 10 }, rings: preferred({ hedge }) },
      async (proxy, counts) => {
        const outcomes = await steady(proxy, flags, counts);
        const { p50, p99, requests } = summarize(outcomes);
        const extra = 100 * (sum((await counts()).map((each) => each.requests)) / requests - 1);
        rows.push({ hedge: hedge || 'off', p50, p99, extra, failed: failed(outcomes) });
      },
    );
  }
  const columns = { hedge: 'hedge', p50: 'p50 ms', p99: 'p99 ms', extra: 'extra requests %', failed: 'failed' };
  report.table('hedging', 'One member of five stalls 200 ms on a tenth of its requests', columns, rows);
  report.target('p99 falls by', rows[0].p99 / rows[1].p99, 'at least', 3, '×');
  report.target('extra requests', rows[1].extra, 'under', 10, '%');
}

export async function boundedLoad({ flags, report, core }) {
  const [connections, bound] = [100, 1.25];
  const keys = times(10_000, (index) => (index % 2 === 0 ? 'hot' : `key-${index}`));
  const rows = [];
  for (const maxLoad of [false, bound]) {
    await onStage({ core, all: { delay: 50 }, rings: preferred({ maxLoad }) }, async (proxy, counts) => {
      await wrk(`http://${proxy.address}/`, { seconds: flags.seconds, connections, keys });
      const members = await counts();
      const requests = members.map((each) => each.requests);
      const share = (100 * Math.max(...requests)) / sum(requests);
      rows.push({ maxLoad: String(maxLoad || 'off'), peak: Math.max(...members.map(({ peak }) => peak)), share });
    });
  }
  const columns = { maxLoad: 'maxLoad', peak: 'most open at one member', share: 'busiest member, % of requests' };
  report.table('boundedLoad', `Half the traffic on one key, ${connections} connections`, columns, rows);
  report.target('most open at one member', rows[1].peak, 'at most', Math.ceil((bound * connections) / MEMBERS));
}

export async function hungMember({ flags, report, core }) {
  const rows = [];
  for (const hung of [false, true]) {
    const config = { limits: { inflight: 256, memberInflight: 64 }, forward: { timeout: '1s' } };
    await onStage({ core, first: { hung }, ...config }, async (proxy) => {
      const outcomes = await steady(proxy, flags);
      const owners = proxy.owners(times(outcomes.length, (index) => `key-${index}`));
      const others = outcomes.filter(({ index }) => owners[index] !== 'm0');
      const { p50, p99 } = summarize(others);
      rows.push({ m0: hung ? 'hung' : 'well', p50, p99, failed: failed(others) });
    });
  }
  const columns = { m0: 'one member', p50: 'p50 ms', p99: 'p99 ms', failed: 'failed' };
  report.table('hungMember', "The other members' keys, with memberInflight: 64", columns, rows);
  report.target("added to the others' p99", rows[1].p99 - rows[0].p99, 'under', 5, ' ms');
  report.target("the others' failed requests", rows[1].failed, 'at most', 0);
}
