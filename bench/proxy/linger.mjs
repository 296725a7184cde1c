import { times } from '../lib/stats.mjs';
import { figure } from '../lib/table.mjs';
import { startEntries, variant, wrkLoad } from './entries.mjs';
import { besidePlainGateways } from './extra-cpu.mjs';
import { usualSetup } from './http.mjs';

const KEYS = 250_000;
// With fewer, the record of recent keys stays in the processor's nearer caches.
const ENOUGH_KEYS = 100_000;
const LINGER = { rings: { default: { linger: true } } };

/** A `loadFor` whose rounds each go on where the last one stopped, as one round reaches only a part of the keys. */
function continuingLoad(setup, sent) {
  const loadFor = wrkLoad(setup, { keys: times(KEYS, (index) => `key-${index}`) });
  return async (proxy) => {
    const load = await loadFor(proxy);
    sent.set(proxy, 0);
    return async (seconds) => {
      const result = await load(seconds, { skip: sent.get(proxy) });
      sent.set(proxy, sent.get(proxy) + result.requests);
      return result;
    };
  };
}

export async function linger(run) {
  if (!run.flags.only.includes('ringhop')) return;
  const setup = await usualSetup(run);
  const sent = new Map();
  const loadFor = continuingLoad(setup, sent);
  async function startFeature() {
    const [entry] = await startEntries(run, ['ringhop'], { ...setup, config: LINGER }, loadFor);
    const { body } = await entry.proxies[0].admin('/metrics');
    if (!body.includes('ringhop_lingering_keys')) throw new Error('linger is not on, so nothing would be measured');
    return [variant(entry, 'linger')];
  }
  const title = `Small GETs on ${figure(KEYS)} keys`;
  const { cpuRatio } = await besidePlainGateways(run, { id: 'linger', title, setup, loadFor, startFeature });
  run.report.target('CPU time that linger adds to a request, median', 100 * (cpuRatio - 1), 'at most', 5, '%');
  run.report.target('the fewest distinct keys at a gateway', Math.min(KEYS, ...sent.values()), 'at least', ENOUGH_KEYS);
}
