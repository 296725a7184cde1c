import { startEntries, wrkLoad } from './entries.mjs';
import { besidePlainGateways } from './extra-cpu.mjs';
import { usualSetup } from './http.mjs';

export async function coordination(run) {
  if (!run.flags.only.includes('ringhop')) return;
  const setup = await usualSetup(run);
  const loadFor = wrkLoad(setup);
  const startFeature = () => startEntries(run, ['coordinated'], setup, loadFor);
  const row = await besidePlainGateways(run, { id: 'coordination', title: 'Small GETs', setup, loadFor, startFeature });
  run.report.target('CPU time that coordination adds to a request', row?.extra, 'at most', 3, '%');
}
