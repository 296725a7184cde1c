import { mean, median, standardError, times } from '../lib/stats.mjs';
import { startEntries, variant } from './entries.mjs';
import { allAtOnce, columns, interleave } from './rounds.mjs';

/**
 * The percentage by which `row` takes more CPU time a request than `base`. The rounds of one start share a process, with
 * its luck in compiling, so each start counts once towards the standard error.
 */
function extraCpu(row, base, { starts, rounds }) {
  const cpuIn = (each, start) => mean(each.rounds.slice(start * rounds, (start + 1) * rounds).map(({ cpu }) => cpu));
  const extras = times(starts, (start) => 100 * (cpuIn(row, start) / cpuIn(base, start) - 1));
  return { extra: mean(extras), error: starts > 1 ? standardError(extras) : undefined };
}

/** The CPU time of `row` over that of `base`, round by round. */
function cpuRatios(row, base) {
  const ratios = row.rounds.map(({ cpu }, at) => cpu / base.rounds[at].cpu);
  return { cpuRatio: median(ratios), lowest: Math.min(...ratios), highest: Math.max(...ratios) };
}

/**
 * Reports what a feature costs: the entries that `startFeature` gives run beside two plain gateways. The second plain one
 * shows what chance alone makes of the difference. Resolves with the first of the feature's rows, if it has any.
 */
export async function besidePlainGateways(run, { id, title, setup, loadFor, startFeature }) {
  const { flags, report } = run;
  const startPlain = async () => (await startEntries(run, ['ringhop'], setup, loadFor))[0];
  const startAll = async () => [
    await startPlain(),
    ...(await startFeature()),
    variant(await startPlain(), 'second copy'),
  ];
  const { ringhop, ...others } = await interleave(flags, startAll, allAtOnce);
  const compared = (row) => ({ ...row, ...extraCpu(row, ringhop, flags), ...cpuRatios(row, ringhop) });
  const rows = Object.values(others).map(compared);
  const { label, rate, cpu, spread } = columns();
  const ratios = { cpuRatio: '× CPU, median', lowest: 'lowest', highest: 'highest' };
  const shown = { label, rate, cpu, spread, ...ratios, extra: 'more CPU %', error: 'its standard error' };
  report.table(id, `${title}, all gateways at the same time on one core`, shown, [ringhop, ...rows]);
  return rows.slice(0, -1)[0];
}
