import { mean, standardError, times } from '../lib/stats.mjs';
import { startEntries, variant, wrkLoad } from './entries.mjs';
import { usualSetup } from './http.mjs';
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

/** A coordinated gateway and two plain ones. The second plain one shows what chance alone makes of the difference. */
export async function coordination(run) {
  const { flags, report } = run;
  if (!flags.only.includes('ringhop')) return;
  const setup = await usualSetup(run);
  const start = (able) => startEntries(run, able, setup, wrkLoad(setup));
  const startAll = async () => [
    ...(await start(['ringhop', 'coordinated'])),
    variant((await start(['ringhop']))[0], 'second copy'),
  ];
  const { ringhop, ...others } = await interleave(flags, startAll, allAtOnce);
  const rows = Object.values(others).map((row) => ({ ...row, ...extraCpu(row, ringhop, flags) }));
  const { label, rate, cpu, spread } = columns();
  const shown = { label, rate, cpu, spread, extra: 'more CPU %', error: 'its standard error' };
  report.table('coordination', 'Small GETs, all gateways at the same time on one core', shown, [ringhop, ...rows]);
  const { extra } = rows.find(({ id }) => id === 'coordinated') ?? {};
  report.target('CPU time that coordination adds to a request', extra, 'at most', 3, '%');
}
