import { reserveProxyCore } from './lib/cores.mjs';
import { readFlags } from './lib/flags.mjs';
import { installed } from './lib/processes.mjs';
import { attempt, createReport } from './lib/report.mjs';
import { busyProxy, slowMembers } from './overload/capacity.mjs';
import { boundedLoad, hedging, hungMember } from './overload/skew.mjs';

const PARTS = { hedging, boundedLoad, hungMember, slowMembers, busyProxy };
const NEED_WRK = ['boundedLoad', 'busyProxy'];
const parts = Object.keys(PARTS);

const flags = readFlags('Measures hedging, bounded load and the limits, each against its target.', {
  parts: [parts, 'what to measure', parts],
  seconds: [5, 'length of each run; a warm-up takes half'],
  rate: [1000, 'requests a second in the open-loop runs'],
});
const context = { flags, report: createReport(flags), core: reserveProxyCore() };

for (const part of flags.parts) {
  if (!NEED_WRK.includes(part) || installed('wrk', part)) await attempt(part, () => PARTS[part](context));
}
